/* A load generator for OpenFlow proxies. One thread plays both the switches and
 * the controllers, which leaves a core for whatever stands between them.
 *
 *     main.c        options, and the commands on standard input
 *     peer.c        connections
 *     flows.c       the messages that are timed, written and read by hand
 *     stream.c      packet-ins in flight, and their answers
 *     emulator.c    a switch; table.c holds its rules
 *     responder.c   a controller
 *
 * Anything unexpected ends the program, so that no figure hides a fault. */
#pragma once

#include "core/openflow/message.h"

#define NS_PER_MS INT64_C(1000000)
#define NS_PER_SECOND (1000 * NS_PER_MS)

struct load_options {
    enum of_version version;
    uint16_t listen_port; /* Of the controllers. */
    uint16_t dial_port;   /* Where the switches connect. */
    unsigned n_switches;
    unsigned first_dpid;
    unsigned n_tails; /* Rules come from this many ports of an access layer. */

    /* Without this the switches count the flows' rules and drop them, as
     * cbench's do, so that they do not hold a fast relay back. */
    bool keeps_rules;

    int64_t rule_ns; /* What a switch takes for each of the flows' rules. */
};

extern struct load_options load_options;

int64_t load_now(void); /* In ns. */

_Noreturn void load_fail(const char *format, ...) PRINTF_FORMAT(1, 2);
void load_require(struct error *);

static inline struct of_head
load_head(uint32_t xid)
{
    return (struct of_head){load_options.version, xid};
}
