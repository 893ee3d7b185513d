#include "backends/openflow/object.h"

#include "backends/openflow/dialect.h"
#include "backends/openflow/tally.h"

/* A switch's own chains may be of any length, or even loop. */
#define MAX_CHAIN_DEPTH 64

static struct content
content_clone(const struct content *content)
{
    return (struct content){
        content->group ? group_clone(content->group) : NULL,
        content->meter ? meter_clone(content->meter) : NULL,
    };
}

static bool
is_as_wanted(const struct object *object)
{
    const struct content *wanted = &object->wanted;
    const struct content *written = &object->written;
    return object->present && content_exists(written) &&
           (wanted->group ? group_equal(wanted->group, written->group)
                          : meter_equal(wanted->meter, written->meter));
}

struct object *
object_find(struct device *device, enum object_kind kind, uint32_t id)
{
    return IDMAP_FIND(&device->objects.by_id[kind], id, struct object, id);
}

void
object_mark_changed(struct device *device, struct object *object)
{
    if (!object->changed) {
        object->changed = true;
        VECTOR_PUSH(&device->objects.changed, object);
    }
}

struct object *
object_touch(struct device *device, enum object_kind kind, uint32_t id)
{
    struct object *object = object_find(device, kind, id);
    if (!object) {
        object = xzalloc(sizeof *object);
        object->kind = kind;
        idmap_insert(&device->objects.by_id[kind], &object->id, id);
    }
    object_mark_changed(device, object);
    return object;
}

static void
object_free(struct objects *objects, struct object *object)
{
    hmap_remove(&objects->by_id[object->kind], &object->id.node);
    content_replace(&object->wanted, (struct content){0});
    content_replace(&object->written, (struct content){0});
    tally_unref(object->tally);
    free(object);
}

void
device_objects_free(struct objects *objects)
{
    for (size_t kind = 0; kind < N_OBJECT_KINDS; kind++) {
        HMAP_FOR_EACH (object, struct object, id.node, &objects->by_id[kind]) {
            object_free(objects, object);
        }
        hmap_free(&objects->by_id[kind]);
    }
    VECTOR_FREE(&objects->changed);
}

struct error *
device_objects_set_group(struct device *device, const struct group *group)
{
    RETURN_IF_ERROR(
        capabilities_check_group(&device->datapath.capabilities, group));
    RETURN_IF_ERROR(of_check_group(device->profile->version, group));
    content_replace(&object_touch(device, OBJECT_GROUP, group->id)->wanted,
                    (struct content){.group = dialect_group(group)});
    return NULL;
}

struct error *
device_objects_set_meter(struct device *device, const struct meter *meter)
{
    RETURN_IF_ERROR(
        capabilities_check_meter(&device->datapath.capabilities, meter));
    content_replace(&object_touch(device, OBJECT_METER, meter->id)->wanted,
                    (struct content){.meter = meter_clone(meter)});
    return NULL;
}

void
device_objects_remove(struct device *device, enum object_kind kind, uint32_t id)
{
    content_replace(&object_touch(device, kind, id)->wanted,
                    (struct content){0});
}

static void
reading_settled(struct journal *journal, const struct note *note,
                bool confirmed)
{
    tally_unref(note->pointer);
}

/* A switch may or may not keep the counts across a modification, so they are
 * read just before one and just after. */
static const struct note_kind last_reading = {journal_ignore, reading_settled};
static const struct note_kind first_reading = {journal_ignore, reading_settled};

static void
request_counts(struct device *device, enum object_kind kind, uint32_t id,
               struct note note)
{
    struct of_head head = journal_note(&device->journal, note);
    of_put_id_request(journal_output(&device->journal), head,
                      kind == OBJECT_GROUP ? OF_PART_GROUP_COUNTERS
                                           : OF_PART_METER_COUNTERS,
                      id);
}

static void
read_tally(struct device *device, struct object *object,
           const struct note_kind *kind)
{
    if (object->tally && object->present) {
        request_counts(
            device, object->kind, object->id.id,
            (struct note){.kind = kind, .pointer = tally_ref(object->tally)});
    }
}

/* As for an entry, its owner has to give up what cannot be put back. */
static void
change_refused(struct journal *journal, struct note *note,
               const struct error *error)
{
    struct device *device = device_of_journal(journal);
    struct object *object =
        object_find(device, note->number >> 32, (uint32_t)note->number);
    if (object) {
        content_replace(&object->written, (struct content){0});
    }
    if (!note->transaction && device_repair_try_again(device)) {
        return;
    }
    bool evicts = !note->transaction || note->transaction->restores;
    journal_report(journal, note, error);
    if (evicts && object && content_exists(&object->wanted)) {
        const struct content *wanted = &object->wanted;
        struct origin *origin = origin_ref(
            wanted->group ? wanted->group->origin : wanted->meter->origin);
        origin_expire(origin, EXPIRY_EVICTED);
        origin_unref(origin);
    }
}

static void
addition_refused(struct journal *journal, struct note *note,
                 const struct error *error)
{
    struct object *object = object_find(
        device_of_journal(journal), note->number >> 32, (uint32_t)note->number);
    if (object) {
        object->present = false;
    }
    change_refused(journal, note, error);
}

static void
send_content(struct device *device, struct object *object,
             struct transaction *transaction, const struct note_kind *addition)
{
    static const struct note_kind modification = {.refused = change_refused};
    struct of_head head = journal_note(
        &device->journal,
        (struct note){object->present ? &modification : addition, transaction,
                      .number = (uint64_t)object->kind << 32 | object->id.id});
    struct buffer *out = journal_output(&device->journal);

    if (object->kind == OBJECT_GROUP) {
        of_put_group_mod(out, head,
                         object->present ? OF_GROUP_MODIFY : OF_GROUP_ADD,
                         object->wanted.group);
    } else {
        of_put_meter_mod(out, head,
                         object->present ? OF_METER_MODIFY : OF_METER_ADD,
                         object->wanted.meter);
    }
    content_replace(&object->written, content_clone(&object->wanted));
    object->doubted = false;
    device->repair.n_written += !transaction;
}

/* As for an entry, those that it replaces may have been in its way. */
static void
first_addition_refused(struct journal *journal, struct note *note,
                       const struct error *error)
{
    static const struct note_kind second_addition = {.refused =
                                                         addition_refused};
    struct device *device = device_of_journal(journal);
    struct object *object =
        object_find(device, note->number >> 32, (uint32_t)note->number);
    if (!note->transaction || !note->transaction->restores || !object ||
        !content_exists(&object->wanted)) {
        addition_refused(journal, note, error);
        return;
    }
    object->present = false;
    send_content(device, object, note->transaction, &second_addition);
    object->present = true;
    journal_fence(journal); /* Its users have their second tries next. */
}

static const struct note_kind first_addition = {.refused =
                                                    first_addition_refused};

/* Returns whether it changed the switch. */
static bool
write_object(struct device *device, struct object *object,
             struct transaction *transaction)
{
    const struct content *wanted = &object->wanted;
    struct tally *tally = wanted->group ? tally_of_group(wanted->group)
                                        : tally_of_meter(wanted->meter);
    bool differs = !is_as_wanted(object);
    bool adopts = !differs && !object->claimed;
    object->claimed = true;
    device->repair.n_adopted += adopts;
    if (!differs && tally_same_origins(tally, object->tally)) {
        tally_unref(tally);
        return false;
    }

    read_tally(device, object, &last_reading);
    if (differs) {
        send_content(device, object, transaction, &first_addition);
    }
    tally_unref(object->tally);
    object->tally = tally;
    if (!adopts) { /* Otherwise its counts carry on. */
        read_tally(device, object, &first_reading);
    }
    object->tally_xid = device->journal.next_xid - 1;
    object->present = true;
    return differs;
}

/* Appends to 'order' the changed groups that 'object' leads to, and then
 * itself, going by what is written or else by what is wanted. */
static void
order_chain(struct device *device, struct object *object, bool by_written,
            unsigned depth, object_vector *order)
{
    if (!object || !object->changed || object->visited ||
        depth > MAX_CHAIN_DEPTH) {
        return;
    }
    object->visited = true;

    const struct group *group =
        by_written ? object->written.group : object->wanted.group;
    for (size_t i = 0; group && i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        order_chain(device,
                    object_find(device, OBJECT_GROUP, bucket->watch_group),
                    by_written, depth + 1, order);
        ACTIONS_FOR_EACH (action, &bucket->actions) {
            if (action->type == ACTION_GROUP) {
                order_chain(device,
                            object_find(device, OBJECT_GROUP, action->group),
                            by_written, depth + 1, order);
            }
        }
    }
    VECTOR_PUSH(order, object);
}

/* The changed objects, each after those that it uses. */
static object_vector
order_changed(struct device *device, bool by_written)
{
    object_vector order = {0};
    VECTOR_FOR_EACH (object, &device->objects.changed) {
        order_chain(device, *object, by_written, 0, &order);
    }
    VECTOR_FOR_EACH (object, &order) {
        (*object)->visited = false;
    }
    return order;
}

static bool
is_chained(const struct group *group)
{
    for (size_t i = 0; group && i < group->n_buckets; i++) {
        if (group->buckets[i].watch_group != GROUP_ANY ||
            actions_types(group->buckets[i].actions) & BIT(ACTION_GROUP)) {
            return true;
        }
    }
    return false;
}

void
device_objects_write(struct device *device, struct transaction *transaction)
{
    object_vector order = order_changed(device, false);
    bool needs_fence = false;
    VECTOR_FOR_EACH (object, &order) {
        if (content_exists(&(*object)->wanted)) {
            if (needs_fence && is_chained((*object)->wanted.group)) {
                journal_fence(&device->journal);
            }
            needs_fence |= write_object(device, *object, transaction);
        }
    }
    if (needs_fence) {
        journal_fence(&device->journal);
    }
    VECTOR_FREE(&order);
}

static void
send_deletion(struct device *device, enum object_kind kind, uint32_t id,
              struct transaction *transaction)
{
    struct of_head head = journal_note(
        &device->journal, (struct note){.transaction = transaction});
    struct buffer *out = journal_output(&device->journal);
    if (kind == OBJECT_GROUP) {
        of_put_group_mod(out, head, OF_GROUP_DELETE, &(struct group){.id = id});
    } else {
        of_put_meter_mod(out, head, OF_METER_DELETE, &(struct meter){.id = id});
    }
}

void
device_objects_delete(struct device *device, struct transaction *transaction)
{
    object_vector order = order_changed(device, true);
    for (size_t i = order.n; i--;) {
        struct object *object = order.items[i];
        object->changed = false;
        if (content_exists(&object->wanted)) {
            continue;
        }
        if (object->present) {
            /* Whatever used it must be gone first, or goes with it. */
            journal_fence(&device->journal);
            read_tally(device, object, &last_reading);
            send_deletion(device, object->kind, object->id.id, transaction);
            device->objects.deleted_some = true;
            device->repair.n_removed += !object->claimed;
        }
        object_free(&device->objects, object);
    }
    VECTOR_FREE(&order);
    device->objects.changed.n = 0;
}

void
device_objects_request_counts(struct device *device,
                              struct transaction *transaction,
                              enum object_kind kind)
{
    if (device->objects.by_id[kind].n) {
        request_counts(device, kind,
                       kind == OBJECT_GROUP ? GROUP_EVERY : METER_EVERY,
                       (struct note){.kind = &journal_inquiry,
                                     .transaction = transaction});
    }
}

static void
take_reading(struct device *device, uint32_t xid, const struct object *object,
             struct of_count total, const struct of_count *parts, size_t n)
{
    const struct note *note = journal_find(&device->journal, xid);
    if (note && (note->kind == &first_reading || note->kind == &last_reading)) {
        tally_read(note->pointer, total, parts, n, note->kind == &last_reading);
    } else if (object &&
               !journal_is_behind(&device->journal, xid, object->tally_xid)) {
        tally_read(object->tally, total, parts, n, true);
    }
}

struct error *
device_objects_read_counts(struct device *device, struct of_message *message)
{
    uint32_t xid = message->head.xid;
    of_count_vector scratch = {0};
    struct error *error = NULL;

    while (message->body.left && !error) {
        struct of_group_counters group;
        struct of_meter_counters meter;
        if (message->part == OF_PART_GROUP_COUNTERS) {
            error = of_next_group_counters(message, &group, &scratch);
            if (!error) {
                take_reading(device, xid,
                             object_find(device, OBJECT_GROUP, group.id),
                             group.total, group.buckets, group.n_buckets);
            }
        } else {
            error = of_next_meter_counters(message, &meter);
            if (!error) {
                take_reading(device, xid,
                             object_find(device, OBJECT_METER, meter.id),
                             meter.total, meter.bands, meter.n_bands);
            }
        }
    }
    VECTOR_FREE(&scratch);
    return error;
}

void
device_objects_wipe(struct device *device)
{
    const struct capabilities *capabilities = &device->datapath.capabilities;
    if (capabilities->groups.types) {
        send_deletion(device, OBJECT_GROUP, GROUP_EVERY, NULL);
    }
    if (capabilities->meters.max_meters) {
        send_deletion(device, OBJECT_METER, METER_EVERY, NULL);
    }
    device_objects_forget(device);
}

const struct group *
device_objects_find_group(const struct device *device, uint32_t id)
{
    const struct object *object =
        IDMAP_FIND(&device->objects.by_id[OBJECT_GROUP], id, struct object, id);
    return object ? object->wanted.group : NULL;
}
