/* The flows of the load, and the messages about them that are timed. These are
 * written and read by hand, so that the generator costs as little as it can and
 * does not flatter what it measures. */
#pragma once

#include "tools/benchmarks/load/load.h"

#define FLOW_FRAME_SIZE 64
#define FLOW_IN_PORT 1
#define FLOW_OUT_PORT 2
#define FLOW_FIRST_TAIL 101

/* A flow's source address holds its stream and its number there. */
#define FLOW_MAX_NUMBER 0xffffff
#define FLOW_NO_STREAM 0xffff /* Of a rule that answers no packet-in. */

struct flow_key {
    uint32_t stream;
    uint32_t number;
    uint32_t in_port;
    uint16_t vlan; /* 0 for none. */
    uint32_t ipv4_dst;
};

struct flow_timeouts {
    uint16_t idle, hard; /* With either, the rule asks for flow-removed. */
};

/* An address in the prefix with this index: every other /24 of 10.0.0.0/8. */
static inline uint32_t
flow_address(uint32_t prefix)
{
    return (10 << 24) + (prefix << 9) + 1;
}

void flow_write_frame(const struct flow_key *, uint8_t frame[FLOW_FRAME_SIZE]);

/* Appends a flow-mod that adds a rule for the flow, which matches its ingress,
 * Ethernet addresses, VLAN and IP destination, and has one output. */
void flow_put_rule(struct buffer *, const struct flow_key *,
                   struct flow_timeouts);

/* These return false for any other message. The second takes a flow-mod that
 * adds a rule with an action for some flow, and reads its stream and number. */
bool flow_get_packet_in(const uint8_t *, size_t, struct flow_key *);
bool flow_get_rule(const uint8_t *, size_t, struct flow_key *);
