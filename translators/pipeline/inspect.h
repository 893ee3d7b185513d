/* What the pipeline layer tells the operator. */
#pragma once

#include "core/flow/inspect.h"

extern const struct inspect_ops pipeline_inspect_ops;
