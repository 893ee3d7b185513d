/* Packets between the controllers and the datapath. There are no buffers: a
 * controller always gets, and must always send, the whole packet. */
#pragma once

#include "proxy/vswitch/state.h"

/* Sends a packet-in to each controller that wants it and has room for it. */
void tenant_packets_deliver(struct vswitch *, const struct packet_in *);

/* Runs a packet that the datapath could not forward through the tables. No
 * transaction may be open. */
void tenant_packets_forward(struct vswitch *, const struct packet_in *);

/* For an interpreter of the switch's tables. The first is given the tenant's
 * own best rule for table 0, or NULL, and returns an extension's if that is
 * better. */
const struct rule *tenant_packets_best_rule(struct vswitch *,
                                            const struct flow *,
                                            const struct rule *own);
const struct group *tenant_packets_find_vport(struct vswitch *,
                                              uint32_t number);
