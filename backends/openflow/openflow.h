/* The "openflow" backend: an OpenFlow 1.0, 1.2 or 1.3 switch as a datapath. */
#pragma once

#include "backends/backend.h"

extern const struct backend_class openflow_backend;
