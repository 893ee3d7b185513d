/* What the two halves of the model share: model.c holds the tables and checks
 * the client, and model_forward.c moves packets. */
#pragma once

#include "core/base/idmap.h"
#include "core/flow/interpreter.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/require.h"

/* A group or a meter. */
struct model_object {
    struct id_node node;
    size_t n_users;
    struct group *group;
    struct meter *meter;
};

struct model_port {
    struct id_node node;
    struct port_counters counters;
};

struct model {
    struct datapath datapath;
    struct model_options options;
    struct table_capabilities *tables;

    rule_set rules; /* Each one's 'state' points to its serial number. */
    uint64_t n_added;
    struct hmap groups;
    struct hmap meters;
    struct hmap ports;
    size_t refuse_after;
    bool drops_fragments;

    struct interpreter interpreter;
    sent_frames sent;
    VECTOR(struct packet_in) packet_ins; /* Their frames are owned. */
};

static inline struct model *
model_of(const struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct model, datapath);
}

static inline struct model_object *
model_object(const struct hmap *objects, uint32_t id)
{
    return IDMAP_FIND(objects, id, struct model_object, node);
}

static inline struct model_port *
model_port(const struct model *model, uint32_t number)
{
    struct id_node *node = idmap_find(&model->ports, number);
    REQUIRE(node, "there is no port %u", number);
    return CONTAINER_OF(node, struct model_port, node);
}

void model_init_forwarding(struct model *);
struct error *model_send_packet(struct datapath *, struct transaction *,
                                const struct packet_out *);
