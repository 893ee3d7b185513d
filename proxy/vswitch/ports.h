/* The tenant's view of the datapath's ports and queues. */
#pragma once

#include "proxy/vswitch/state.h"

/* Appends the ports that a controller of 'version' can see. */
void tenant_ports_list(const struct vswitch *, enum of_version, port_vector *);

/* Whether the tenant has turned off the port's packet-ins. */
bool tenant_ports_is_muted(const struct vswitch *, uint32_t number);

/* Tells the controllers. */
void tenant_ports_report(struct vswitch *, const struct port *,
                         enum port_change);

/* The first notes how the ports look as the switch is lifted. The second tells
 * the controllers how they differ from that now. */
void tenant_ports_remember(struct vswitch *);
void tenant_ports_report_differences(struct vswitch *);
