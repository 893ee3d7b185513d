/* Making up the difference, once it is known what a switch holds.
 *
 * What is missing is written before what is strange is deleted, a batch at a
 * time. If the switch refuses anything, which may be for want of room, all is
 * tried once more, and what it refuses then is evicted. */
#pragma once

#include "core/base/util.h"

struct device;

enum repair_stage {
    REPAIR_IDLE,
    REPAIR_FILLING,
    REPAIR_PURGING,
    REPAIR_CONFIRMING,
};

struct repair {
    enum repair_stage stage;
    void (*done)(struct device *);
    bool refused;
    bool last_try;

    /* Entries, groups and meters since they were last reported. */
    size_t n_adopted, n_written, n_removed;
};

/* 'done' is called once the switch has confirmed all. */
void device_repair_start(struct device *, void (*done)(struct device *));
void device_repair_stop(struct device *);

/* The switch has refused what nobody but us asked for. Returns whether that
 * will be written again. */
bool device_repair_try_again(struct device *);
