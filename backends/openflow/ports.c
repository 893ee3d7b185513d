#include "backends/openflow/ports.h"

#include "backends/openflow/device.h"

#define MAX_PORTS 65536
#define MAX_UNTRUSTED_PORTS 256
#define MAX_QUEUES_PER_PORT 1024

struct known_queue {
    struct queue queue;
    bool listed; /* Since the last refresh ended. */
};

/* Kept for as long as the datapath has the port. */
struct port_record {
    struct id_node id;
    struct port_mod settings;
    uint32_t actual_config; /* As the switch last said or confirmed. */
    struct port_counters counters;
    VECTOR(struct known_queue) queues;
    bool listed; /* In the list that is being adopted. */
};

static size_t
max_ports(const struct device *device)
{
    return device->line.config->untrusted ? MAX_UNTRUSTED_PORTS : MAX_PORTS;
}

static struct port_record *
find_record(struct device *device, uint32_t number)
{
    return IDMAP_FIND(&device->ports.records, number, struct port_record, id);
}

static void
record_free(struct ports *ports, struct port_record *record)
{
    hmap_remove(&ports->records, &record->id.node);
    VECTOR_FREE(&record->queues);
    free(record);
}

void
device_ports_free(struct ports *ports)
{
    HMAP_FOR_EACH (record, struct port_record, id.node, &ports->records) {
        record_free(ports, record);
    }
    hmap_free(&ports->records);
    VECTOR_FREE(&ports->gathered);
}

static void
update_port(struct device *device, const struct port *port)
{
    if (!find_record(device, port->number)) {
        if (device->ports.records.n >= max_ports(device)) {
            return;
        }
        struct port_record *record = xzalloc(sizeof *record);
        record->settings.number = port->number;
        memset(&record->counters, 0xff, sizeof record->counters);
        idmap_insert(&device->ports.records, &record->id, port->number);
    }
    find_record(device, port->number)->actual_config = port->config;
    datapath_update_port(&device->datapath, port);
}

/* The settings that somebody else has changed. A port that was shut is not
 * opened again, or an operator could not take a line out of service. */
static uint32_t
find_drift(struct device *device, const struct port *port)
{
    const struct port_record *record = find_record(device, port->number);
    return record && !device->ports.n_unconfirmed
               ? (port->config ^ record->settings.config) &
                     record->settings.mask & ~(port->config & PORT_DOWN)
               : 0;
}

static void
remove_port(struct device *device, uint32_t number)
{
    struct port_record *record = find_record(device, number);
    if (record) {
        datapath_remove_port(&device->datapath, number);
        record_free(&device->ports, record);
    }
}

/* Port number 0 marks one that has left the list. */
static void
gather_change(struct device *device, const struct port *port, bool removed)
{
    port_vector *gathered = &device->ports.gathered;
    VECTOR_FOR_EACH (old, gathered) {
        if (old->number == port->number) {
            *old = removed ? (struct port){0} : *port;
            return;
        }
    }
    if (!removed && gathered->n < max_ports(device)) {
        VECTOR_PUSH(gathered, *port);
    }
}

struct error *
device_ports_read_status(struct device *device, struct of_message *message)
{
    struct port port;
    enum port_change change;
    RETURN_IF_ERROR(of_get_port_status(message, &port, &change));

    if (!port_is_real(port.number)) {
        return NULL;
    }
    if (device->phase == PHASE_DESCRIBING) {
        gather_change(device, &port, change == PORT_REMOVED);
    } else if (change == PORT_REMOVED) {
        remove_port(device, port.number);
    } else {
        update_port(device, &port);
        if (find_drift(device, &port)) {
            device_audit_soon(device);
        }
    }
    return NULL;
}

struct error *
device_ports_read_audit(struct device *device, struct of_message *message)
{
    port_vector ports = {0};
    struct error *error = NULL;
    if (message->type == OF_FEATURES_REPLY) {
        error = of_get_features(message, &(struct of_features){0}, &ports);
    } else {
        for (struct port port;
             message->body.left && !(error = of_next_port(message, &port));) {
            VECTOR_PUSH(&ports, port);
        }
    }

    VECTOR(struct port_mod) mods = {0};
    VECTOR_FOR_EACH (port, &ports) {
        uint32_t drift = find_drift(device, port);
        if (drift) {
            find_record(device, port->number)->actual_config = port->config;
            VECTOR_PUSH(&mods, (struct port_mod){.number = port->number,
                                                 .config = ~port->config,
                                                 .mask = drift});
        }
    }
    VECTOR_FOR_EACH (mod, &mods) {
        device_ports_configure(device, NULL, mod);
        device->repair.n_written++;
    }
    VECTOR_FREE(&mods);
    VECTOR_FREE(&ports);
    return error;
}

struct error *
device_ports_read_list(struct device *device, struct of_message *message)
{
    while (message->body.left && device->ports.gathered.n < max_ports(device)) {
        struct port port;
        RETURN_IF_ERROR(of_next_port(message, &port));
        VECTOR_PUSH(&device->ports.gathered, port);
    }
    return NULL;
}

void
device_ports_adopt_list(struct device *device)
{
    HMAP_FOR_EACH (record, struct port_record, id.node,
                   &device->ports.records) {
        record->listed = false;
    }
    VECTOR_FOR_EACH (port, &device->ports.gathered) {
        if (port_is_real(port->number)) {
            update_port(device, port);
            struct port_record *record = find_record(device, port->number);
            if (record) {
                record->listed = true;
            }
        }
    }
    HMAP_FOR_EACH (record, struct port_record, id.node,
                   &device->ports.records) {
        if (!record->listed) {
            remove_port(device, record->id.id);
        }
    }
    VECTOR_FREE(&device->ports.gathered);
}

/* Records a setting that is in force, or will be when the switch is back. */
static void
accept_settings(struct device *device, const struct port_mod *mod)
{
    struct port_record *record = find_record(device, mod->number);
    if (!record) {
        return;
    }
    struct port_mod *settings = &record->settings;
    settings->config = (settings->config & ~mod->mask) | mod->config;
    settings->mask |= mod->mask;
    if (mod->advertise) {
        settings->advertise = mod->advertise;
    }

    /* A switch need not send port status to the one who asked. */
    struct port port = *datapath_find_port(&device->datapath, mod->number);
    port.config = (port.config & ~mod->mask) | mod->config;
    datapath_update_port(&device->datapath, &port);
}

static void
port_mod_settled(struct journal *journal, const struct note *note,
                 bool confirmed)
{
    struct device *device = device_of_journal(journal);
    const struct port_mod *mod = note->pointer;
    struct port_record *record = find_record(device, mod->number);
    device->ports.n_unconfirmed--;
    if (record && !note->refused) {
        record->actual_config =
            (record->actual_config & ~mod->mask) | mod->config;
        accept_settings(device, mod);
    }
    free(note->pointer);
}

/* Whether we have asked for this before, and the switch still has it. */
static bool
is_in_force(struct device *device, const struct port_mod *mod)
{
    const struct port_record *record = find_record(device, mod->number);
    return !mod->advertise && !(mod->mask & ~record->settings.mask) &&
           (record->actual_config & mod->mask) == mod->config;
}

void
device_ports_configure(struct device *device, struct transaction *transaction,
                       const struct port_mod *request)
{
    static const struct note_kind port_mod = {.settled = port_mod_settled};
    struct of_port_mod message = {.mod = *request};
    struct port_mod *mod = &message.mod;
    mod->config &= mod->mask;

    if (!device_takes_changes(device) ||
        (!device->ports.n_unconfirmed && is_in_force(device, mod))) {
        accept_settings(device, mod);
        return;
    }
    device->ports.n_unconfirmed++;
    memcpy(message.address,
           datapath_find_port(&device->datapath, mod->number)->address,
           sizeof message.address);
    struct of_head head = journal_note(
        &device->journal, (struct note){&port_mod, transaction,
                                        .pointer = xmemdup(mod, sizeof *mod)});
    of_put_port_mod(journal_output(&device->journal), head, &message);
}

void
device_ports_restore(struct device *device)
{
    HMAP_FOR_EACH (record, struct port_record, id.node,
                   &device->ports.records) {
        const struct port_mod *settings = &record->settings;
        if (!is_in_force(device, settings)) {
            device_ports_configure(device, NULL, settings);
        }
    }
}

static void
request_queue_rates(struct device *device, struct note note)
{
    struct journal *journal = &device->journal;
    VECTOR_FOR_EACH (port, &device->datapath.ports) {
        if (port->number <= PORT_MAX) {
            struct of_head head = journal_note(journal, note);
            of_put_queue_config_request(journal_output(journal), head,
                                        port->number);
        }
    }
}

static void
queue_counters_settled(struct journal *journal, const struct note *note,
                       bool confirmed)
{
    /* A queue that the switch did not list again has been removed. */
    HMAP_FOR_EACH (record, struct port_record, id.node,
                   &device_of_journal(journal)->ports.records) {
        size_t n_kept = 0;
        VECTOR_FOR_EACH (known, &record->queues) {
            if (!confirmed || note->refused || known->listed) {
                known->listed = false;
                record->queues.items[n_kept++] = *known;
            }
        }
        record->queues.n = n_kept;
    }
}

void
device_ports_refresh(struct device *device, struct transaction *transaction,
                     unsigned what)
{
    static const struct note_kind queue_counters = {journal_ignore,
                                                    queue_counters_settled};
    struct journal *journal = &device->journal;
    struct note note = {.kind = &journal_inquiry, .transaction = transaction};

    if (what & REFRESH_PORT_COUNTERS) {
        struct of_head head = journal_note(journal, note);
        of_put_port_counters_request(journal_output(journal), head, PORT_ANY);
    }
    if (what & REFRESH_QUEUE_RATES) {
        request_queue_rates(device, note);
    }
    if (what & (REFRESH_QUEUE_COUNTERS | REFRESH_QUEUE_RATES)) {
        note.kind = &queue_counters;
        struct of_head head = journal_note(journal, note);
        of_put_queue_request(journal_output(journal), head, PORT_ANY,
                             QUEUE_ALL);
    }
}

struct error *
device_ports_read_counters(struct device *device, struct of_message *message)
{
    while (message->body.left) {
        uint32_t number;
        struct port_counters counters;
        RETURN_IF_ERROR(of_next_port_counters(message, &number, &counters));
        struct port_record *record = find_record(device, number);
        if (record) {
            record->counters = counters;
        }
    }
    return NULL;
}

/* Merges the half of 'news' that its message carried into what is known. */
static void
learn_queue(struct device *device, struct queue news, bool has_rates)
{
    struct port_record *record = find_record(device, news.port);
    if (!record) {
        return;
    }
    VECTOR_FOR_EACH (known, &record->queues) {
        if (known->queue.id == news.id) {
            struct queue rates = has_rates ? news : known->queue;
            known->queue = has_rates ? known->queue : news;
            known->queue.min_rate = rates.min_rate;
            known->queue.max_rate = rates.max_rate;
            known->listed = true;
            return;
        }
    }
    if (record->queues.n < MAX_QUEUES_PER_PORT) {
        VECTOR_PUSH(&record->queues, (struct known_queue){news, true});
    }
}

struct error *
device_ports_read_queues(struct device *device, struct of_message *message)
{
    if (message->type == OF_QUEUE_CONFIG_REPLY) {
        queue_vector queues = {0};
        struct error *error = of_get_queue_config(message, &queues);
        VECTOR_FOR_EACH (queue, &queues) {
            learn_queue(device, *queue, true);
        }
        VECTOR_FREE(&queues);
        return error;
    }
    while (message->body.left) {
        struct queue queue;
        RETURN_IF_ERROR(of_next_queue(message, &queue));
        learn_queue(device, queue, false);
    }
    return NULL;
}

void
device_ports_get_counters(struct device *device, uint32_t port,
                          struct port_counters *counters)
{
    *counters = find_record(device, port)->counters;
}

void
device_ports_get_queues(struct device *device, uint32_t port,
                        queue_vector *queues)
{
    VECTOR_FOR_EACH (known, &find_record(device, port)->queues) {
        VECTOR_PUSH(queues, known->queue);
    }
}
