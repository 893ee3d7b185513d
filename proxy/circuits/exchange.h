/* All that stands between a backend that switches light and its users: the
 * virtual switches, each on a share of ports and wavelengths, and the operator.
 * It takes the place of every other layer. */
#pragma once

#include "proxy/circuits/panel.h"
#include "slicing/splitter.h"

struct exchange;

/* Becomes the client of 'device', and puts the operator's circuits back in
 * force. Keeps nothing of the configuration. */
struct exchange *exchange_new(struct datapath *device,
                              const struct backend_config *, struct store *,
                              struct transaction *);

/* Its shares must have been removed. Accepts NULL. */
void exchange_destroy(struct exchange *, struct transaction *);

/* Returns the datapath to attach the virtual switch to. Keeps nothing of the
 * configuration, which must have passed splitter_check(). */
struct datapath *exchange_add_share(struct exchange *,
                                    const struct switch_config *);

/* The switch must have been lifted or detached. Accepts NULL. */
void exchange_remove_share(struct datapath *share, struct transaction *);

/* The operator's circuits on a backend's datapath, or NULL if it has none. */
struct panel *exchange_operator_panel(const struct datapath *device);
