/* The offload layer's property test, with the jig's driver and chip. */
#pragma once

#include "core/flow/match.h"
#include "tests/chips/jig.h"
#include "tests/unit/support/random.h"

/* Both members are optional. */
struct versus {
    /* Gives half of the rules a match that would seldom come up by chance. */
    void (*favorite)(struct random *, struct match *);

    /* Whether a table without counters took the last frame. */
    bool (*was_uncounted)(void);
};

/* Runs it for a few seeds, or for as many as HALVISOR_TEST_SEEDS says. */
void jig_versus_software(struct versus);
