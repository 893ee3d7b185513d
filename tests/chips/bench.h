/* A real driver and a chip's model in one process, with the model behind the
 * system calls. Each test has a process to itself, so there is just one bench.
 * The chip has four ports, which the driver knows as 1 to 4. */
#pragma once

#include <criterion/criterion.h>

#include "tests/chips/written.h"
#include "tools/simulators/chips/chip.h"

#define BENCH_PORTS 4

/* What left the chip for one frame. */
struct outcome {
    size_t n;
    struct {
        enum chip_side side;
        uint32_t port;
        size_t size;
        uint8_t frame[256];
    } copies[2 * BENCH_PORTS];
};

extern struct bench {
    struct chip *chip;
    struct hv_port ports[BENCH_PORTS];
    struct hv_host host;
    const struct hv_driver *driver;
    struct hv_device device;
    struct hv_reason reason; /* Of the last call. */

    struct buffer frame; /* The last that was sent. */
    struct outcome outcome;

    _Atomic unsigned n_losses; /* Calls of 'entry_deleted'. */
    _Atomic unsigned n_calls;  /* Netlink requests and register accesses. */

    /* Follows each request or register write, unless it is NULL. */
    void (*after_change)(void);
} bench;

/* Takes the chip. Its interfaces are the prefix and a digit from 0 up. */
void bench_set_up(struct chip *, const char *prefix);

/* Closes the driver if it is open. */
void bench_tear_down(void);

/* Keeps a driver's own threads away from the chip. It nests. */
void bench_lock(void);
void bench_unlock(void);

/* Lets 'n_spared' calls through, and fails the next 'n_failed'. */
void bench_fail(unsigned n_spared, unsigned n_failed);

/* The options are as for written_option(), and are borrowed. */
enum hv_status bench_try_open(const struct hv_driver *, const char *options);
void bench_open(const struct hv_driver *, const char *options);
void bench_close(void);

/* These take a table's index, and rules as for write_entry(). */
enum hv_status bench_check(size_t index, const char *rule, uint32_t *slots);
enum hv_status bench_try_insert(size_t index, uint64_t id, const char *rule);
void bench_insert(size_t table, uint64_t id, const char *format, ...)
    PRINTF_FORMAT(3, 4);
struct hv_counts bench_read(size_t index, uint64_t id);
struct hv_counts bench_remove(size_t index, uint64_t id);

/* Requires that 'check' gives the status, with 'words' in its reason. */
void bench_refuses(size_t table, const char *rule, enum hv_status,
                   const char *words);

/* Gives the chip a frame, and returns where it went, as in "2 3 cpu1". */
const char *bench_inject(enum chip_side, uint32_t port, const uint8_t *frame,
                         size_t size);

/* The same from a wire: for 'bench.frame', or for one as by write_frame(). */
const char *bench_resend(uint32_t port);
const char *bench_send(uint32_t port, const char *match);

#define EXPECT_PATH(PORT, MATCH, PATH)                                         \
    cr_expect_str_eq(bench_send(PORT, MATCH), PATH, "%s went to '%s'", MATCH,  \
                     bench_resend(PORT))

/* churn.c. Inserts and removes up to 'n' entries that overlap, in orders that
 * make them move. Between any two of the driver's steps, frames must go by the
 * right entry, and in the end all must have been counted. */
void bench_churn(size_t table, unsigned n, uint64_t seed);

/* Fails each call in turn of an insertion that moves others, and of a removal.
 * The table must be as it was, or else empty and reported as lost. */
void bench_fail_each_step(size_t index);
