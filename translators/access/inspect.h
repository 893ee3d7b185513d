/* What the access layer tells the operator. */
#pragma once

#include "core/flow/inspect.h"

extern const struct inspect_ops access_inspect_ops;
