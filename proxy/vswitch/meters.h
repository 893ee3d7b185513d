/* The tenant's meters. The controller and slow-path meters stay here and limit
 * the tenant's packet-ins, since the device's own are not the tenant's to set.
 */
#pragma once

#include "proxy/vswitch/state.h"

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
