#include "proxy/manage/inspection.h"

const struct verb inspection_verbs[] = {
    {.name = "log level",
     .synopsis = "[LEVEL]",
     .summary = "show or set it: debug, info, warning or error",
     .changes = true,
     .run = run_log_level},
    {0},
};
