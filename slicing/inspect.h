/* What the slice layer tells the operator. */
#pragma once

#include "core/flow/inspect.h"

extern const struct inspect_ops slice_inspect_ops;
