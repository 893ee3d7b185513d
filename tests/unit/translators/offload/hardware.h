/* What the tests of the offload layer need of a chip and its driver. */
#pragma once

#include "include/halvisor/driver.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/random.h"

#define N_PORTS 4 /* Numbered from 1. */

/* Lives in the chip. */
struct hardware {
    struct hv_table *const *tables;
    size_t n_tables;

    /* Returns false if the frame goes to the CPU. Otherwise appends what
     * leaves, and sets 'counted' to the 'enum hv_table_flags' of the table that
     * took it. */
    bool (*inject)(struct hardware *, uint32_t port, const uint8_t *frame,
                   size_t size, sent_frames *, uint32_t *counted);

    /* Optional. Loses an entry or all of a table's, and says which. */
    bool (*lose)(struct hardware *, struct hv_table **, uint64_t *id);
};
