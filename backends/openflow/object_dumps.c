#include "backends/openflow/object.h"

/* The rest are found, and deleted, by later audits. */
#define MAX_UNTRUSTED_OBJECTS 64

void
device_objects_forget(struct device *device)
{
    device->objects.auditing = false;
    for (size_t kind = 0; kind < N_OBJECT_KINDS; kind++) {
        HMAP_FOR_EACH (object, struct object, id.node,
                       &device->objects.by_id[kind]) {
            object->present = false;
            object->doubted = false;
            object->tally_xid = 0;
            object_mark_changed(device, object);
        }
    }
}

void
device_objects_retry(struct device *device)
{
    for (size_t kind = 0; kind < N_OBJECT_KINDS; kind++) {
        HMAP_FOR_EACH (object, struct object, id.node,
                       &device->objects.by_id[kind]) {
            if (!object->present || !content_exists(&object->written)) {
                object_mark_changed(device, object);
            }
        }
    }
}

void
device_objects_start_audit(struct device *device, enum object_kind kind)
{
    device->objects.auditing = true;
    device->objects.deleted_some = false;
    HMAP_FOR_EACH (object, struct object, id.node,
                   &device->objects.by_id[kind]) {
        object->doubted = true;
    }
}

void
device_objects_end_audit(struct device *device, bool complete)
{
    device->objects.auditing = false;
    for (size_t kind = 0; kind < N_OBJECT_KINDS; kind++) {
        HMAP_FOR_EACH (object, struct object, id.node,
                       &device->objects.by_id[kind]) {
            if (object->doubted && complete) {
                object->present = false;
                object_mark_changed(device, object);
            }
            object->doubted = false;
        }
    }
    device_objects_write(device, NULL);
}

/* Whether we may have changed it since the dump was made. */
static bool
is_outdated(struct device *device, enum object_kind kind, uint32_t id)
{
    const struct object *object = object_find(device, kind, id);
    return device->objects.auditing &&
           (object ? !object->doubted : device->objects.deleted_some);
}

static struct error *
read_dumped(struct device *device, struct of_message *message)
{
    struct content content = {0};
    enum object_kind kind =
        message->part == OF_PART_GROUPS ? OBJECT_GROUP : OBJECT_METER;
    bool foreign;

    if (kind == OBJECT_GROUP) {
        RETURN_IF_ERROR(of_next_group(message, &content.group, &foreign));
    } else {
        struct meter meter;
        RETURN_IF_ERROR(of_next_meter(message, &meter, &foreign));
        if (meter.id > METER_MAX) {
            return NULL; /* The switch's own. */
        }
        content.meter = meter_clone(&meter);
    }
    uint32_t id = content.group ? content.group->id : content.meter->id;
    bool skipped = is_outdated(device, kind, id) ||
                   (device->line.config->untrusted &&
                    device->objects.by_id[kind].n >= MAX_UNTRUSTED_OBJECTS);
    if (foreign || skipped) {
        content_replace(&content, (struct content){0});
    }
    if (!skipped) {
        struct object *object = object_touch(device, kind, id);
        content_replace(&object->written, content);
        object->present = true;
        object->doubted = false;
    }
    return NULL;
}

struct error *
device_objects_read_dump(struct device *device, struct of_message *message)
{
    while (message->body.left) {
        RETURN_IF_ERROR(read_dumped(device, message));
    }
    return NULL;
}
