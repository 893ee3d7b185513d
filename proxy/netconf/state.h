/* The state data that <get> has beyond the configuration. */
#pragma once

#include "proxy/netconf/datastore.h"

/* Asks the proxy, and adds to both views. 'path' is the configuration file's.
 */
struct error *state_add(struct snapshot *, const char *path) MUST_USE;

/* The server's capabilities and modules, as "netconf-state" and the YANG
 * library have them. The caller calls lyd_free_all(). */
struct lyd_node *state_of_server(const struct ly_ctx *,
                                 const json_t *capabilities);
