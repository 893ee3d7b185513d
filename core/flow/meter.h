/* Meters. One that is passed to a function is borrowed; meter_clone() makes one
 * to keep. */
#pragma once

#include "core/flow/origin.h"

/* Meters are 1 to METER_MAX. */
#define METER_MAX UINT32_C(0xffff0000)
#define METER_SLOW_PATH UINT32_C(0xfffffffd)
#define METER_CONTROLLER UINT32_C(0xfffffffe)
#define METER_EVERY UINT32_C(0xffffffff)

#define METER_MAX_BANDS 16

enum meter_flags {
    METER_KBPS = 1 << 0,
    METER_PACKETS = 1 << 1,
    METER_BURST = 1 << 2,
    METER_STATS = 1 << 3,
};

enum band_type {
    BAND_DROP = 1,
    BAND_DSCP_REMARK = 2,
};

struct band {
    uint8_t type;       /* enum band_type */
    uint8_t precedence; /* What a remark adds to the drop precedence. */
    uint32_t rate;
    uint32_t burst;
    struct origin *origin;
};

struct meter {
    uint32_t id;
    uint16_t flags; /* enum meter_flags */
    size_t n_bands;
    struct band bands[METER_MAX_BANDS];
    struct origin *origin;
};

/* The clone holds references to its origins. */
struct meter *meter_clone(const struct meter *) NEVER_NULL;
void meter_free(struct meter *clone);

/* Whether they meter alike, whatever their ids and origins. */
bool meter_equal(const struct meter *, const struct meter *);
