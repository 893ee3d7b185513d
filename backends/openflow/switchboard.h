/* Where switches connect. The switchboard asks each for its datapath id, and
 * hands the connection to the line that has that id. */
#pragma once

#include "config/config.h"
#include "core/base/hmap.h"
#include "core/openflow/connection.h"
#include "core/openflow/switch_messages.h"

struct switchboard;

/* Lives in the switchboard's owner. */
struct switchboard_owner {
    /* A switch has an id that no line has. The callee may add one. */
    void (*stranger)(struct switchboard_owner *, uint64_t dpid);

    /* Optional, for switches whose word is not taken: gives one that dialled in
     * its id, from the connection alone, or returns false to turn it away. */
    bool (*identify)(struct switchboard_owner *, const struct connection *,
                     uint64_t *dpid);
};

/* Borrows both. 'tls' may be NULL. */
struct switchboard *switchboard_new(struct tls_context *tls,
                                    struct switchboard_owner *);

/* Does nothing if it listens there already. */
struct error *switchboard_listen(struct switchboard *, const struct address *)
    MUST_USE;

/* Closes its other listeners. Their connections live on. */
void switchboard_keep_listeners(struct switchboard *, const address_vector *);

/* It must have no lines left. Accepts NULL. */
void switchboard_free(struct switchboard *);

/* Lives in the backend of one switch, which sets the first three members. */
struct line {
    const char *name;
    const struct openflow_config *config;

    /* Takes the connection, or says why not. 'ports' are those in the features
     * reply. */
    struct error *(*answer)(struct line *, struct connection *,
                            const struct of_features *,
                            const port_vector *ports);

    struct switchboard *switchboard;
    struct hmap_node node;
    struct endpoint *dialler;

    /* If the switch has a standby (standby.h), calls come by way of that. It
     * sets the generation before each. */
    struct standby *standby;
    bool has_generation;
    uint64_t generation;
};

/* Also starts dialling, if the configuration says so. */
struct error *switchboard_add_line(struct switchboard *, struct line *)
    MUST_USE;
void switchboard_remove_line(struct line *);

/* Gives up the line's connection, which is NULL if it has been lost: to the
 * standby, or else by closing it. 'deposed' is NULL, or a constant that says
 * why the switch takes no more changes from this line. */
void switchboard_hang_up(struct line *, struct connection *,
                         const char *deposed);
