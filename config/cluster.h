/* The "cluster" section. */
#pragma once

#include "core/base/vector.h"
#include "core/openflow/tls.h"

struct cluster_config {
    char *name;
    char *node;
    VECTOR(char *) endpoints; /* Such as "https://etcd1:2379". */
    struct tls_files tls;     /* Each may be NULL. */
    uint32_t lease_seconds;
    uint32_t generation_offset;

    /* Without a lease, it keeps even the devices that cannot fence it. */
    bool carries_on;
};
