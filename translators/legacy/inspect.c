#include "translators/legacy/inspect.h"

const struct inspect_ops legacy_inspect_ops = {.kind = "legacy"};
