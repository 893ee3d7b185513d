/* The MAC table, which Linux lets us fill only through a bridge.
 *
 * The bridge's ports neither learn nor flood, so it forwards to the static
 * addresses and no others. All else goes to the CPU, because the ports of a
 * bridge that is unaware of VLANs are promiscuous. */
#pragma once

#include "backends/nxp/channel.h"

/* Deletes the bridge if an earlier run left it. Fails if the name is taken by
 * anything else. */
enum hv_status nxp_bridge_release_name(struct nxp_channel *, const char *name,
                                       struct hv_reason *);

/* Borrows all that it is given. The table's 'clear' makes the bridge. */
struct hv_table *nxp_bridge_new(const struct hv_host *,
                                const struct nxp_setup *, struct nxp_channel *,
                                const char *name);

/* Deletes the bridge. Accepts NULL. */
void nxp_bridge_free(struct hv_table *);
