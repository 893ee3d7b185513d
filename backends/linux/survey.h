/* One look at some interfaces: all that may wait for the kernel, gathered so
 * that a worker thread can do it. */
#pragma once

#include "backends/linux/netdev.h"
#include "backends/linux/ring.h"

enum switching {
    SWITCH_NOTHING,
    SWITCH_ON,
    SWITCH_OFF,
};

struct finding {
    /* The caller fills these in. */
    char name[PORT_NAME_SIZE];
    const struct ring *ring; /* The one in use, or NULL. */
    enum switching switching;
    bool reads_link; /* Its speeds and features too. */

    /* The caller then owns these. */
    struct error *switching_error;
    struct error *error;   /* Why it cannot be used; if so, that is all. */
    struct ring *new_ring; /* NULL if 'ring' will do. */
    struct netdev netdev;
};

/* Fails if nothing could be learnt of any. */
struct error *survey_interfaces(struct finding *, size_t n) MUST_USE;
