/* The rules of an emulated switch. It forwards nothing, but each rule counts
 * one packet, so that counters have something to carry. */
#pragma once

#include "core/flow/classifier.h"
#include "core/openflow/flow_messages.h"
#include "tools/benchmarks/load/flows.h"
#include "tools/benchmarks/load/peer.h"

#define TABLE_COUNT 16

struct table {
    struct peer *peer; /* Gets replies and flow-removed. */
    struct classifier rules[TABLE_COUNT];
    struct list timed; /* The rules that have a timeout, oldest first. */
};

void table_init(struct table *, struct peer *);
size_t table_count(const struct table *);
void table_modify(struct table *, const struct of_flow_mod *);
void table_dump(struct table *, const struct of_message *);
void table_expire(struct table *);

/* Loses every rule and tells nobody, as in a reboot. */
void table_clear(struct table *);

/* Runs a frame from FLOW_IN_PORT through the rules, and appends the packet-ins
 * that come of it. */
void table_put_packet_in(struct table *, const uint8_t frame[FLOW_FRAME_SIZE],
                         struct buffer *);
