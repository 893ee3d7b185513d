/* An OUI, the switch behind a modem, as a part of its access network.
 *
 * It is customer equipment, so it is trusted with no tenant's rule and no
 * tenant waits for it. It tags each frame with the number of its user port,
 * and the access layer does the rest. A user port is shown once the OUI has
 * confirmed its two entries, and not at all if either side refuses. */
#pragma once

#include "config/docsis.h"
#include "core/flow/datapath.h"

struct oui;

/* Lives in the owner. */
struct oui_owner {
    void (*state_changed)(struct oui_owner *, bool up);
};

/* Becomes the client of 'device', which is behind the tail on 'vlan' of the
 * access layer 'network'. Borrows all. No transaction may be open. */
struct oui *oui_new(const struct oui_config *, struct datapath *network,
                    uint16_t vlan, struct datapath *device, struct oui_owner *);

/* Takes its ports out of the network, unless its tail has gone already. No
 * transaction may be open. */
void oui_withdraw(struct oui *);

/* Removes its entries, and no longer touches the network. The device must be
 * holding no transaction. Accepts NULL. */
void oui_free(struct oui *, struct transaction *);
