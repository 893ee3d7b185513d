/* Drivers in shared objects. */
#pragma once

#include "core/base/error.h"
#include "include/halvisor/driver.h"

/* Loads the file, which runs code of its own, and checks that the driver is one
 * that this program can use. It is never unloaded: a driver may leave threads
 * or exit handlers behind. Loading it again yields the same driver. */
struct error *driver_load(const char *path, const struct hv_driver **) MUST_USE;

/* Checks what a driver's 'open' yielded for all that the API requires. */
struct error *driver_check_device(const struct hv_device *) MUST_USE;

/* What a driver said, or else what the status means. */
struct error *driver_error(int code, enum hv_status,
                           const struct hv_reason *) NEVER_NULL MUST_USE;
