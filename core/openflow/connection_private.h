/* How an endpoint makes a connection, and learns of its end. */
#pragma once

#include "core/openflow/connection.h"
#include "core/openflow/stream.h"

struct connection_watcher {
    /* The connection is gone, whoever closed it. */
    void (*ended)(struct connection_watcher *);
};

/* Takes over the stream, on which hellos have been exchanged. */
struct connection *connection_new(struct stream *, enum of_version);

/* NULL for none. */
void connection_set_watcher(struct connection *, struct connection_watcher *);
