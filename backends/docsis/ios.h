/* A session at the command line of Cisco IOS. As in terminal.h, these calls
 * wait, and are for the thread pool. */
#pragma once

#include "backends/docsis/terminal.h"

/* The caller sets the first two members, and the rest to zeros. */
struct ios {
    const struct cli_config *config;
    const atomic_bool *cancelled;

    struct terminal *terminal; /* NULL unless logged in. */
    struct buffer output; /* Of the last command: printable, with newlines. */
    char host[21];        /* As much of its name as every prompt has. */
    bool privileged;
};

/* Connects, and gets as far as the privileged prompt. */
struct error *ios_log_in(struct ios *) MUST_USE;

/* Hangs up, if need be, without waiting. */
void ios_close(struct ios *);

/* Runs one command. If the error is not a refusal but the loss of the session,
 * that is closed. */
struct error *ios_run(struct ios *, const char *format, ...) PRINTF_FORMAT(2, 3)
    MUST_USE;

/* The first line of 'output' that starts with 'start', or NULL. */
const char *ios_find_line(struct ios *, const char *start);
