/* The "docsis" backend: a cable network behind one port of a switch, shown
 * through the access layer with a port for each modem and each OUI user port.
 *
 *     cmts.c        the head-end driver
 *     modems.c      the CMTS's tables of modems, and flows.c of their counters
 *     vlan_maps.c   their VLANs, through ios.c, terminal.c, ssh.c and telnet.c
 *     dhcp.c        their requests for an address
 *     ouis.c        the switches behind them, which inband.c lets in */
#pragma once

#include "backends/backend.h"

extern const struct backend_class docsis_backend;

const struct plant *docsis_plant(const struct backend *);
