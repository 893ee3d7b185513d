/* A real driver and a chip's model in one process, with the model behind the
 * system calls. Each test has a process to itself, so there is just one jig.
 * The chip has four ports, which the driver knows as 1 to 4. */
#pragma once

#include <criterion/criterion.h>

#include "tests/chips/written.h"
#include "tools/simulators/chips/chip.h"

#define JIG_PORTS 4

/* What left the chip for one frame. */
struct outcome {
    size_t n;
    struct {
        enum chip_side side;
        uint32_t port;
        size_t size;
        uint8_t frame[256];
    } copies[2 * JIG_PORTS];
};

extern struct jig {
    struct chip *chip;
    struct hv_port ports[JIG_PORTS];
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
} jig;

/* Takes the chip. Its interfaces are the prefix and a digit from 0 up. */
void jig_set_up(struct chip *, const char *prefix);

/* Closes the driver if it is open. */
void jig_tear_down(void);

/* Keeps a driver's own threads away from the chip. It nests. */
void jig_lock(void);
void jig_unlock(void);

/* Lets 'n_spared' calls through, and fails the next 'n_failed'. */
void jig_fail(unsigned n_spared, unsigned n_failed);

/* The options are as for written_option(), and are borrowed. */
enum hv_status jig_try_open(const struct hv_driver *, const char *options);
void jig_open(const struct hv_driver *, const char *options);
void jig_close(void);

/* These take a table's index, and rules as for write_entry(). */
enum hv_status jig_check(size_t index, const char *rule, uint32_t *slots);
enum hv_status jig_try_insert(size_t index, uint64_t id, const char *rule);
void jig_insert(size_t table, uint64_t id, const char *format, ...)
    PRINTF_FORMAT(3, 4);
struct hv_counts jig_read(size_t index, uint64_t id);
struct hv_counts jig_remove(size_t index, uint64_t id);

/* Requires that 'check' gives the status, with 'words' in its reason. */
void jig_refuses(size_t table, const char *rule, enum hv_status,
                 const char *words);

/* Gives the chip a frame, and returns where it went, as in "2 3 cpu1". */
const char *jig_inject(enum chip_side, uint32_t port, const uint8_t *frame,
                       size_t size);

/* The same from a wire: for 'jig.frame', or for one as by write_frame(). */
const char *jig_resend(uint32_t port);
const char *jig_send(uint32_t port, const char *match);

#define EXPECT_PATH(PORT, MATCH, PATH)                                         \
    cr_expect_str_eq(jig_send(PORT, MATCH), PATH, "%s went to '%s'", MATCH,    \
                     jig_resend(PORT))

/* churn.c. Inserts and removes up to 'n' entries that overlap, in orders that
 * make them move. Between any two of the driver's steps, frames must go by the
 * right entry, and in the end all must have been counted. */
void jig_churn(size_t table, unsigned n, uint64_t seed);

/* Fails each call in turn of an insertion that moves others, and of a removal.
 * The table must be as it was, or else empty and reported as lost. */
void jig_fail_each_step(size_t index);

/* conform.c. Runs the conformance check, which opens the driver itself. */
#define JIG_CONFORM(DRIVER, ...)                                               \
    jig_conform(DRIVER, (const char *const[]){__VA_ARGS__, NULL})
void jig_conform(const struct hv_driver *, const char *const *options);
