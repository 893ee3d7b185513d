/* A meter at work: a token bucket for each band. */
#pragma once

#include "core/base/rate.h"
#include "core/flow/meter.h"
#include "core/flow/packet.h"

/* All zeros has no meter yet. */
struct policer {
    struct meter *meter;
    struct rate buckets[METER_MAX_BANDS];
};

/* Keeps a clone. The buckets start full, unless it meters as before. */
void policer_set(struct policer *, const struct meter *);
void policer_free(struct policer *);

/* Counts the packet, and may remark it. Returns false to drop it. */
bool policer_admits(struct policer *, struct packet *);
