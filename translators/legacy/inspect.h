/* What the legacy layer tells the operator. */
#pragma once

#include "core/flow/inspect.h"

extern const struct inspect_ops legacy_inspect_ops;
