/* The backends on the machine's own ports: the software switch, and on top of
 * it the offload layer if a driver has tables. docs/agent.md is the manual. */
#pragma once

#include "backends/backend.h"

/* For the types "linux", "nxp", "netfpga" and "driver". */
extern const struct backend_class agent_backend;
