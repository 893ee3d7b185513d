#include "backends/openflow/standby.h"

#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/openflow/session_messages.h"

/* Far from a backend's, whose replies may still be coming. */
#define FIRST_XID UINT32_C(0xf0000000)

/* The generation may move on between our asking for it and using it. */
#define MAX_ROLE_ATTEMPTS 8

#define FEATURES_TIMEOUT (60 * MS_PER_SECOND)

struct standby {
    struct line line; /* Its own. */
    struct standby_owner *owner;
    struct line *backend; /* Or NULL. */
    bool lent;            /* The backend has a connection. */

    bool has_generation;
    bool fenced;
    uint64_t generation;
    const char *deposed; /* Why, until the next grant; or NULL. */
    struct timer notice;

    /* While it holds the connection. */
    struct connection *connection;
    struct connection_handler handler;
    uint32_t xid; /* Of the last request, which makes earlier ones void. */
    unsigned n_role_attempts;
    struct timer patience;
};

static bool
has_taker(const struct standby *standby)
{
    return standby->backend && !standby->deposed;
}

static struct of_head
next_head(struct standby *standby)
{
    standby->xid = (standby->xid + 1) | FIRST_XID;
    return (struct of_head){connection_version(standby->connection),
                            standby->xid};
}

static void
request_role(struct standby *standby, enum of_role_type type,
             uint64_t generation)
{
    of_put_role(connection_output(standby->connection), next_head(standby),
                OF_ROLE_REQUEST,
                &(struct of_role){.role = type, .generation = generation});
}

/* A slave too must name a generation that is not stale, so it asks first. */
static void
become_slave(struct standby *standby)
{
    bool has_generations = connection_version(standby->connection) != OF_10;
    standby->n_role_attempts++;
    request_role(standby, has_generations ? OF_ROLE_NO_CHANGE : OF_ROLE_SLAVE,
                 0);
}

static void
let_go(struct standby *standby)
{
    timer_stop(&standby->patience);
    standby->connection = NULL;
}

static void
hang_up(struct standby *standby, const char *why)
{
    LOG_LIMITED(LOG_WARNING, "backend %s: its switch is dropped: %s",
                standby->line.name, why);
    connection_close(standby->connection);
    let_go(standby);
}

static void
patience_ran_out(struct timer *timer)
{
    hang_up(CONTAINER_OF(timer, struct standby, patience),
            "no features reply came");
}

/* The features have the ports as they are now, and come after every reply that
 * was meant for an earlier backend. */
static void
follow_backend(struct standby *standby)
{
    timer_stop(&standby->patience);
    if (standby->connection && has_taker(standby)) {
        of_put_empty(connection_output(standby->connection), next_head(standby),
                     OF_FEATURES_REQUEST);
        timer_start(&standby->patience, FEATURES_TIMEOUT, patience_ran_out);
    } else if (standby->connection) {
        standby->n_role_attempts = 0;
        become_slave(standby);
    }
}

static struct error *
lend(struct standby *standby, struct connection *connection,
     const struct of_features *features, const port_vector *ports)
{
    struct line *backend = standby->backend;
    backend->has_generation = standby->has_generation;
    backend->generation = standby->generation;
    RETURN_IF_ERROR(backend->answer(backend, connection, features, ports));
    standby->lent = true;
    standby->fenced = false;
    let_go(standby);
    return NULL;
}

static struct error *
read_features(struct standby *standby, const struct of_message *message)
{
    struct of_features features;
    port_vector ports = {0};
    struct error *error = of_get_features(message, &features, &ports);
    if (!error) {
        error = lend(standby, standby->connection, &features, &ports);
    }
    VECTOR_FREE(&ports);
    return error;
}

static struct error *
read_role(struct standby *standby, const struct of_message *message)
{
    struct of_role role;
    RETURN_IF_ERROR(of_get_role(message, &role));
    if (role.role == OF_ROLE_SLAVE) {
        LOG_LIMITED(LOG_INFO, "backend %s stands by, as a slave of %s",
                    standby->line.name, connection_name(standby->connection));
    } else if (standby->n_role_attempts++ < MAX_ROLE_ATTEMPTS) {
        request_role(standby, OF_ROLE_SLAVE, role.generation);
    }
    return NULL;
}

/* A switch without roles is held all the same. */
static void
read_role_refusal(struct standby *standby, const struct of_message *message)
{
    struct error *error = of_get_error(message);
    if (error->code == E_ROLE_STALE &&
        standby->n_role_attempts < MAX_ROLE_ATTEMPTS) {
        become_slave(standby);
    } else {
        LOG_LIMITED(LOG_INFO, "backend %s stands by, without a role: %s",
                    standby->line.name, error->reason);
    }
    error_free(error);
}

static enum message_outcome
received(struct connection_handler *handler, struct of_message *message)
{
    struct standby *standby = CONTAINER_OF(handler, struct standby, handler);
    struct error *error = NULL;
    if (message->head.xid != standby->xid) {
        return MESSAGE_DONE;
    }
    if (has_taker(standby)) {
        if (message->type == OF_FEATURES_REPLY) {
            error = read_features(standby, message);
        }
    } else if (message->type == OF_ROLE_REPLY) {
        error = read_role(standby, message);
    } else if (message->type == OF_ERROR) {
        read_role_refusal(standby, message);
    }
    if (error) {
        hang_up(standby, error->reason);
        error_free(error);
    }
    return MESSAGE_DONE;
}

static void
closed(struct connection_handler *handler, const char *why)
{
    struct standby *standby = CONTAINER_OF(handler, struct standby, handler);
    LOG_LIMITED(LOG_INFO,
                "backend %s: the switch that it stood by for left: %s",
                standby->line.name, why);
    let_go(standby);
}

static void
hold(struct standby *standby, struct connection *connection)
{
    standby->connection = connection;
    connection_set_handler(connection, &standby->handler);
    follow_backend(standby);
}

static struct error *
answer(struct line *line, struct connection *connection,
       const struct of_features *features, const port_vector *ports)
{
    struct standby *standby = line->standby;
    if (standby->connection) {
        follow_backend(standby); /* If it has rebooted, that will show it. */
        return error_new(0, "the switch at %s already has this datapath id",
                         connection_name(standby->connection));
    }
    if (has_taker(standby)) {
        return lend(standby, connection, features, ports);
    }
    hold(standby, connection);
    return NULL;
}

static void
tell_owner(struct timer *timer)
{
    struct standby *standby = CONTAINER_OF(timer, struct standby, notice);
    standby->owner->deposed(standby->owner, standby->deposed);
}

void
standby_take_back(struct standby *standby, struct connection *connection,
                  const char *deposed)
{
    standby->lent = false;
    if (deposed) {
        standby->deposed = deposed;
        timer_start(&standby->notice, 0, tell_owner);
    }
    if (connection) {
        hold(standby, connection);
    }
}

struct error *
standby_add_line(struct standby *standby, struct line *line)
{
    if (standby->backend) {
        return error_new(0, "backend %s has the same datapath id",
                         standby->backend->name);
    }
    line->standby = standby;
    standby->backend = line;
    follow_backend(standby);
    return NULL;
}

void
standby_remove_line(struct standby *standby)
{
    standby->backend = NULL;
    timer_stop(&standby->notice);
    follow_backend(standby);
}

void
standby_grant(struct standby *standby, uint64_t generation)
{
    standby->has_generation = true;
    standby->generation = generation;
    standby->deposed = NULL;
    timer_stop(&standby->notice);
    if (standby->backend) {
        follow_backend(standby);
    }
}

bool
standby_is_connected(const struct standby *standby)
{
    return standby->connection || standby->lent;
}

void
standby_note_fenced(struct standby *standby)
{
    standby->fenced = true;
}

bool
standby_is_fenced(const struct standby *standby)
{
    return standby->fenced;
}

struct error *
standby_open(struct switchboard *switchboard, const char *name,
             const struct openflow_config *config, struct standby_owner *owner,
             struct standby **result)
{
    struct standby *standby = xmalloc(sizeof *standby);
    *standby = (struct standby){
        .line = {.name = name, .config = config, .answer = answer},
        .owner = owner,
        .handler = {.received = received, .closed = closed},
    };
    struct error *error = switchboard_add_line(switchboard, &standby->line);
    if (error) {
        free(standby);
        return error;
    }
    assert(!standby->line.standby); /* Or the switch has one already. */
    standby->line.standby = standby;
    *result = standby;
    return NULL;
}

void
standby_close(struct standby *standby)
{
    if (standby) {
        assert(!standby->backend);
        if (standby->connection) {
            connection_close(standby->connection);
        }
        let_go(standby);
        standby->line.standby = NULL;
        switchboard_remove_line(&standby->line);
        free(standby);
    }
}
