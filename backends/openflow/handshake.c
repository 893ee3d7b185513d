#include "backends/openflow/device.h"

#include "core/base/log.h"
#include "core/openflow/session_messages.h"
#include "core/openflow/table_messages.h"

/* A switch owes its replies before the barrier behind them. One that has not
 * sent them a moment later is not going to. */
#define LATE_REPLY_PATIENCE 600

static void start_dumping(struct device *);
static void start_filling(struct device *);

static void
end_step(struct device *device)
{
    timer_stop(&device->step_timer);
    device->failed_parts |= device->awaited_parts;
    device->awaited_parts = 0;
    if (device->phase == PHASE_DESCRIBING) {
        start_dumping(device);
    } else {
        start_filling(device);
    }
}

static void
patience_ran_out(struct timer *timer)
{
    end_step(CONTAINER_OF(timer, struct device, step_timer));
}

/* From a timer, so that the next step never starts inside the journal. */
static void
check_step(struct device *device)
{
    if (device->step_fenced) {
        timer_start(&device->step_timer,
                    device->awaited_parts ? LATE_REPLY_PATIENCE : 0,
                    patience_ran_out);
    }
}

static void
step_fenced(struct journal *journal, const struct note *note, bool confirmed)
{
    struct device *device = device_of_journal(journal);
    device->step_fenced = confirmed;
    check_step(device);
}

static void
end_part(struct device *device, enum of_part part, bool failed)
{
    device->awaited_parts &= ~BIT(part);
    device->failed_parts |= failed ? BIT(part) : 0;
}

static void
part_refused(struct journal *journal, struct note *note,
             const struct error *error)
{
    end_part(device_of_journal(journal), note->number, true);
}

static void
start_step(struct device *device, enum phase phase, unsigned parts)
{
    static const struct note_kind request = {.refused = part_refused};
    static const struct note_kind fence = {.settled = step_fenced};
    struct journal *journal = &device->journal;

    device->phase = phase;
    device->awaited_parts = parts;
    device->failed_parts = 0;
    device->step_fenced = false;
    for (enum of_part part = 0; part < OF_N_PARTS; part++) {
        if (!(parts & BIT(part))) {
            continue;
        }
        struct of_head head =
            journal_note(journal, (struct note){&request, .number = part});
        if (part == OF_PART_FLOWS) {
            device_entries_request_dump(device, head, 0, 0);
        } else if (part == OF_PART_METERS) {
            of_put_id_request(journal_output(journal), head, part, METER_EVERY);
        } else {
            of_put_empty_request(journal_output(journal), head, part);
        }
    }
    journal_barrier(journal, (struct note){.kind = &fence});
}

void
device_write_config(struct device *device, struct transaction *transaction)
{
    struct journal *journal = &device->journal;
    struct of_config config = {
        .flags = (device->drop_fragments ? OF_FRAGMENTS_DROP : 0) |
                 (journal->version == OF_12 ? OF_INVALID_TTL_TO_CONTROLLER : 0),
        .miss_send_len = UINT16_MAX,
    };
    struct of_head head =
        journal_note(journal, (struct note){.transaction = transaction});
    of_put_config(journal_output(journal), head, OF_SET_CONFIG, &config);
    device->wrote_drop_fragments = device->drop_fragments;
}

/* Has the switch drop its misses where it can, and report everything. */
static void
write_defaults(struct device *device)
{
    struct journal *journal = &device->journal;
    struct note optional = {.kind = &journal_inquiry};

    if (journal->version == OF_12) {
        struct of_head head = journal_note(journal, optional);
        of_put_table_mod(journal_output(journal), head,
                         &(struct of_table_mod){TABLE_ALL, OF_MISS_DROP});
    } else if (journal->version == OF_13) {
        struct of_async everything = {
            .packet_in = {low_bits(PACKET_IN_INVALID_TTL + 1)},
            .port_status = {low_bits(PORT_MODIFIED + 1)},
            .flow_removed = {low_bits(OF_REMOVED_GROUP + 1)},
        };
        struct of_head head = journal_note(journal, optional);
        of_put_async(journal_output(journal), head, OF_SET_ASYNC, &everything);
    }
}

void
device_handshake_start(struct device *device,
                       const struct of_features *features,
                       const port_vector *ports)
{
    enum of_version version = device->journal.version;
    device->next_profile = profile_new(version, features, device->line.config);
    VECTOR_FOR_EACH (port, ports) {
        VECTOR_PUSH(&device->ports.gathered, *port);
    }

    start_step(device, PHASE_DESCRIBING,
               profile_parts(device->next_profile) |
                   (version >= OF_13 ? BIT(OF_PART_PORTS) : 0));
}

void
device_handshake_stop(struct device *device)
{
    timer_stop(&device->step_timer);
    profile_free(device->next_profile);
    device->next_profile = NULL;
    device->awaited_parts = 0;
    VECTOR_FREE(&device->ports.gathered);
}

static struct error *
read_part(struct device *device, struct of_message *message)
{
    switch (message->part) {
    case OF_PART_PORTS:
        return device_ports_read_list(device, message);
    case OF_PART_FLOWS:
        return device_entries_read_dump(device, message);
    case OF_PART_GROUPS:
    case OF_PART_METERS:
        return device_objects_read_dump(device, message);
    default:
        return profile_read(device->next_profile, message);
    }
}

bool
device_handshake_reply(struct device *device, struct of_message *message)
{
    if (!(device->awaited_parts & BIT(message->part))) {
        return false;
    }
    struct error *error = read_part(device, message);
    if (error) {
        journal_report(&device->journal, &(struct note){0}, error);
    }
    if (error || !message->more) {
        end_part(device, message->part, error != NULL);
    }
    error_free(error);
    check_step(device);
    return true;
}

/* Keeps the stack if the switch can do the same as before. */
static void
adopt_profile(struct device *device)
{
    struct profile *profile = device->next_profile;
    device->next_profile = NULL;
    profile_finish(profile);

    if (device->profile && device->profile->version == profile->version &&
        capabilities_equal(&device->profile->capabilities,
                           &profile->capabilities)) {
        profile_free(profile);
        device_ports_adopt_list(device);
        return;
    }
    if (device->profile) {
        log_write(LOG_WARNING,
                  "backend %s came back with other capabilities, so its "
                  "virtual switches keep only what still fits",
                  device->line.name);
        device_withdraw(device);
    }
    device->profile = profile;
    device->datapath.capabilities = profile->capabilities;
    device_ports_adopt_list(device);
    stored_numbers_open(&device->numbers, device->store, &device->datapath);
    device->watcher->described(device->watcher, &device->datapath);
}

static void
start_dumping(struct device *device)
{
    adopt_profile(device);

    const struct capabilities *capabilities = &device->datapath.capabilities;
    start_step(device, PHASE_DUMPING,
               BIT(OF_PART_FLOWS) |
                   (capabilities->groups.types ? BIT(OF_PART_GROUPS) : 0) |
                   (capabilities->meters.max_meters ? BIT(OF_PART_METERS) : 0));
}

static void
filled(struct device *device)
{
    struct journal *journal = &device->journal;
    const struct repair *repair = &device->repair;
    device->phase = PHASE_UP;
    log_write(LOG_INFO,
              "backend %s is up: OpenFlow %s at %s, %zu ports; %zu adopted, "
              "%zu written, %zu removed",
              device->line.name, of_version_name(journal->version),
              connection_name(journal->connection), device->datapath.ports.n,
              repair->n_adopted, repair->n_written, repair->n_removed);
    device_repair_stop(device);
    device_audit_start(device);
    datapath_set_up(&device->datapath, true);
    journal_unpark(journal, NULL);
}

static void
start_filling(struct device *device)
{
    device->audit.blind = device->failed_parts;
    if (device->failed_parts) {
        LOG_LIMITED(LOG_WARNING,
                    "backend %s does not list what it holds, so all of it is "
                    "deleted and written again",
                    device->line.name);
        device_entries_wipe(device);
        device_objects_wipe(device);
    }
    journal_fence(&device->journal);

    device->phase = PHASE_FILLING;
    device->entries_complete = false;
    device_write_config(device, NULL);
    write_defaults(device);
    device_ports_restore(device);
    device_repair_start(device, filled);
}
