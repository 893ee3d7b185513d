/* A text session with a device, over SSH or telnet.
 *
 * These calls wait, so they are for libuv's thread pool, and touch neither the
 * log nor the loop. No error has a secret in it. */
#pragma once

#include <stdatomic.h>

#include "config/docsis.h"
#include "core/base/buffer.h"
#include "core/base/error.h"

struct terminal;

/* One for each protocol. */
struct terminal_ops {
    /* Takes over a connected socket. 'close' follows even a failure. */
    struct error *(*start)(struct terminal *);

    /* Appends the text that has come, which may be none, without waiting. */
    struct error *(*receive)(struct terminal *, struct buffer *text);
    struct error *(*send)(struct terminal *, const char *text);
    void (*close)(struct terminal *);
};

extern const struct terminal_ops ssh_terminal;
extern const struct terminal_ops telnet_terminal;

struct terminal {
    const struct terminal_ops *ops;
    const struct cli_config *config;
    const atomic_bool *cancelled;
    int64_t deadline;
    int fd;
    void *state; /* The protocol's. */
};

/* Borrows both. Another thread may set 'cancelled' to make a call fail soon. */
struct error *terminal_open(const struct cli_config *,
                            const atomic_bool *cancelled, struct terminal **)
    MUST_USE;

/* Accepts NULL, and does not wait. */
void terminal_close(struct terminal *);

/* Starts the configured time limit anew, for the sending and all reads until
 * the next. */
struct error *terminal_send(struct terminal *, const char *text) MUST_USE;

/* Appends at least one byte. */
struct error *terminal_read(struct terminal *, struct buffer *text) MUST_USE;

/* Appends what comes within a moment, if anything does. */
struct error *terminal_linger(struct terminal *, struct buffer *text) MUST_USE;

/* In ms. Unlike time_now(), it moves while a call waits. */
int64_t terminal_clock(void);

/* For the protocols: waits a while for poll()'s 'events', or fails if time is
 * up. */
struct error *terminal_wait(struct terminal *, short events) MUST_USE;
