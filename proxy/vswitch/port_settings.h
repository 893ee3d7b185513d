/* What the tenant has set on its ports, kept so that it can be set again on
 * another datapath. The settings of a port end when the port is removed. */
#pragma once

#include "proxy/vswitch/state.h"

struct port_settings {
    struct id_node id;
    struct port_mod mod; /* The sum of its port-mods. */
    bool waiting;        /* The datapath did not have the port. */
};

/* The settings of a port, which may be none. */
struct port_mod port_settings_get(const struct vswitch *, uint32_t number);

/* Replaces them, without saving. */
void port_settings_load(struct vswitch *, const struct port_mod *);

/* Sends a port-mod to the datapath, but for what that cannot set. Of that, only
 * NO_PACKET_IN has an effect. */
struct error *port_settings_apply(struct vswitch *, struct transaction *,
                                  const struct port_mod *) MUST_USE;

/* Applies them all to a new datapath. */
void port_settings_restore(struct vswitch *, struct transaction *);

/* A port has come or gone. */
void port_settings_follow(struct vswitch *, uint32_t number, enum port_change);

void port_settings_free(struct vswitch *);
