/* A standby keeps a switch connected whether or not a backend is open for it.
 *
 * While there is none, it holds the connection as a slave. A backend that opens
 * with the same datapath id is handed the connection, and hands it back when it
 * closes, so the switch never has to reconnect. */
#pragma once

#include "backends/openflow/switchboard.h"

struct standby;

/* Lives in the owner. */
struct standby_owner {
    /* The switch found the generation stale, or has another master. The backend
     * is down, confirms nothing more, and should be closed. It gets the switch
     * again only after another standby_grant(). Called from the loop. */
    void (*deposed)(struct standby_owner *, const char *why);
};

/* No backend may be open for the switch. Borrows all. The standby dials, and
 * checks the switch, by 'config' in place of the backend's. */
struct error *standby_open(struct switchboard *, const char *name,
                           const struct openflow_config *config,
                           struct standby_owner *, struct standby **) MUST_USE;

/* The backend must have been closed. Accepts NULL. */
void standby_close(struct standby *);

/* From its next connection on, a backend takes the master role with this
 * generation before it writes anything. So call this before opening it. One
 * that was never granted any is an equal. */
void standby_grant(struct standby *, uint64_t generation);

bool standby_is_connected(const struct standby *);

/* Whether the switch, on a backend's present or last connection, granted it the
 * master role with a generation, and so keeps every earlier owner out. */
bool standby_is_fenced(const struct standby *);

/* For the switchboard and the backend. */

void standby_note_fenced(struct standby *);
struct error *standby_add_line(struct standby *, struct line *) MUST_USE;
void standby_remove_line(struct standby *);

/* The connection is NULL if it was lost. 'deposed' is NULL, or a constant. */
void standby_take_back(struct standby *, struct connection *,
                       const char *deposed);
