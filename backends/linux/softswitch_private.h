/* The state of the software switch, which softswitch.c keeps and forward.c
 * forwards by. */
#pragma once

#include "backends/linux/lookup.h"
#include "backends/linux/policer.h"
#include "backends/linux/softswitch.h"
#include "core/base/idmap.h"
#include "core/flow/interpreter.h"

#define SOFTSWITCH_TABLES (TABLE_MAX + 1)

struct soft_group {
    struct id_node id;
    struct group *group;
};

struct soft_meter {
    struct id_node id;
    struct policer policer;
};

struct softswitch {
    struct datapath datapath;
    struct wiring *wiring;
    struct table_capabilities table_capabilities[SOFTSWITCH_TABLES];

    struct soft_tables tables;
    struct hmap groups;
    struct hmap meters;
    bool drops_fragments;
    uint64_t n_frames; /* That have gone through the tables. */

    struct interpreter interpreter;
    struct packet packet; /* The one at hand. Its buffer is used again. */
    struct transaction_member flusher;

    /* These own their frames and origins, and wait until the packet is through,
     * since the client may change the tables. */
    VECTOR(struct packet_in) packet_ins;
};

static inline struct softswitch *
softswitch_of(const struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct softswitch, datapath);
}

const struct group *softswitch_find_group(struct datapath *, uint32_t id);
void softswitch_init_forwarding(struct softswitch *);
struct error *softswitch_send_packet(struct datapath *, struct transaction *,
                                     const struct packet_out *) MUST_USE;
