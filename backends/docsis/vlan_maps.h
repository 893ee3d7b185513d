/* The lines "cable dot1q-vc-map" of a Cisco CMTS, each of which gives a modem
 * its VLAN. The command line is worked from libuv's thread pool, and stays open
 * between calls. */
#pragma once

#include "config/config.h"

struct vlan_map {
    uint64_t modem; /* Its MAC address. */
    uint16_t vlan;

    /* On our trunk and in our pool. No other is ever changed. */
    bool ours;
};

typedef VECTOR(struct vlan_map) vlan_map_vector;

struct vlan_maps;

/* Takes the error, which is NULL for success. Never called from inside the
 * call that it ends, nor after closing. */
typedef void vlan_maps_done_function(void *context, struct error *);

/* Does not connect yet. Copies what it needs. */
struct vlan_maps *vlan_maps_open(const struct cli_config *,
                                 const number_vector *pool,
                                 vlan_maps_done_function *, void *context);

/* Abandons any call. Accepts NULL. */
void vlan_maps_close(struct vlan_maps *);

/* One of these two at a time. The second, with a 'vlan' of 0, removes the map.
 * It takes the VLAN from any other modem, and reads the result back. After a
 * refusal it puts back what was there. */
void vlan_maps_read(struct vlan_maps *);
void vlan_maps_set(struct vlan_maps *, uint64_t modem, uint16_t vlan);

/* As last read, and only between calls. */
const vlan_map_vector *vlan_maps_all(const struct vlan_maps *);

/* Reads a row of "show cable l2-vpn dot1q-vc-map", and sets 'ours' if it is on
 * 'interface'. Returns false for any other line. */
bool vlan_map_parse(const char *line, const char *interface, struct vlan_map *);
