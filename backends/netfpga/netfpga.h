/* The driver for the NetFPGA-1G with its OpenFlow switch design, version 1.0,
 * which it programs by registers. */
#pragma once

#include "include/halvisor/driver.h"

extern const struct hv_driver netfpga_driver;
