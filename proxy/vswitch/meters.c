#include "proxy/vswitch/meters.h"

#include <inttypes.h>

#include "core/openflow/meter_messages.h"
#include "proxy/vswitch/flow_index.h"
#include "proxy/vswitch/ids.h"
#include "proxy/vswitch/requests.h"
#include "proxy/vswitch/saving.h"

#define BYTES_PER_KILOBIT 125

static bool
stays_here(uint32_t id)
{
    return id > METER_MAX;
}

static struct meter_entry *
find(const struct vswitch *vswitch, uint32_t id)
{
    return IDMAP_FIND(&vswitch->meters, id, struct meter_entry, id);
}

struct error *
tenant_meters_check_use(struct vswitch *vswitch, uint32_t id, bool *unsettled)
{
    const struct meter_entry *entry = find(vswitch, id);
    if (!entry || stays_here(id)) {
        return error_new(E_METER_INVALID,
                         "there is no meter %" PRIu32 " for rules", id);
    }
    *unsettled |= entry->unsettled != NULL;
    return NULL;
}

static bool
admits(struct meter_entry *entry, size_t size)
{
    const struct meter *meter = entry->meter;
    uint64_t unit = meter->flags & METER_PACKETS ? 1 : BYTES_PER_KILOBIT;
    bool admitted = true;

    origin_count(meter->origin, 1, size, 0);
    for (size_t i = 0; i < meter->n_bands; i++) {
        const struct band *band = &meter->bands[i];
        uint64_t burst = meter->flags & METER_BURST ? band->burst : band->rate;
        struct rate *rate = &entry->rates[i];
        rate->per_second = MIN(MAX(band->rate * unit, 1), UINT32_MAX);
        rate->burst = MIN(MAX(burst * unit, 1), UINT32_MAX);
        if (!rate_take_many(rate, unit == 1 ? 1 : size)) {
            origin_count(band->origin, 1, size, 0);
            admitted &= band->type != BAND_DROP;
        }
    }
    return admitted;
}

bool
tenant_meters_admit(struct vswitch *vswitch, uint32_t id, size_t size)
{
    struct meter_entry *entry = find(vswitch, id);
    return !entry || admits(entry, size);
}

bool
tenant_meters_admit_packet_in(struct vswitch *vswitch, size_t size)
{
    return !vswitch->meters.n ||
           (tenant_meters_admit(vswitch, METER_SLOW_PATH, size) &&
            tenant_meters_admit(vswitch, METER_CONTROLLER, size));
}

static void
entry_free(struct vswitch *vswitch, struct meter_entry *entry)
{
    if (entry->unsettled) {
        entry->unsettled->subject = NULL;
    }
    hmap_remove(&vswitch->meters, &entry->id.node);
    meter_free(entry->meter);
    free(entry);
}

static void
remove_below(struct vswitch *vswitch, struct transaction *transaction,
             uint32_t id)
{
    if (!stays_here(id)) {
        datapath_remove_meter(vswitch->datapath, transaction, id);
    }
}

static void
remove_meter(struct vswitch *vswitch, struct transaction *transaction,
             struct meter_entry *entry)
{
    remove_below(vswitch, transaction, entry->id.id);
    save_meter_gone(vswitch, entry->id.id);
    entry_free(vswitch, entry);
}

void
tenant_meters_clear(struct vswitch *vswitch, struct transaction *transaction)
{
    HMAP_FOR_EACH (entry, struct meter_entry, id.node, &vswitch->meters) {
        remove_meter(vswitch, transaction, entry);
    }
}

static struct error *
set_below(struct vswitch *vswitch, struct transaction *transaction,
          const struct meter *meter)
{
    if (stays_here(meter->id)) {
        return NULL;
    }
    RETURN_IF_ERROR(
        capabilities_check_meter(vswitch_capabilities(vswitch), meter));
    return datapath_set_meter(vswitch->datapath, transaction, meter);
}

static void
undo_writing(struct change *change, struct transaction *transaction)
{
    struct meter_entry *entry = change->subject;
    struct meter *old = change->old_subject;
    if (entry && !old) {
        remove_meter(change->vswitch, transaction, entry);
    } else if (entry) {
        struct error *error = set_below(change->vswitch, transaction, old);
        if (error) {
            vswitch_report_loss(change->vswitch, "a meter", error);
        } else {
            change->old_subject = entry->meter;
            entry->meter = old;
        }
    }
}

static void
finish_writing(struct change *change)
{
    struct meter_entry *entry = change->subject;
    if (entry) {
        entry->unsettled = NULL;
        save_meter(change->vswitch, entry);
    }
    meter_free(change->old_subject);
}

static struct meter *
clone_with_origins(struct vswitch *vswitch, const struct meter *written)
{
    struct meter *meter = meter_clone(written);
    meter->origin = vswitch_new_origin(vswitch, &vswitch->meter_owner);
    for (size_t i = 0; i < meter->n_bands; i++) {
        meter->bands[i].origin = origin_new();
    }
    return meter;
}

static struct meter_entry *
entry_new(struct vswitch *vswitch, uint32_t id, int64_t created)
{
    struct meter_entry *entry = xzalloc(sizeof *entry);
    entry->created = created;
    idmap_insert(&vswitch->meters, &entry->id, id);
    return entry;
}

static struct error *
write_meter(struct change *change, const struct meter *written)
{
    struct vswitch *vswitch = change->vswitch;
    struct meter *meter = clone_with_origins(vswitch, written);
    struct error *error = set_below(vswitch, &change->transaction, meter);
    if (error) {
        meter_free(meter);
        return error;
    }

    struct meter_entry *entry = find(vswitch, meter->id);
    if (!entry) {
        entry = entry_new(vswitch, meter->id, time_now());
    }
    change->subject = entry;
    change->old_subject = entry->meter;
    entry->meter = meter;
    entry->unsettled = change;
    return NULL;
}

static struct error *
check_meter(const struct vswitch *vswitch, enum of_meter_command command,
            const struct meter *meter)
{
    bool exists = find(vswitch, meter->id) != NULL;
    if (!stays_here(meter->id)) {
        RETURN_IF_ERROR(
            capabilities_check_meter(vswitch_capabilities(vswitch), meter));
    }
    for (size_t i = 0; stays_here(meter->id) && i < meter->n_bands; i++) {
        if (meter->bands[i].type != BAND_DROP) {
            return error_new(E_METER_BAD_BAND, "this meter can only drop");
        }
    }

    if (command == OF_METER_MODIFY) {
        return exists ? NULL
                      : error_new(E_METER_UNKNOWN, "there is no meter %" PRIu32,
                                  meter->id);
    }
    if (exists) {
        return error_new(E_METER_EXISTS, "meter %" PRIu32 " exists", meter->id);
    }
    if (vswitch->meters.n >= vswitch->slice->limits.meters) {
        return error_new(E_METER_OUT_OF_METERS,
                         "the limit of %" PRIu32 " meters is reached",
                         vswitch->slice->limits.meters);
    }
    return NULL;
}

static void
delete_meter(struct change *change, struct meter_entry *entry)
{
    flow_vector flows = {0};
    flow_index_collect(change->vswitch, INDEX_METER, entry->id.id, &flows);
    flows_delete(change, &flows, OF_REMOVED_DELETE);
    VECTOR_FREE(&flows);
    remove_meter(change->vswitch, &change->transaction, entry);
}

static void
delete_meters(struct controller *controller, const struct of_message *message,
              uint32_t id)
{
    struct vswitch *vswitch = controller->vswitch;
    struct change *change =
        change_open(vswitch, controller, message, &flow_deletion);
    if (id == METER_EVERY) {
        /* Which does not take in the two special meters. */
        HMAP_FOR_EACH (entry, struct meter_entry, id.node, &vswitch->meters) {
            if (!stays_here(entry->id.id)) {
                delete_meter(change, entry);
            }
        }
    } else if (find(vswitch, id)) {
        delete_meter(change, find(vswitch, id));
    }
    change_submit(change, NULL);
}

struct error *
handle_meter_mod(struct controller *controller, struct of_message *message)
{
    static const struct change_kind writing = {undo_writing, finish_writing};
    struct vswitch *vswitch = controller->vswitch;
    enum of_meter_command command;
    struct meter meter = {0};
    RETURN_IF_ERROR(of_get_meter_mod(message, &command, &meter));

    /* An undo might bring back a rule that uses a deleted meter. */
    const struct meter_entry *entry = find(vswitch, meter.id);
    if (command == OF_METER_DELETE ? vswitch->n_undoable && vswitch->meters.n
                                   : entry && entry->unsettled) {
        controller_wait_for_drain(controller);
    } else if (command == OF_METER_DELETE) {
        delete_meters(controller, message, meter.id);
    } else {
        RETURN_IF_ERROR(check_meter(vswitch, command, &meter));
        struct change *change =
            change_open(vswitch, controller, message, &writing);
        change_submit(change, write_meter(change, &meter));
    }
    return NULL;
}

void
tenant_meters_lift(struct vswitch *vswitch, struct transaction *transaction)
{
    HMAP_FOR_EACH (entry, struct meter_entry, id.node, &vswitch->meters) {
        remove_below(vswitch, transaction, entry->id.id);
    }
}

static void
restore_meter(struct vswitch *vswitch, struct transaction *transaction,
              struct meter_entry *entry, bool has_room)
{
    if (!vswitch->lifted) {
        entry->meter->origin->packets = entry->meter->origin->bytes = 0;
        for (size_t i = 0; i < entry->meter->n_bands; i++) {
            struct origin *origin = entry->meter->bands[i].origin;
            origin->packets = origin->bytes = 0;
        }
    }
    struct error *error = has_room
                              ? set_below(vswitch, transaction, entry->meter)
                              : error_new(0, "the limit on meters is reached");
    if (error) {
        vswitch_report_loss(vswitch, "a meter", error);
        save_meter_gone(vswitch, entry->id.id);
        entry_free(vswitch, entry);
    }
}

void
tenant_meters_restore(struct vswitch *vswitch, struct transaction *transaction)
{
    id_vector ids = ids_of_map(&vswitch->meters);
    for (size_t i = 0; i < ids.n; i++) {
        size_t n_kept = vswitch->meters.n - (ids.n - i);
        restore_meter(vswitch, transaction, find(vswitch, ids.items[i]),
                      n_kept < vswitch->slice->limits.meters);
    }
    VECTOR_FREE(&ids);
}

void
tenant_meters_load(struct vswitch *vswitch, const struct meter *meter,
                   int64_t created)
{
    tenant_meters_unload(vswitch, meter->id);
    entry_new(vswitch, meter->id, created)->meter =
        clone_with_origins(vswitch, meter);
}

void
tenant_meters_unload(struct vswitch *vswitch, uint32_t id)
{
    struct meter_entry *entry = find(vswitch, id);
    if (entry) {
        entry_free(vswitch, entry);
    }
}

void
tenant_meters_free(struct vswitch *vswitch)
{
    HMAP_FOR_EACH (entry, struct meter_entry, id.node, &vswitch->meters) {
        entry_free(vswitch, entry);
    }
    hmap_free(&vswitch->meters);
}

static void
release(struct origin *origin)
{
    vswitch_unref(CONTAINER_OF(origin->owner, struct vswitch, meter_owner));
    free(origin);
}

static void
evicted(struct origin *origin, enum expiry why)
{
    struct vswitch *vswitch =
        CONTAINER_OF(origin->owner, struct vswitch, meter_owner);
    HMAP_FOR_EACH (entry, struct meter_entry, id.node, &vswitch->meters) {
        if (entry->meter->origin == origin) {
            struct change *change =
                change_open_eviction(vswitch, entry->unsettled);
            if (change) {
                delete_meter(change, entry);
                change_submit(change, NULL);
            }
            return;
        }
    }
}

void
tenant_meters_init(struct vswitch *vswitch)
{
    vswitch->meter_owner =
        (struct origin_owner){.release = release, .expired = evicted};
}

static void
add_to_reply(struct vswitch *vswitch, const struct meter_entry *entry,
             struct of_reply *reply)
{
    const struct meter *meter = entry->meter;
    if (reply->part == OF_PART_METERS) {
        of_reply_add_meter(reply, meter);
        return;
    }
    struct of_meter_counters counters = {
        .id = meter->id,
        .n_users = flow_index_count(vswitch, INDEX_METER, meter->id),
        .total = {meter->origin->packets, meter->origin->bytes},
        .age = time_now() - entry->created,
        .n_bands = meter->n_bands,
    };
    for (size_t i = 0; i < meter->n_bands; i++) {
        const struct origin *origin = meter->bands[i].origin;
        counters.bands[i] = (struct of_count){origin->packets, origin->bytes};
    }
    of_reply_add_meter_counters(reply, &counters);
}

struct error *
handle_meter_stats(struct controller *controller, struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    uint32_t id;
    RETURN_IF_ERROR(of_get_id_request(message, &id));
    if (message->part == OF_PART_METERS
            ? !controller_is_settled(controller)
            : !controller_has_refreshed(controller, REFRESH_METER_COUNTERS)) {
        return NULL;
    }
    if (id != METER_EVERY && !find(vswitch, id)) {
        return error_new(E_METER_UNKNOWN, "there is no meter %" PRIu32, id);
    }

    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    if (id == METER_EVERY) {
        HMAP_FOR_EACH (entry, struct meter_entry, id.node, &vswitch->meters) {
            add_to_reply(vswitch, entry, &reply);
        }
    } else {
        add_to_reply(vswitch, find(vswitch, id), &reply);
    }
    of_reply_finish(&reply, false);
    return NULL;
}

struct error *
handle_meter_features(struct controller *controller, struct of_message *message)
{
    const struct vswitch *vswitch = controller->vswitch;
    struct meter_capabilities meters = vswitch_capabilities(vswitch)->meters;
    meters.max_meters = MIN(meters.max_meters, vswitch->slice->limits.meters);

    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    of_reply_add_meter_features(&reply, &meters);
    of_reply_finish(&reply, false);
    return NULL;
}
