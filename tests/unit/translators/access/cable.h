/* Model switches as the OUIs of a test network, so that tests speak of their
 * user ports as of any others. */
#pragma once

#include "tests/unit/translators/access/network.h"
#include "translators/oui/oui.h"

enum {
    MAX_OUIS = 8,
    SPACING = 10,

    /* On each OUI. */
    MODEM_PORT = 9,
    LOCAL_PORT = 8,
};

struct cable_oui {
    uint32_t modem;
    struct datapath *device;
    uint16_t vlan;
    struct oui *oui;
};

/* All zeros but for 'network' has no OUIs. */
struct cable {
    struct network *network;
    struct oui_config config;
    struct cable_oui ouis[MAX_OUIS];
    size_t n_ouis;
};

/* Adds a modem, and behind it an OUI with user port 1. */
struct datapath *cable_add_oui(struct cable *, uint32_t modem, uint16_t vlan);
void cable_free(struct cable *);

/* The OUI that has, or could have, this port of the network; or NULL. */
struct datapath *cable_find_oui(const struct cable *, uint32_t port);

/* Lets the network catch up with changes to the OUIs' ports. */
void cable_settle(void);

/* As network_receive() and network_take_sent(). */
void cable_receive(struct cable *, uint32_t port, const uint8_t *frame,
                   size_t size);
sent_frames cable_take_sent(struct cable *);
