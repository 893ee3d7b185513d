/* One run of the property test: random changes go to the offload layer and to
 * a plain software switch, and random frames through both.
 *
 * A frame that the hardware forwards must go as the plain switch sent it after
 * some transaction since the last that is done; this is tried between all of
 * the driver's calls. Each rule, group and bucket must count what it would have
 * counted, but for what a table says that it does not count. */
#pragma once

#include "tests/unit/translators/offload/hardware.h"

struct trial_options {
    uint64_t seed;
    unsigned n_steps;
    unsigned n_tables; /* Of the switch. */

    /* As in 'struct generator'. */
    unsigned max_tags;
    uint64_t avoid_fields;
};

struct trial_totals {
    uint64_t hardware_frames;
    uint64_t midway_frames; /* Of those, while a transaction was not done. */
    uint64_t software_frames;
    uint64_t counts_compared;
};

/* Adds to the totals. Returns NULL, or what went wrong for the caller to free.
 * The hardware must be empty, and is left so. */
char *trial_run(struct hardware *, const struct trial_options *,
                struct trial_totals *);
