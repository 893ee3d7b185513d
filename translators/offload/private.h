/* The layer as a whole, for its own files. */
#pragma once

#include "core/flow/inspect.h"
#include "translators/offload/cache.h"
#include "translators/offload/flattener.h"

struct offload {
    struct datapath datapath;
    struct datapath_client client;
    struct table_capabilities *tables;
    struct flattener flattener;
    struct cache cache;
};

/* A rule from above, in its 'state'. */
struct offloaded_rule {
    struct rule *software;
    struct mirror mirror;
};

static inline struct offload *
offload_of(const struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct offload, datapath);
}

extern const struct inspect_ops offload_inspect_ops;
