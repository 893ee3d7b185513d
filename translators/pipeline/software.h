/* Packets that come up from the device. An entry sends its packet to the proxy
 * as it arrived, and the software pipeline runs it through the virtual tables:
 * to make the packet-ins that they call for, and to forward it if the entry
 * could not. */
#pragma once

#include "translators/pipeline/paths.h"

void software_receive(struct pipeline *, const struct packet_in *);

/* The client's rule that 'flow' hits, or NULL. */
const struct rule *software_lookup(struct pipeline *, uint8_t table,
                                   const struct flow *flow);

/* Meters work on the device. These keep a copy for the software's packets. */
void software_set_meter(struct pipeline *, const struct meter *);
void software_remove_meter(struct pipeline *, uint32_t id);
