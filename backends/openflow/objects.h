/* The groups and meters that a switch should contain, beside those it does. */
#pragma once

#include "core/base/idmap.h"
#include "core/flow/transaction.h"
#include "core/openflow/meter_messages.h"

struct device;

enum object_kind {
    OBJECT_METER,
    OBJECT_GROUP,
    N_OBJECT_KINDS
};

typedef VECTOR(struct object *) object_vector;

struct objects {
    struct hmap by_id[N_OBJECT_KINDS];
    object_vector changed; /* Those that may differ from the switch's. */

    bool auditing;
    bool deleted_some; /* Since the audit asked. */
};

void device_objects_free(struct objects *);

struct error *device_objects_set_group(struct device *, const struct group *)
    MUST_USE;
struct error *device_objects_set_meter(struct device *, const struct meter *)
    MUST_USE;
void device_objects_remove(struct device *, enum object_kind, uint32_t id);

/* NULL if the switch should have no such group. */
const struct group *device_objects_find_group(const struct device *,
                                              uint32_t id);

/* Entries are written between these two, so that none lacks what it uses. */
void device_objects_write(struct device *, struct transaction *);
void device_objects_delete(struct device *, struct transaction *);

void device_objects_request_counts(struct device *, struct transaction *,
                                   enum object_kind);
struct error *device_objects_read_counts(struct device *, struct of_message *)
    MUST_USE;

/* Reconciling. Forgets what the switch has and then learns it from a dump, or
 * deletes it all, after which the two writers above make up the difference. */
void device_objects_forget(struct device *);
struct error *device_objects_read_dump(struct device *, struct of_message *)
    MUST_USE;
void device_objects_wipe(struct device *);

/* Has the next writing include those that the switch refused. */
void device_objects_retry(struct device *);

/* Auditing: a dump of one kind is read between these two, while they change.
 * The second writes what differs, and if it was 'complete' what is missing. */
void device_objects_start_audit(struct device *, enum object_kind);
void device_objects_end_audit(struct device *, bool complete);
