/* The driver for the Ethernet switch in NXP's QorIQ T1040, which it programs
 * through Linux: tc flower for the ACL table, and a bridge for the MAC table.
 */
#pragma once

#include "include/halvisor/driver.h"

extern const struct hv_driver nxp_driver;
