/* What the OpenFlow backend tells the operator. */
#pragma once

#include "core/flow/inspect.h"

extern const struct inspect_ops device_inspect_ops;
