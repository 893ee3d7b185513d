/* A port's description on the wire. Internal to the codec. */
#pragma once

#include "core/openflow/wire.h"

/* A 1.0 port gets the speeds that its features imply, and is live unless it is
 * down or blocked. */
void wire_get_port_description(struct cursor *, enum of_version, struct port *);
void wire_put_port_description(struct buffer *, enum of_version,
                               const struct port *);
