/* Packets between the controllers and the datapath. There are no buffers: a
 * controller always gets, and must always send, the whole packet. */
#pragma once

#include "proxy/vswitch/state.h"

/* Sends a packet-in to each controller that wants it and has room for it. */
void tenant_packets_deliver(struct vswitch *, const struct packet_in *);
