#include "backends/openflow/device.h"

#include "core/base/log.h"

#define DEFAULT_INTERVAL (60 * MS_PER_SECOND)
#define MIN_INTERVAL MS_PER_SECOND
#define REPLY_PATIENCE (60 * MS_PER_SECOND)

/* The switch rests this many times as long as a step took it. */
#define REST_FACTOR 4
#define MAX_REST (10 * MS_PER_SECOND)

#define ENTRIES_PER_STEP 1024

/* An entry that was not listed may have timed out, and the news be on its way.
 */
#define FLOW_REMOVED_PATIENCE 600

static void take_step(struct timer *);

static struct device *
device_of_timer(struct timer *timer)
{
    return CONTAINER_OF(timer, struct device, audit.timer);
}

static void
schedule_round(struct device *device)
{
    struct audit *audit = &device->audit;
    int64_t interval = device->line.config->audit_interval;
    audit->step = AUDIT_IDLE;
    if (audit->wanted) {
        timer_start(&audit->timer, MAX(audit->earliest - time_now(), 0),
                    take_step);
    } else if (interval >= 0 && !audit->blind) {
        timer_start(&audit->timer, interval ? interval : DEFAULT_INTERVAL,
                    take_step);
    }
}

static void
repaired(struct device *device)
{
    struct repair *repair = &device->repair;
    if (repair->n_written || repair->n_removed) {
        LOG_LIMITED(LOG_WARNING,
                    "backend %s had been changed behind our back: %zu written "
                    "again, %zu removed",
                    device->line.name, repair->n_written, repair->n_removed);
    }
    log_write(LOG_DEBUG, "backend %s is audited", device->line.name);
    device_repair_stop(device);
    schedule_round(device);
}

static void
end_request(struct device *device, bool complete)
{
    struct audit *audit = &device->audit;
    int64_t rest = MIN(REST_FACTOR * (time_now() - audit->asked_at), MAX_REST);
    audit->asking = false;
    idset_free(&device->entries.ended);

    if (audit->step == AUDIT_METERS || audit->step == AUDIT_GROUPS) {
        device_objects_end_audit(device, complete);
    } else if (audit->step == AUDIT_ENTRIES) {
        device->entries.auditing &= complete;
        audit->share = complete ? audit->share + 1 : audit->n_shares;
        if (audit->share == audit->n_shares) {
            rest = FLOW_REMOVED_PATIENCE;
        }
    }
    timer_start(&audit->timer, rest, take_step);
}

static void
patience_ran_out(struct timer *timer)
{
    end_request(device_of_timer(timer), false);
}

/* Returns the head of a request that overtakes nothing written so far. */
static struct of_head
start_request(struct device *device)
{
    struct audit *audit = &device->audit;
    journal_fence(&device->journal);
    struct of_head head =
        journal_note(&device->journal, (struct note){.kind = &journal_inquiry});
    audit->asking = true;
    audit->xid = head.xid;
    audit->asked_at = time_now();
    timer_start(&audit->timer, REPLY_PATIENCE, patience_ran_out);
    return head;
}

static void
ask_entries(struct device *device)
{
    struct audit *audit = &device->audit;
    if (!audit->share) {
        device_entries_start_round(device);

        /* OpenFlow 1.0 cannot ask by cookie. */
        audit->n_shares = 1;
        while (device->journal.version != OF_10 &&
               audit->n_shares < device->entries.by_key.n / ENTRIES_PER_STEP) {
            audit->n_shares *= 2;
        }
    }
    device_entries_request_dump(device, start_request(device), audit->share,
                                audit->n_shares - 1);
}

/* Returns false if the present step has nothing to ask. */
static bool
ask(struct device *device)
{
    const struct capabilities *capabilities = &device->datapath.capabilities;
    enum audit_step step = device->audit.step;
    struct buffer *out = journal_output(&device->journal);

    if (step == AUDIT_PORTS && device->journal.version >= OF_13) {
        of_put_empty_request(out, start_request(device), OF_PART_PORTS);
    } else if (step == AUDIT_PORTS) {
        of_put_empty(out, start_request(device), OF_FEATURES_REQUEST);
    } else if (step == AUDIT_CONFIG) {
        of_put_empty(out, start_request(device), OF_GET_CONFIG_REQUEST);
    } else if (step == AUDIT_METERS && capabilities->meters.max_meters) {
        device_objects_start_audit(device, OBJECT_METER);
        of_put_id_request(out, start_request(device), OF_PART_METERS,
                          METER_EVERY);
    } else if (step == AUDIT_GROUPS && capabilities->groups.types) {
        device_objects_start_audit(device, OBJECT_GROUP);
        of_put_empty_request(out, start_request(device), OF_PART_GROUPS);
    } else if (step == AUDIT_ENTRIES) {
        ask_entries(device);
    }
    return device->audit.asking;
}

static void
take_step(struct timer *timer)
{
    struct device *device = device_of_timer(timer);
    struct audit *audit = &device->audit;
    if (audit->step == AUDIT_IDLE) {
        audit->wanted = false;
        audit->earliest = time_now() + MIN_INTERVAL;
        audit->share = 0;
    }
    do {
        if (audit->step != AUDIT_ENTRIES || audit->share == audit->n_shares) {
            audit->step = audit->blind ? AUDIT_REPAIR : audit->step + 1;
        }
    } while (audit->step != AUDIT_REPAIR && !ask(device));

    if (audit->step == AUDIT_REPAIR) {
        if (device->entries.auditing) {
            strangers_recognize(device);
        }
        device_repair_start(device, repaired);
    }
}

static struct error *
read_config(struct device *device, const struct of_message *message)
{
    struct of_config config;
    RETURN_IF_ERROR(of_get_config(message, &config));
    if (!(config.flags & OF_FRAGMENTS_DROP) == device->drop_fragments) {
        device_write_config(device, NULL);
    }
    return NULL;
}

static struct error *
read_reply(struct device *device, struct of_message *message)
{
    enum audit_step step = device->audit.step;
    enum of_part part =
        message->type == OF_MULTIPART_REPLY ? message->part : OF_N_PARTS;

    if (step == AUDIT_PORTS &&
        (part == OF_PART_PORTS || message->type == OF_FEATURES_REPLY)) {
        return device_ports_read_audit(device, message);
    }
    if (step == AUDIT_CONFIG && message->type == OF_GET_CONFIG_REPLY) {
        return read_config(device, message);
    }
    if ((step == AUDIT_METERS && part == OF_PART_METERS) ||
        (step == AUDIT_GROUPS && part == OF_PART_GROUPS)) {
        return device_objects_read_dump(device, message);
    }
    if (step == AUDIT_ENTRIES && part == OF_PART_FLOWS) {
        return device_entries_read_dump(device, message);
    }
    return error_new(0, "the switch answered with: %s",
                     of_type_name(message->type));
}

bool
device_audit_reply(struct device *device, struct of_message *message)
{
    enum of_type type = message->type;
    if (!device->audit.asking || message->head.xid != device->audit.xid ||
        type == OF_PACKET_IN || type == OF_FLOW_REMOVED ||
        type == OF_PORT_STATUS) {
        return false;
    }
    struct error *error = read_reply(device, message);
    if (error) {
        LOG_LIMITED(LOG_INFO, "backend %s: a step of the audit failed: %s",
                    device->line.name, error->reason);
    }
    if (error || type != OF_MULTIPART_REPLY || !message->more) {
        end_request(device, !error);
    }
    error_free(error);
    return true;
}

bool
device_audit_is_reading(const struct device *device)
{
    return device->audit.asking && device->audit.step == AUDIT_ENTRIES;
}

void
device_audit_soon(struct device *device)
{
    device->audit.wanted = true;
    if (device->phase == PHASE_UP && device->audit.step == AUDIT_IDLE) {
        schedule_round(device);
    }
}

void
device_audit_start(struct device *device)
{
    schedule_round(device);
}

void
device_audit_stop(struct device *device)
{
    timer_stop(&device->audit.timer);
    idset_free(&device->entries.ended);
    device->audit = (struct audit){0};
}
