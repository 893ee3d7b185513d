/* The conformance check: runs a driver through what driver.h asks of it, with
 * no agent. It writes to the hardware, and calls the driver from one thread.
 *
 * Given a wire, it also sends frames in and compares what comes out with what
 * the entries say. Without one, it can only see that the calls agree. */
#pragma once

#include "core/base/error.h"
#include "include/halvisor/driver.h"

struct conformance;

/* The far ends of the ports. Lives in the caller. */
struct conformance_wire {
    void (*inject)(struct conformance_wire *, struct conformance *,
                   uint32_t port, const uint8_t *frame, size_t size);

    /* The rest are optional. */

    /* Follows 'open'. If the ports are network interfaces, the wire must also
     * see the frames that reach the CPU. */
    struct error *(*start)(struct conformance_wire *, bool are_interfaces);

    /* Tells conformance_see() of what comes within 'ms', or returns sooner. If
     * NULL, all has been told when 'inject' or the driver's 'send' returns. */
    void (*wait)(struct conformance_wire *, struct conformance *, int ms);
};

/* For any thread: a frame left by 'port', or came from it to the CPU. */
void conformance_see(struct conformance *, uint32_t port, bool at_cpu,
                     const uint8_t *frame, size_t size);

enum conformance_verdict {
    CONFORMANCE_PASSED,
    CONFORMANCE_FAILED,
    CONFORMANCE_SKIPPED,
};

struct conformance_setup {
    const struct hv_port *ports; /* At least two. */
    size_t n_ports;
    const char *const *options; /* Each "NAME=VALUE", up to a NULL; or NULL. */
    struct conformance_wire *wire; /* May be NULL. */
    const char *const *skipped;    /* Names of checks, likewise. */

    size_t max_fill; /* The most entries to put in a table; 0 for 4,096. */
    uint64_t seed;

    /* Told of each check, by a name such as "priority", and of the table that
     * it was on, or NULL. 'detail' says what was tried or what went wrong. */
    void (*report)(void *aux, const char *check, const char *table,
                   enum conformance_verdict, const char *detail);
    void *aux;
};

/* Opens and closes the driver. Returns how many checks failed. */
size_t conformance_run(const struct hv_driver *,
                       const struct conformance_setup *);

bool conformance_has_check(const char *name);
