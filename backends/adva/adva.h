/* The "adva" backend: an ADVA FSP 3000 ROADM, over SNMP, as a datapath that
 * switches light. */
#pragma once

#include "backends/backend.h"

extern const struct backend_class adva_backend;
