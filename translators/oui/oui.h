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

/* What the network shows of a user port. The values are stored. */
enum user_port_state {
    USER_PORT_HIDDEN = 0,
    USER_PORT_UP = 1,
    USER_PORT_DOWN = 2,
};

/* Lives in the owner. */
struct oui_owner {
    void (*state_changed)(struct oui_owner *, bool up);

    /* Has an 'enum user_port_state' for each number below the spacing. */
    void (*ports_shown)(struct oui_owner *, const uint8_t *states);
};

/* Shows the ports that an OUI had, in a network that is being built, so that
 * its subscribers keep their service until it calls again. */
struct error *oui_restore(const struct oui_config *, struct datapath *network,
                          struct transaction *, uint16_t vlan,
                          const uint8_t *states) MUST_USE;

/* Becomes the client of 'device', which is behind the tail on 'vlan' of the
 * access layer 'network'. Borrows all. No transaction may be open. */
struct oui *oui_new(const struct oui_config *, struct datapath *network,
                    uint16_t vlan, struct datapath *device, struct oui_owner *);

/* Takes the ports of the OUI on 'vlan' out of the network, unless its tail has
 * gone already. No transaction may be open. */
void oui_withdraw(struct datapath *network, uint16_t vlan);

/* Removes its entries, and no longer touches the network. The device must be
 * holding no transaction. Accepts NULL. */
void oui_free(struct oui *, struct transaction *);
