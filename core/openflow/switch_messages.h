/* Messages about the switch as a whole: features, configuration, description.
 */
#pragma once

#include "core/flow/port.h"
#include "core/openflow/message.h"

enum of_capability {
    OF_CAN_FLOW_STATS = 1 << 0,
    OF_CAN_TABLE_STATS = 1 << 1,
    OF_CAN_PORT_STATS = 1 << 2,
    OF_CAN_GROUP_STATS = 1 << 3, /* From 1.2. */
    OF_CAN_QUEUE_STATS = 1 << 6,
    OF_CAN_MATCH_ARP_IP = 1 << 7, /* 1.0 only. */
};

struct of_features {
    uint64_t dpid;
    uint32_t n_buffers;
    uint8_t n_tables;
    uint8_t auxiliary_id;
    uint32_t capabilities; /* enum of_capability */

    /* 1.0 only: the action types, legacy ones included, and the fields that
     * ACTION_SET_FIELD and ACTION_LEGACY_SET_FIELD can write. */
    uint32_t action_types;
    uint64_t set_fields;
};

/* Before 1.3 the message lists the ports: the reader appends them to 'ports',
 * and the writer takes as many as fit and returns how many it got through. */
struct error *of_get_features(const struct of_message *, struct of_features *,
                              port_vector *ports) MUST_USE;
size_t of_put_features(struct buffer *, struct of_head,
                       const struct of_features *, const port_vector *ports);

enum of_config_flags {
    OF_FRAGMENTS_DROP = 1 << 0,
    OF_FRAGMENTS_REASSEMBLE = 1 << 1,
    OF_INVALID_TTL_TO_CONTROLLER = 1 << 2, /* 1.2 only. */
};

struct of_config {
    uint16_t flags;
    uint16_t miss_send_len;
};

struct error *of_get_config(const struct of_message *, struct of_config *)
    MUST_USE;
void of_put_config(struct buffer *, struct of_head, enum of_type,
                   const struct of_config *);

/* Each is a string. */
struct of_description {
    char manufacturer[256];
    char hardware[256];
    char software[256];
    char serial[32];
    char datapath[256];
};

struct error *of_get_description(const struct of_message *,
                                 struct of_description *) MUST_USE;
void of_reply_add_description(struct of_reply *, const struct of_description *);
