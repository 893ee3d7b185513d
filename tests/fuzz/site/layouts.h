/* Configurations that share one device between two tenants, and for each, said
 * once more and without the product's help, whose each packet is. */
#pragma once

#include "core/base/util.h"

enum tenant {
    RED,
    BLUE,
    MONITOR, /* It has a read-only slice. */
    NOBODY,
};

/* A tenant's virtual switch listens on this port plus its number. */
#define FIRST_TENANT_PORT 6660

enum layout_option {
    WITH_MONITOR = 1 << 0,
    WITH_DISCOVERY = 1 << 1,
    WITH_SMALL_LIMITS = 1 << 2,
    WITH_FLUSHING = 1 << 3,
    WITH_FIB = 1 << 4,
    WITH_BANDWIDTH = 1 << 5,
    WITH_ONE_TABLE = 1 << 6,
    WITH_RATES = 1 << 7,
};

struct layout {
    uint8_t number; /* Any is valid. */
    uint8_t options;
};

/* Returns the members "backends", "slices" and so on, for the caller to free.
 * 'device' is more members of the backend "edge". */
char *layout_members(struct layout, const char *device);

/* For a frame as it enters or leaves a port of the device. */
enum tenant layout_owner(struct layout, uint32_t port, const uint8_t *frame,
                         size_t size);
