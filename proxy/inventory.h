/* What a running proxy consists of, for management to look at. All that these
 * views point to is borrowed until the loop turn ends or the configuration
 * changes. */
#pragma once

#include "backends/backend.h"
#include "proxy/proxy.h"

struct backend_view {
    const struct backend_config *config;
    struct backend *backend;

    /* The backend's own datapath, and the highest that its users have in
     * common. Both are NULL until the device has been described. */
    struct datapath *datapath;
    struct datapath *top;

    struct slicer *slicer; /* NULL if the backend is not shared. */
};

struct switch_view {
    const struct switch_config *config;
    const struct backend_config *backend; /* Never NULL, even for "*". */
    uint64_t dpid;
    struct vswitch *vswitch; /* NULL if the slice is disabled. */
};

struct inventory {
    const struct config *config;
    const struct backend_services *services;

    /* A backend comes after the one that it stands on. */
    VECTOR(struct backend_view) backends;
    VECTOR(struct switch_view) switches;
};

void inventory_take(const struct proxy *, struct inventory *);
void inventory_free(struct inventory *);
