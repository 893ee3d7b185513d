/* An emulated switch, with four ports. From 1.3 it offers groups, as most
 * switches do, but the load must not need one. */
#pragma once

#include "tools/benchmarks/load/table.h"

struct emulator {
    struct peer peer;
    uint64_t dpid;
    struct table table;
    uint64_t n_flow_mods;
};

void emulator_init(struct emulator *, uint64_t dpid);
