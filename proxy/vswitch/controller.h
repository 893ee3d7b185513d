/* One controller's connection to a virtual switch, which owns it.
 *
 * Requests are handled in order. A handler that cannot go on calls one of the
 * functions that wait, and returns NULL; it is called with the same message
 * again when the wait is over. */
#pragma once

#include "core/openflow/flow_messages.h"
#include "core/openflow/session_messages.h"
#include "proxy/vswitch/state.h"

enum wait {
    WAIT_NONE,
    WAIT_OWN_CHANGES,
    WAIT_DRAINED,
    WAIT_WINDOW,
    WAIT_OUTPUT,
    WAIT_STORE, /* For room in its queue. */
    WAIT_SAVED,
    WAIT_TIMER,
};

/* A pass over the switch's list of flows, which may change between batches. */
struct flow_walk {
    struct list *next; /* NULL until it starts. */
    size_t n_left;     /* Keeps it from chasing new flows for ever. */
    bool indexes_cookies;
};

/* How far the message in hand has got. */
struct progress {
    bool charged;
    bool refreshed;
    struct flow_walk walk;

    /* For statistics. The flows from 'n_reported' on are references. */
    flow_vector flows;
    bool gathered;
    size_t n_refreshed;
    size_t n_reported;
    uint64_t packets, bytes; /* Of those reported. */
};

struct controller {
    struct list node;
    struct vswitch *vswitch;
    const struct door *door;
    struct connection *connection;
    struct connection_handler handler;
    enum of_version version;

    enum of_role_type role;
    struct of_async async;
    uint16_t miss_send_len;

    bool started;        /* Its first message has been let in. */
    bool was_refused;    /* Since its output last had room. */
    bool has_unsaved;    /* It has changed something since its last barrier. */
    struct shelf *shelf; /* To wait for the store with; may be NULL. */
    struct error *save_failure;
    struct list changes;
    enum wait wait;
    struct timer timer;
    struct progress progress;

    /* The parts so far of a request that writes table features. */
    VECTOR(struct of_table) features;
    uint32_t features_xid;
    bool features_refused;
};

typedef struct error *request_handler(struct controller *, struct of_message *);

/* Takes the connection. */
void controller_accept(struct vswitch *, const struct door *,
                       struct connection *);
void controller_close(struct controller *);

static inline struct buffer *
controller_output(struct controller *controller)
{
    return connection_output(controller->connection);
}

/* The head of a message that answers nothing. */
static inline struct of_head
controller_head(const struct controller *controller)
{
    return (struct of_head){controller->version, 0};
}

/* Whether one of the sets in 'struct of_async' lets it have an event. */
static inline bool
controller_wants(const struct controller *controller, const uint32_t *reasons,
                 unsigned reason)
{
    return reasons[controller->role == OF_ROLE_SLAVE] & BIT(reason);
}

void controller_start_reply(struct controller *, const struct of_message *,
                            struct of_reply *);

/* Logs the reason and, unless 'controller' is NULL, sends the error. */
void controller_refuse(struct vswitch *, struct controller *controller,
                       const struct of_message *request, const struct error *);

/* Returns true if the device has answered for all of the controller's changes,
 * and otherwise waits. */
bool controller_is_settled(struct controller *);

/* Brings 'what', a set of 'enum refresh', and the counters of 'rules' up to
 * date, and waits if that takes time. Sets 'progress.refreshed'. */
void controller_refresh(struct controller *, unsigned what,
                        const rule_set *rules);

/* Returns true once 'what' is up to date
 * for the message in hand, and until then waits. */
bool controller_has_refreshed(struct controller *, unsigned what);

/* The same for the counters of every flow. In flow_stats.c. */
bool controller_has_refreshed_flows(struct controller *);

/* Waits until no change of any controller could still be undone. */
void controller_wait_for_drain(struct controller *);

/* Waits for the next turn of the loop. */
void controller_pause(struct controller *);

/* Ends the waits that are over. */
void controllers_wake(struct vswitch *);
