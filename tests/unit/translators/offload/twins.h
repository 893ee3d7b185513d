/* Two switches that get the same changes: a plain software one, and the offload
 * layer over another and some hardware. */
#pragma once

#include "core/base/buffer.h"
#include "tests/unit/translators/offload/hardware.h"

#define TWINS_METER 1 /* It exists, and drops nothing. */

/* The origins of one rule, group or bucket in both switches. */
struct tally {
    struct origin plain;
    struct origin offloaded;
    struct twins *twins;
    struct hv_counts least, most;    /* What 'offloaded' should have. */
    bool lacks_packets, lacks_bytes; /* It must say so. */
};

struct hit {
    struct tally *tally;
    uint64_t bytes;
};

typedef VECTOR(struct hit) hit_vector;

struct twin_rule {
    struct rule *plain;
    struct rule *offloaded;
};

struct twins {
    struct datapath *plain;
    struct datapath *software;
    struct datapath *layer;
    struct datapath_client client; /* Of 'plain' and 'layer'. */

    VECTOR(struct twin_rule) rules;
    VECTOR(struct tally *) tallies;

    struct pending *open;
    uint64_t n_committed; /* Which numbers the transactions from 1. */
    uint64_t last_done;
    size_t n_pending;

    hit_vector hits;
    sent_frames packet_ins;
};

void twins_init(struct twins *, struct hardware *, unsigned n_tables);
void twins_uninit(struct twins *); /* It must have no rules or groups. */

/* The transaction that is open, or a new one. The changes below call this. */
struct transaction *twins_open(struct twins *);
void twins_commit(struct twins *);

struct tally *twins_add_rule(struct twins *, const struct rule_spec *,
                             bool has_idle_timeout);
void twins_remove_rule(struct twins *, size_t index);
void twins_set_group(struct twins *, const struct group *);
void twins_remove_group(struct twins *, uint32_t id);
void twins_configure_port(struct twins *, const struct port_mod *);
void twins_drop_fragments(struct twins *, bool drop);

void twins_set_link(struct twins *, uint32_t port, bool up);

/* These yield what leaves, with packet-ins as frames for PORT_CONTROLLER. The
 * second is for a frame that the hardware has sent to the CPU. */
void twins_ask_plain(struct twins *, uint32_t port, const struct buffer *frame,
                     sent_frames *, hit_vector *);
sent_frames twins_trap(struct twins *, uint32_t port,
                       const struct buffer *frame);

/* A frame went one of these ways, and a table with these flags counted it. */
void tallies_expect(const hit_vector *const *ways, size_t n_ways,
                    uint32_t counted);

/* Returns NULL, or what is wrong for the caller to free. */
char *tallies_check(const struct twins *, uint64_t *n_compared);
