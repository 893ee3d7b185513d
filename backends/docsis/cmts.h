/* The head-end driver for a CMTS. No MIB can give a modem its VLAN or disable
 * it: the first is done at the command line, and the second is left to the
 * aggregation switch. */
#pragma once

#include "backends/headend/driver.h"
#include "config/config.h"

/* Borrows 'config'. */
struct error *cmts_open(const struct backend_config *config, struct head_end **)
    MUST_USE;

/* Takes note of a frame on its way to the DHCP server. */
void cmts_overhear(struct head_end *, const uint8_t *frame, size_t size);
