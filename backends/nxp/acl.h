/* The ACL table: the chip's IS2, as flower filters on each port's ingress. */
#pragma once

#include "backends/nxp/channel.h"

#define NXP_MAX_TCAM_SIZE 4096

/* Borrows all that it is given. With 'traps_misses', each port's last filter
 * sends the CPU what no other takes. Nothing is written until the table's
 * 'clear', which takes the ports over. */
struct hv_table *nxp_acl_new(const struct hv_host *, const struct nxp_setup *,
                             struct nxp_channel *, uint32_t tcam_size,
                             bool traps_misses);

/* Takes the qdiscs off the ports. Accepts NULL. */
void nxp_acl_free(struct hv_table *);
