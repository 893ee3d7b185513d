/* A stream is a set of flows on one switch, whose packet-ins are sent round and
 * round with a bounded number unanswered. The answer to one is a rule for its
 * flow that reaches that switch, and nothing else counts. */
#pragma once

#include "core/base/vector.h"
#include "tools/benchmarks/load/emulator.h"
#include "tools/benchmarks/load/flows.h"

struct stream_shape {
    uint32_t n_flows;
    uint32_t first_vlan, n_vlans;
    uint32_t n_prefixes;
};

typedef VECTOR(int64_t) duration_vector;

/* Streams are numbered from 0. The switch must have its miss rules by now. */
void streams_add(struct emulator *, struct stream_shape);

/* Has the next run send 'count' packet-ins. A run does not wait for a stream in
 * the background, and times each round trip of one whose window is 1. */
void streams_plan(size_t index, uint64_t count, uint32_t window,
                  bool background);

/* Fills the windows. Returns whether the foreground awaits any answer. */
bool streams_send(void);

/* Ends the plans, so that streams_send() waits only for what is in flight. */
void streams_stop(void);

void streams_take_answer(const struct emulator *, const struct flow_key *);

/* Since the caller last cleared them. */
struct stream_totals {
    uint64_t n_answers;
    uint64_t n_background;
    duration_vector round_trips; /* In ns. */
};

extern struct stream_totals stream_totals;
