/* A datapath that is its own device, for testing layers. It forwards with the
 * software pipeline and plain lists, and is strict: it fails the test when its
 * client breaks the contract of datapath.h. Transactions end at the commit.
 *
 * Of overlapping rules with one priority the latest wins. A meter with a band
 * of rate 0 drops everything, and any other nothing. */
#pragma once

#include "core/flow/datapath.h"

struct model_options {
    unsigned n_ports; /* Numbered from 1. */
    unsigned n_tables;

    /* Like an OpenFlow 1.0 switch: one table, the twelve-tuple, no groups,
     * meters or metadata, and no stacked tags. */
    bool legacy;

    size_t max_rules; /* 0 for no limit. */
};

struct datapath *model_new(const struct model_options *);

/* Fails the test if any rule, group or meter is left. */
void model_free(struct datapath *);

/* Feeds a frame in. Packet-ins go to the client, and counts to the origins. */
void model_receive(struct datapath *, uint32_t number, const uint8_t *frame,
                   size_t size);

struct sent_frame {
    uint32_t port;
    bool has_queue;
    uint32_t queue;
    uint8_t *data;
    size_t size;
};

typedef VECTOR(struct sent_frame) sent_frames;

/* Takes the frames that have left since the last call, by forwarding or by
 * packet-out, sorted by port and then by content. */
sent_frames model_take_sent(struct datapath *);
void sent_frames_sort(sent_frames *);
bool sent_frames_equal(const sent_frames *, const sent_frames *);
void sent_frames_free(sent_frames *);

size_t model_count_rules(const struct datapath *);
size_t model_count_groups(const struct datapath *);

/* The most actions in one rule or group, counting a bucket as one more. */
size_t model_most_actions(const struct datapath *);

/* A test may trim these, and 'capabilities', before the model has a client. */
struct table_capabilities *model_tables(struct datapath *);

/* The rules in no order, and a group or NULL. Both are borrowed. */
const rule_set *model_rules(const struct datapath *);
const struct group *model_find_group(const struct datapath *, uint32_t id);

/* Ports come and go, and lose their link. The client is told. */
void model_add_port(struct datapath *, uint32_t number);
void model_remove_port(struct datapath *, uint32_t number);
void model_set_link(struct datapath *, uint32_t number, bool up);

/* Accepts 'n' more rules, groups and meters, refuses the next as if the device
 * were full, and is then as before. SIZE_MAX calls that off. */
void model_refuse_after(struct datapath *, size_t n);
