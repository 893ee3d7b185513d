/* The driver under test, with a record of what it should hold and count. The
 * functions that return an error say what the driver did wrong. */
#pragma once

#include <uv.h>

#include "backends/conformance/conformance.h"
#include "backends/conformance/specimens.h"

struct installed {
    struct specimen specimen;
    size_t table;
    uint64_t id;
    uint32_t priority;
    struct hv_counts counts;
};

struct sighting {
    uint32_t port;
    bool at_cpu;
    struct buffer frame;
};

typedef VECTOR(struct sighting) sighting_vector;
typedef VECTOR(struct specimen) specimen_vector;

struct conformance {
    const struct conformance_setup *setup;
    struct hv_host host;
    struct hv_device device;
    specimen_vector *accepted; /* For each table. */
    uint64_t random;

    VECTOR(struct installed *) entries;
    uint64_t last_id;
    uint32_t serial; /* Of the last frame. */
    size_t n_frames;

    uv_mutex_t lock; /* Guards the rest. */
    sighting_vector sightings;
    uint32_t stale_serial; /* Frames up to it are ignored. */
    size_t n_lost_entries;
};

void bench_init(struct conformance *, const struct conformance_setup *);
void bench_uninit(struct conformance *);

/* Asks the table, with an id and priority that should make no difference. */
enum hv_status bench_check(struct conformance *, size_t table,
                           const struct specimen *, uint32_t *slots,
                           struct hv_reason *);
bool bench_accepts(struct conformance *, size_t table, const struct specimen *);

/* If 'full' is given, HV_FULL sets that and is no error. */
struct error *bench_insert(struct conformance *, size_t table,
                           const struct specimen *, uint32_t priority,
                           bool *full) MUST_USE;

/* These two hold the counts against the frames that were sent. The second is
 * for the entry at 'index' of 'entries', and moves the last there. */
struct error *bench_read(struct conformance *, size_t table) MUST_USE;
struct error *bench_remove(struct conformance *, size_t index) MUST_USE;

struct error *bench_clear(struct conformance *) MUST_USE;

/* Sends a copy in, unless there is no wire, and expects what the entries say.
 * One that 'is_odd' may go to the CPU instead. */
struct error *bench_try(struct conformance *, const struct packet *,
                        bool is_odd) MUST_USE;

/* Has the port driver send a copy out of its 'in_port', unless there is no
 * wire, and expects it there. */
struct error *bench_send(struct conformance *, const struct packet *) MUST_USE;

/* Waits a moment for the wire. Returns false if that is of no use, or has gone
 * on too long since the first call with '*started', which starts as 0. */
bool bench_wait(struct conformance *, uint64_t *started);

/* Forgets the frames that a failed check has left on their way. */
void bench_drain(struct conformance *);

/* A port that was just turned on may lose frames. This waits for a while until
 * one gets through, with the tables empty. */
void bench_await_link(struct conformance *, uint32_t port);
