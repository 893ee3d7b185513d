/* The head-end driver for OLTs, which reads and writes any model (model.h) over
 * SNMP. */
#pragma once

#include "backends/headend/driver.h"
#include "config/config.h"

/* Borrows 'config', which has an 'olt'. */
struct error *olt_open(const struct backend_config *config, struct head_end **)
    MUST_USE;
