/* A head end's counters wrap, and start again when a tail or the head end does.
 * A port's only grow. */
#include "backends/headend/private.h"

struct tail_counts {
    uint64_t totals[N_PORT_COUNTERS]; /* Each may be COUNTER_UNKNOWN. */
    uint64_t readings[N_PORT_COUNTERS];
    bool interrupted;
};

void
tail_counts_add(struct plant_tail *tail, const struct port_counters *counters,
                unsigned narrow)
{
    if (!tail->counts) {
        tail->counts = xzalloc(sizeof *tail->counts);
        for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
            tail->counts->totals[i] = COUNTER_UNKNOWN;
        }
    }
    struct tail_counts *counts = tail->counts;
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        uint64_t reading = counters->values[i];
        if (reading == COUNTER_UNKNOWN) {
            continue;
        }
        uint64_t growth = reading - counts->readings[i];
        if (counts->totals[i] == COUNTER_UNKNOWN) {
            counts->totals[i] = 0;
        } else if (narrow & BIT(i) && !counts->interrupted) {
            growth = (uint32_t)growth;
        } else if (reading < counts->readings[i]) {
            growth = reading;
        }
        counts->totals[i] += growth;
        counts->readings[i] = reading;
    }
    counts->interrupted = !tail->online;
}

void
tail_counts_get(const struct plant_tail *tail, struct port_counters *counters)
{
    for (size_t i = 0; tail->counts && i < N_PORT_COUNTERS; i++) {
        if (tail->counts->totals[i] != COUNTER_UNKNOWN) {
            counters->values[i] = tail->counts->totals[i];
        }
    }
}

void
tail_counts_interrupt(struct plant_tail *tail)
{
    if (tail->counts) {
        tail->counts->interrupted = true;
    }
}
