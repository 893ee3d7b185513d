/* The tenant's meters. The controller and slow-path meters stay here and limit
 * the tenant's packet-ins, since the device's own are not the tenant's to set.
 */
#pragma once

#include "proxy/vswitch/state.h"

struct meter_entry {
    struct id_node id;
    struct meter *meter; /* A clone, with origins of its own. */
    int64_t created;
    struct change *unsettled; /* The change that could still undo it. */
    struct rate rates[METER_MAX_BANDS]; /* For packets that pass here. */
};

void tenant_meters_init(struct vswitch *);

/* Whether a rule can use the meter. Sets '*unsettled' if it is still being
 * changed. */
struct error *tenant_meters_check_use(struct vswitch *, uint32_t id,
                                      bool *unsettled) MUST_USE;

bool tenant_meters_admit_packet_in(struct vswitch *, size_t size);

/* Meters a packet-out. It draws on buckets of our own, not the device's, and
 * does not remark. */
bool tenant_meters_admit(struct vswitch *, uint32_t id, size_t size);

/* Removes them all. No flow may use any. */
void tenant_meters_clear(struct vswitch *, struct transaction *);

/* These take them all out of force, and put back those that still fit. */
void tenant_meters_lift(struct vswitch *, struct transaction *);
void tenant_meters_restore(struct vswitch *, struct transaction *);

/* For a detached switch: these set a meter, or free one or all, and save
 * nothing. */
void tenant_meters_load(struct vswitch *, const struct meter *,
                        int64_t created);
void tenant_meters_unload(struct vswitch *, uint32_t id);
void tenant_meters_free(struct vswitch *);
