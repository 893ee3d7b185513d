#include "backends/openflow/switchboard.h"

#include <inttypes.h>

#include "backends/openflow/standby.h"
#include "core/base/hash.h"
#include "core/base/list.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/openflow/session_messages.h"

#define FEATURES_TIMEOUT (10 * MS_PER_SECOND)
#define MAX_CALLERS 2048
#define CALLER_BACKLOG 65536

struct switchboard {
    struct tls_context *tls;
    struct switchboard_owner *owner;
    VECTOR(struct endpoint *) listeners;
    struct hmap lines;
    struct list callers;
    size_t n_callers;
};

/* A switch that has yet to say who it is. */
struct caller {
    struct list node;
    struct switchboard *switchboard;
    struct line *dialled; /* NULL if the switch dialled us. */
    struct connection *connection;
    struct connection_handler handler;
    struct timer timeout;
    uint64_t given_id; /* If the owner identifies callers. */
};

static struct line *
find_line(const struct switchboard *switchboard, uint64_t dpid)
{
    HMAP_FOR_EACH_WITH_HASH (line, struct line, node, hash_u64(dpid, 0),
                             &switchboard->lines) {
        if (line->config->dpid == dpid) {
            return line;
        }
    }
    return NULL;
}

static void
caller_free(struct caller *caller)
{
    timer_stop(&caller->timeout);
    list_remove(&caller->node);
    caller->switchboard->n_callers--;
    free(caller);
}

static void
hang_up(struct caller *caller)
{
    connection_close(caller->connection);
    caller_free(caller);
}

static void
turn_away(struct caller *caller, const char *why)
{
    LOG_LIMITED(LOG_WARNING, "switch at %s turned away: %s",
                connection_name(caller->connection), why);
    hang_up(caller);
}

static struct error *
check_caller(const struct caller *caller, const struct line *line)
{
    const struct openflow_config *config = line->config;
    enum of_version version = connection_version(caller->connection);

    if (config->connect && !caller->dialled) {
        return error_new(0, "it is to be dialled at %s", config->connect->text);
    }
    if (config->certificate_name &&
        !connection_peer_is(caller->connection, config->certificate_name)) {
        return error_new(0, "it has no certificate for \"%s\"",
                         config->certificate_name);
    }
    if (!(config->versions & BIT(version))) {
        return error_new(0,
                         "it chose OpenFlow %s, which is not in \"versions\"",
                         of_version_name(version));
    }
    return NULL;
}

static struct error *
put_through(struct caller *caller, const struct of_features *features,
            const port_vector *ports)
{
    struct switchboard *switchboard = caller->switchboard;
    uint64_t dpid =
        switchboard->owner->identify ? caller->given_id : features->dpid;
    if (features->auxiliary_id) {
        return error_new(0, "auxiliary connections are not supported");
    }
    if (caller->dialled && caller->dialled->config->dpid != dpid) {
        return error_new(0,
                         "its datapath id %#" PRIx64 " is not that of "
                         "backend %s",
                         dpid, caller->dialled->name);
    }
    if (!find_line(switchboard, dpid)) {
        switchboard->owner->stranger(switchboard->owner, dpid);
    }

    struct line *line = find_line(switchboard, dpid);
    if (!line) {
        return error_new(0, "no backend has the datapath id %#" PRIx64, dpid);
    }
    struct error *error = check_caller(caller, line);
    if (!error) {
        error = line->answer(line, caller->connection, features, ports);
    }
    return error_prefix(error, "backend %s", line->name);
}

static enum message_outcome
caller_received(struct connection_handler *handler, struct of_message *message)
{
    struct caller *caller = CONTAINER_OF(handler, struct caller, handler);
    struct error *error = NULL;

    if (message->type == OF_FEATURES_REPLY) {
        struct of_features features;
        port_vector ports = {0};
        error = of_get_features(message, &features, &ports);
        if (!error) {
            error = put_through(caller, &features, &ports);
        }
        VECTOR_FREE(&ports);
        if (!error) {
            caller_free(caller);
        }
    } else if (message->type == OF_ERROR) {
        error = error_prefix(of_get_error(message), "features request");
    }

    if (error) {
        turn_away(caller, error->reason);
        error_free(error);
    }
    return MESSAGE_DONE;
}

static void
caller_closed(struct connection_handler *handler, const char *why)
{
    struct caller *caller = CONTAINER_OF(handler, struct caller, handler);
    LOG_LIMITED(LOG_INFO, "switch at %s left before giving its id: %s",
                connection_name(caller->connection), why);
    caller_free(caller);
}

static void
caller_timed_out(struct timer *timer)
{
    turn_away(CONTAINER_OF(timer, struct caller, timeout),
              "no features reply came");
}

/* One id has one place in the queue, so no switch can crowd others out. */
static bool
identify(struct caller *caller)
{
    struct switchboard *switchboard = caller->switchboard;
    struct switchboard_owner *owner = switchboard->owner;
    if (!owner->identify(owner, caller->connection, &caller->given_id)) {
        return false;
    }
    LIST_FOR_EACH (other, struct caller, node, &switchboard->callers) {
        if (other != caller && other->given_id == caller->given_id) {
            turn_away(other, "it has called again");
        }
    }
    return true;
}

static void
greet(struct switchboard *switchboard, struct line *dialled,
      struct connection *connection)
{
    if (switchboard->n_callers == MAX_CALLERS) {
        turn_away(CONTAINER_OF(switchboard->callers.next, struct caller, node),
                  "too many switches are waiting");
    }

    struct caller *caller = xzalloc(sizeof *caller);
    caller->switchboard = switchboard;
    caller->dialled = dialled;
    caller->connection = connection;
    caller->handler = (struct connection_handler){
        .received = caller_received,
        .closed = caller_closed,
        .max_backlog = CALLER_BACKLOG,
    };
    list_push_back(&switchboard->callers, &caller->node);
    switchboard->n_callers++;
    if (switchboard->owner->identify && !identify(caller)) {
        turn_away(caller, "none is expected at that address");
        return;
    }

    connection_set_handler(connection, &caller->handler);
    timer_start(&caller->timeout, FEATURES_TIMEOUT, caller_timed_out);
    of_put_empty(connection_output(connection),
                 (struct of_head){connection_version(connection), 0},
                 OF_FEATURES_REQUEST);
}

static void
accepted(void *switchboard, struct connection *connection)
{
    greet(switchboard, NULL, connection);
}

static void
dialled(void *owner, struct connection *connection)
{
    struct line *line = owner;
    greet(line->switchboard, line, connection);
}

struct switchboard *
switchboard_new(struct tls_context *tls, struct switchboard_owner *owner)
{
    struct switchboard *switchboard = xzalloc(sizeof *switchboard);
    switchboard->tls = tls;
    switchboard->owner = owner;
    list_init(&switchboard->callers);
    return switchboard;
}

struct error *
switchboard_listen(struct switchboard *switchboard,
                   const struct address *address)
{
    VECTOR_FOR_EACH (listener, &switchboard->listeners) {
        if (!strcmp(endpoint_address(*listener)->text, address->text)) {
            return NULL;
        }
    }
    struct endpoint_options options = {
        .address = address,
        .tls = switchboard->tls,
        .versions = OF_ALL_VERSIONS,
        .name = "switches",
        .connected = accepted,
        .owner = switchboard,
    };
    struct endpoint *listener;
    RETURN_IF_ERROR(endpoint_open(&options, &listener));
    endpoint_enable(listener, true);
    VECTOR_PUSH(&switchboard->listeners, listener);
    return NULL;
}

void
switchboard_keep_listeners(struct switchboard *switchboard,
                           const address_vector *wanted)
{
    size_t n_kept = 0;
    VECTOR_FOR_EACH (listener, &switchboard->listeners) {
        bool kept = false;
        VECTOR_FOR_EACH (address, wanted) {
            kept |= !strcmp(endpoint_address(*listener)->text, address->text);
        }
        if (kept) {
            switchboard->listeners.items[n_kept++] = *listener;
        } else {
            endpoint_close(*listener);
        }
    }
    switchboard->listeners.n = n_kept;
}

void
switchboard_free(struct switchboard *switchboard)
{
    if (!switchboard) {
        return;
    }
    assert(!switchboard->lines.n);
    LIST_FOR_EACH (caller, struct caller, node, &switchboard->callers) {
        hang_up(caller);
    }
    VECTOR_FOR_EACH (listener, &switchboard->listeners) {
        endpoint_close(*listener);
    }
    VECTOR_FREE(&switchboard->listeners);
    hmap_free(&switchboard->lines);
    free(switchboard);
}

struct error *
switchboard_add_line(struct switchboard *switchboard, struct line *line)
{
    line->switchboard = switchboard;
    line->dialler = NULL;
    const struct line *first = find_line(switchboard, line->config->dpid);
    if (first && first->standby) {
        return standby_add_line(first->standby, line);
    }
    if (line->config->connect) {
        struct endpoint_options options = {
            .address = line->config->connect,
            .tls = switchboard->tls,
            .versions = line->config->versions,
            .name = line->name,
            .connected = dialled,
            .owner = line,
        };
        RETURN_IF_ERROR(endpoint_open(&options, &line->dialler));
        endpoint_enable(line->dialler, true);
    }
    hmap_insert(&switchboard->lines, &line->node,
                hash_u64(line->config->dpid, 0));
    return NULL;
}

void
switchboard_remove_line(struct line *line)
{
    if (line->standby) {
        standby_remove_line(line->standby);
        return;
    }
    LIST_FOR_EACH (caller, struct caller, node, &line->switchboard->callers) {
        if (caller->dialled == line) {
            hang_up(caller);
        }
    }
    endpoint_close(line->dialler);
    hmap_remove(&line->switchboard->lines, &line->node);
}

void
switchboard_hang_up(struct line *line, struct connection *connection,
                    const char *deposed)
{
    if (line->standby) {
        standby_take_back(line->standby, connection, deposed);
    } else if (connection) {
        connection_close(connection);
    }
}
