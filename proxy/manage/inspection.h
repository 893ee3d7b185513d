/* The verbs that look at the proxy. inspection.c has their table. */
#pragma once

#include "proxy/manage/verb.h"

typedef struct error *verb_function(struct call *, struct proxy *,
                                    const json_t *arguments);

verb_function run_log_level;
