/* The log, on standard error, one line an event. Control characters are
 * escaped, so text from a peer cannot forge a line or drive a terminal. */
#pragma once

#include "core/base/rate.h"

enum log_level {
    LOG_DEBUG,
    LOG_INFO,
    LOG_WARNING,
    LOG_ERROR,
};

/* By level, up to a NULL. */
extern const char *const log_level_names[];

/* Lines below 'level' are left out. The default is LOG_INFO. */
void log_set_level(enum log_level);
enum log_level log_get_level(void);
bool log_is_enabled(enum log_level);

/* For a program's --log-level and --log-format, which is "text" or "json". Each
 * returns false if there is no such name. */
bool log_choose_level(const char *name);
bool log_choose_format(const char *name);

/* Has one function hear of each message from LOG_INFO up, whatever the level,
 * on the thread that logs it. NULL stops that. */
void log_observe(void (*observer)(enum log_level, const char *message));

/* Such as "2025-01-31T12:00:00.000Z". */
#define LOG_TIME_SIZE 40
const char *log_format_time(char text[LOG_TIME_SIZE]);

/* Each format is good for 5,000 lines at once and then 10 a second, which is
 * room for an event on every device, and bounds what flapping ones can write.
 */
void log_write(enum log_level, const char *format, ...) PRINTF_FORMAT(2, 3);

/* Writes "halvisor: REASON", for a command that is about to exit. */
void log_print_failure(const char *reason);

/* Lets a burst of lines through and then one a second. All zeros is fresh. */
struct log_limit {
    struct rate rate;
    unsigned long suppressed;
};

void log_limited(struct log_limit *, enum log_level, const char *format, ...)
    PRINTF_FORMAT(3, 4);

/* For whatever a peer can cause. Each use has a limit of its own. */
#define LOG_LIMITED(LEVEL, ...)                                                \
    do {                                                                       \
        static struct log_limit limit_;                                        \
        log_limited(&limit_, LEVEL, __VA_ARGS__);                              \
    } while (0)
