#include "backends/openflow/device.h"

#include "backends/openflow/dialect.h"
#include "backends/openflow/inspect.h"
#include "backends/openflow/openflow.h"
#include "core/base/log.h"
#include "core/openflow/session_messages.h"

/* Clients keep their own windows, so only one huge change can come near this.
 */
#define MAX_BACKLOG ((size_t)1 << 30)
#define MAX_UNTRUSTED_BACKLOG ((size_t)1 << 18)

/* Many, since each tenant's packet-ins wait behind the others'. */
#define MESSAGES_PER_TURN 512
#define CONFIRMATIONS_PER_TURN 2048

/* What a change counts for in a client's window while it cannot be written. */
#define PARKED_SIZE 128

static struct device *
device_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct device, datapath);
}

static size_t
output_size(struct device *device)
{
    return device->journal.connection ? journal_output(&device->journal)->size
                                      : 0;
}

static struct device *
join(struct datapath *datapath, struct transaction *transaction)
{
    struct device *device = device_of(datapath);
    if (!device->member.joined) {
        device->output_start = output_size(device);
        transaction_join(transaction, &device->member);
    }
    return device;
}

static struct device *
join_to_change(struct datapath *datapath, struct transaction *transaction)
{
    struct device *device = join(datapath, transaction);
    device->has_changes = true;
    return device;
}

static void
write_changes(struct device *device, struct transaction *transaction)
{
    bool has_objects =
        device->objects.changed.n && device_takes_changes(device);
    if (device->drop_fragments != device->wrote_drop_fragments &&
        device_takes_changes(device)) {
        device_write_config(device, transaction);
    }
    if (has_objects) {
        device_objects_write(device, transaction);
    }
    device_entries_commit(device, transaction);
    if (has_objects && device->entries_complete) {
        device_objects_delete(device, transaction);
    }
}

static void
write_inquiries(struct device *device, struct transaction *transaction)
{
    if (device->to_refresh & REFRESH_GROUP_COUNTERS) {
        device_objects_request_counts(device, transaction, OBJECT_GROUP);
    }
    if (device->to_refresh & REFRESH_METER_COUNTERS) {
        device_objects_request_counts(device, transaction, OBJECT_METER);
    }
    device_ports_refresh(device, transaction, device->to_refresh);
}

static void
commit(struct transaction_member *member, struct transaction *transaction)
{
    struct device *device = CONTAINER_OF(member, struct device, member);
    struct journal *journal = &device->journal;

    write_changes(device, transaction);
    if (transaction->restores) {
        journal_fence(journal); /* No second try may overtake a deletion. */
    }
    if (device_takes_changes(device) && device->urgent) {
        write_inquiries(device, transaction);
        journal_barrier(journal, (struct note){.transaction = transaction});
        if (transaction->wants_final_counts) {
            device_entries_await_retired(device, transaction);
        }
    }
    transaction->n_bytes += output_size(device) - device->output_start;

    bool must_wait = device->has_changes || journal->parked.n;
    if (device->phase != PHASE_UP && must_wait && !device->withdrawing) {
        journal_park(journal, transaction);
        transaction->n_bytes += PARKED_SIZE;
    }
    device->has_changes = false;
    device->urgent = false;
    device->to_refresh = 0;
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    return device_entries_add(join_to_change(datapath, transaction), rule);
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    device_entries_remove(join_to_change(datapath, transaction), rule);
}

static void
refresh_rule(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
    device_entries_want_counts(join(datapath, transaction), rule);
}

static bool
renew_rule(struct datapath *datapath, struct transaction *transaction,
           struct rule *rule, bool resets_counts)
{
    device_entries_renew(join_to_change(datapath, transaction), rule,
                         resets_counts);
    return true;
}

static struct error *
set_group(struct datapath *datapath, struct transaction *transaction,
          const struct group *group)
{
    return device_objects_set_group(join_to_change(datapath, transaction),
                                    group);
}

static void
remove_group(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    device_objects_remove(join_to_change(datapath, transaction), OBJECT_GROUP,
                          id);
}

static struct error *
set_meter(struct datapath *datapath, struct transaction *transaction,
          const struct meter *meter)
{
    return device_objects_set_meter(join_to_change(datapath, transaction),
                                    meter);
}

static void
remove_meter(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    device_objects_remove(join_to_change(datapath, transaction), OBJECT_METER,
                          id);
}

static struct error *
send_packet(struct datapath *datapath, struct transaction *transaction,
            const struct packet_out *packet)
{
    struct device *device = device_of(datapath);
    if (device->phase != PHASE_UP) {
        return NULL; /* Lost, as on any link that is down. */
    }
    write_changes(join(datapath, transaction), transaction);

    struct journal *journal = &device->journal;
    struct of_packet_out message = {*packet, OF_NO_BUFFER};
    RETURN_IF_ERROR(dialect_packet_out(
        journal->version, &message.packet.actions, &device->entries.scratch));
    struct of_head head =
        journal_note(journal, (struct note){.transaction = transaction});
    if (!of_put_packet_out(journal_output(journal), head, &message)) {
        return error_new(E_REQUEST_BAD_PACKET,
                         "the packet and its outputs exceed one message");
    }
    return NULL;
}

static struct error *
configure_port(struct datapath *datapath, struct transaction *transaction,
               const struct port_mod *mod)
{
    device_ports_configure(join_to_change(datapath, transaction), transaction,
                           mod);
    return NULL;
}

static void
drop_fragments(struct datapath *datapath, struct transaction *transaction,
               bool drop)
{
    join_to_change(datapath, transaction)->drop_fragments = drop;
}

static void
refresh(struct datapath *datapath, struct transaction *transaction,
        unsigned what)
{
    struct device *device = join(datapath, transaction);
    device->to_refresh |= what;
    device->urgent = true;
}

static void
get_port_counters(struct datapath *datapath, uint32_t port,
                  struct port_counters *counters)
{
    device_ports_get_counters(device_of(datapath), port, counters);
}

static void
get_queues(struct datapath *datapath, uint32_t port, queue_vector *queues)
{
    device_ports_get_queues(device_of(datapath), port, queues);
}

static const struct datapath_ops ops = {
    .add_rule = add_rule,
    .remove_rule = remove_rule,
    .refresh_rule = refresh_rule,
    .renew_rule = renew_rule,
    .set_group = set_group,
    .remove_group = remove_group,
    .set_meter = set_meter,
    .remove_meter = remove_meter,
    .send_packet = send_packet,
    .configure_port = configure_port,
    .drop_fragments = drop_fragments,
    .refresh = refresh,
    .get_port_counters = get_port_counters,
    .get_queues = get_queues,
    .inspect = &device_inspect_ops,
};

static struct error *
read_packet_in(struct device *device, const struct of_message *message)
{
    struct of_packet_in in;
    RETURN_IF_ERROR(of_get_packet_in(message, &in));

    /* Until then it may come from an entry of an earlier run. */
    if (device->phase == PHASE_UP && device_entries_attribute(device, &in)) {
        datapath_deliver(&device->datapath, &in.packet);
    }
    return NULL;
}

static struct error *
read_flow_removed(struct device *device, const struct of_message *message)
{
    struct of_flow_removed removed;
    RETURN_IF_ERROR(of_get_flow_removed(message, &removed));
    device_entries_flow_removed(device, &removed);
    return NULL;
}

static struct error *
read_reply(struct device *device, struct of_message *message)
{
    if (device_handshake_reply(device, message)) {
        return NULL;
    }
    switch (message->part) {
    case OF_PART_FLOWS:
        return device_entries_read_counts(device, message);
    case OF_PART_GROUP_COUNTERS:
    case OF_PART_METER_COUNTERS:
        return device_objects_read_counts(device, message);
    case OF_PART_PORT_COUNTERS:
        return device_ports_read_counters(device, message);
    case OF_PART_QUEUES:
        return device_ports_read_queues(device, message);
    default:
        return NULL;
    }
}

static struct error *
read_message(struct device *device, struct of_message *message)
{
    if (device_audit_reply(device, message)) {
        return NULL;
    }
    switch (message->type) {
    case OF_PACKET_IN:
        return read_packet_in(device, message);
    case OF_BARRIER_REPLY:
        journal_confirm(&device->journal, message->head.xid);
        return NULL;
    case OF_ERROR: {
        struct error *refusal = of_get_error(message);
        journal_refuse(&device->journal, message->head.xid, refusal);
        error_free(refusal);
        return NULL;
    }
    case OF_FLOW_REMOVED:
        return read_flow_removed(device, message);
    case OF_PORT_STATUS:
        return device_ports_read_status(device, message);
    case OF_MULTIPART_REPLY:
        return read_reply(device, message);
    case OF_QUEUE_CONFIG_REPLY:
        return device_ports_read_queues(device, message);
    default:
        return NULL;
    }
}

/* The arguments are as for switchboard_hang_up(). */
static void
disconnect(struct device *device, struct connection *connection,
           const char *deposed)
{
    switchboard_hang_up(&device->line, connection, deposed);
    device->phase = PHASE_DOWN;
    journal_detach(&device->journal);
    device_handshake_stop(device);
    device_role_stop(device);
    device_audit_stop(device);
    device_repair_stop(device);
    device_entries_forget(device);
    device_objects_forget(device);
}

/* Each barrier may confirm hundreds of changes, and a switch that has timed out
 * a whole table answers a long run of them. */
static bool
must_yield(struct device *device, const struct of_message *message)
{
    uint32_t xid = device->journal.first_xid;
    if (message->type != OF_BARRIER_REPLY ||
        xid - device->yielded_at < CONFIRMATIONS_PER_TURN) {
        return false;
    }
    device->yielded_at = xid;
    return true;
}

static enum message_outcome
received(struct connection_handler *handler, struct of_message *message)
{
    struct device *device = CONTAINER_OF(handler, struct device, handler);
    if (must_yield(device, message)) {
        connection_resume(device->journal.connection);
        return MESSAGE_LATER;
    }
    const char *deposed = device_role_watch(device, message);
    if (deposed) {
        log_write(LOG_WARNING, "backend %s is down: %s", device->line.name,
                  deposed);
        disconnect(device, device->journal.connection, deposed);
        datapath_set_up(&device->datapath, false);
        return MESSAGE_DONE;
    }

    struct error *error = read_message(device, message);
    if (error) {
        LOG_LIMITED(LOG_WARNING, "backend %s sent a bad %s: %s",
                    device->line.name, of_type_name(message->type),
                    error->reason);
        error_free(error);
    }
    return MESSAGE_DONE;
}

static void
closed(struct connection_handler *handler, const char *why)
{
    struct device *device = CONTAINER_OF(handler, struct device, handler);
    if (device->phase == PHASE_UP) {
        log_write(LOG_WARNING, "backend %s is down: %s", device->line.name,
                  why);
    } else {
        LOG_LIMITED(LOG_WARNING, "backend %s left before it was up: %s",
                    device->line.name, why);
    }
    disconnect(device, NULL, NULL);
    datapath_set_up(&device->datapath, false);
}

static void
stuck(struct journal *journal)
{
    connection_close(journal->connection);
    closed(&device_of_journal(journal)->handler, "it does not answer barriers");
}

static struct error *
answer(struct line *line, struct connection *connection,
       const struct of_features *features, const port_vector *ports)
{
    struct device *device = CONTAINER_OF(line, struct device, line);
    if (device->journal.connection) {
        /* If the switch has rebooted, any message ends the old connection. */
        journal_barrier(&device->journal, (struct note){0});
        return error_new(0, "the switch at %s already has this datapath id",
                         connection_name(device->journal.connection));
    }
    connection_set_handler(connection, &device->handler);
    journal_attach(&device->journal, connection);
    device_role_claim(device);
    device_handshake_start(device, features, ports);
    return NULL;
}

void
device_withdraw(struct device *device)
{
    device->withdrawing = true;
    datapath_set_up(&device->datapath, false);
    struct error *gone = error_new(E_FLOW_UNKNOWN, "backend %s is going away",
                                   device->line.name);
    device_entries_drop_retired(device);
    journal_unpark(&device->journal, gone);
    error_free(gone);

    stored_numbers_close(&device->numbers);
    device->watcher->withdrawn(device->watcher);
    device_objects_free(&device->objects);
    profile_free(device->profile);
    device->profile = NULL;
    device->drop_fragments = false;
    device->withdrawing = false;
}

static void
device_free(struct device *device)
{
    device_entries_free(&device->entries);
    device_objects_free(&device->objects);
    device_ports_free(&device->ports);
    journal_free(&device->journal);
    datapath_uninit(&device->datapath);
    free(device);
}

static struct error *
device_open(const struct backend_config *config,
            const struct backend_services *services,
            struct backend_watcher *watcher, struct backend **backend)
{
    struct device *device = xzalloc(sizeof *device);
    device->backend = (struct backend){&openflow_backend, config};
    device->watcher = watcher;
    device->store = services->store;
    device->line = (struct line){
        .name = config->name,
        .config = &config->openflow,
        .answer = answer,
    };
    device->handler = (struct connection_handler){
        .received = received,
        .closed = closed,
        .max_backlog =
            config->openflow.untrusted ? MAX_UNTRUSTED_BACKLOG : MAX_BACKLOG,
        .share = MESSAGES_PER_TURN,
    };
    device->journal = (struct journal){.name = config->name, .stuck = stuck};
    device->member.commit = commit;
    datapath_init(&device->datapath, &ops, config->name, NULL);
    device_entries_init(&device->entries);

    struct error *error =
        switchboard_add_line(services->switchboard, &device->line);
    if (error) {
        device_free(device);
        return error;
    }
    *backend = &device->backend;
    return NULL;
}

static void
device_close(struct backend *backend)
{
    struct device *device = CONTAINER_OF(backend, struct device, backend);

    /* First, so that taking the stack down does not reach the switch. */
    if (device->journal.connection) {
        disconnect(device, device->journal.connection, NULL);
    }
    switchboard_remove_line(&device->line);
    if (device->profile) {
        device_withdraw(device);
    }
    device_free(device);
}

const struct backend_class openflow_backend = {
    .open = device_open,
    .close = device_close,
};
