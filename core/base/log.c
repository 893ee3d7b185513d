#include "core/base/log.h"

#include <pthread.h>
#include <stdio.h>
#include <strings.h>
#include <time.h>

#include "core/base/unicode.h"

#define BURST_LINES 50

/* For log_write(). */
#define FORMAT_BURST_LINES 5000
#define FORMAT_LINES_PER_SECOND 10
#define MAX_FORMATS 256

const char *const log_level_names[] = {"debug", "info", "warning", "error",
                                       NULL};

static enum log_level threshold = LOG_INFO;
static bool writes_json;
static void (*observe)(enum log_level, const char *message);

void
log_set_level(enum log_level level)
{
    threshold = level;
}

enum log_level
log_get_level(void)
{
    return threshold;
}

bool
log_is_enabled(enum log_level level)
{
    return level >= threshold || (observe && level >= LOG_INFO);
}

bool
log_choose_level(const char *name)
{
    for (enum log_level level = 0; log_level_names[level]; level++) {
        if (!strcasecmp(name, log_level_names[level])) {
            threshold = level;
            return true;
        }
    }
    return false;
}

bool
log_choose_format(const char *name)
{
    writes_json = !strcasecmp(name, "json");
    return writes_json || !strcasecmp(name, "text");
}

void
log_observe(void (*observer)(enum log_level, const char *message))
{
    observe = observer;
}

const char *
log_format_time(char text[LOG_TIME_SIZE])
{
    struct timespec now;
    struct tm utc;
    clock_gettime(CLOCK_REALTIME, &now);
    size_t n =
        strftime(text, LOG_TIME_SIZE, "%FT%T", gmtime_r(&now.tv_sec, &utc));
    snprintf(text + n, LOG_TIME_SIZE - n, ".%03ldZ", now.tv_nsec / 1000000);
    return text;
}

static void
put_text(struct buffer *line, enum log_level level, const char *message,
         unsigned long suppressed)
{
    char now[LOG_TIME_SIZE];
    buffer_printf(line, "%s %s: %s", log_format_time(now),
                  log_level_names[level], message);
    if (suppressed) {
        buffer_printf(line, " (and %lu more like it)", suppressed);
    }
}

static void
put_json(struct buffer *line, enum log_level level, const char *message,
         unsigned long suppressed)
{
    char now[LOG_TIME_SIZE];
    buffer_printf(line, "{\"time\":\"%s\",\"level\":\"%s\",\"message\":\"",
                  log_format_time(now), log_level_names[level]);
    for (const char *c = message; *c; c++) {
        if (*c == '"' || *c == '\\') {
            buffer_put_u8(line, '\\');
        }
        buffer_put_u8(line, *c);
    }
    buffer_put_u8(line, '"');
    if (suppressed) {
        buffer_printf(line, ",\"suppressed\":%lu", suppressed);
    }
    buffer_put_u8(line, '}');
}

void
log_print_failure(const char *reason)
{
    struct buffer line = {0};
    if (writes_json) {
        log_write(LOG_ERROR, "%s", reason);
        return;
    }
    unicode_put_printable(&line, reason);
    fprintf(stderr, "halvisor: %s\n", buffer_string(&line));
    buffer_free(&line);
}

static void PRINTF_FORMAT(3, 0)
    write_line(enum log_level level, unsigned long suppressed,
               const char *format, va_list args)
{
    struct buffer line = {0};
    struct buffer message = {0};
    buffer_vprintf(&line, format, args);
    unicode_put_printable(&message, buffer_string(&line));

    if (level >= threshold) {
        line.size = 0;
        (writes_json ? put_json : put_text)(
            &line, level, buffer_string(&message), suppressed);
        buffer_put_u8(&line, '\n');
        fwrite(line.data, 1, line.size, stderr);
    }
    if (observe && level >= LOG_INFO) {
        observe(level, buffer_string(&message));
    }
    buffer_free(&message);
    buffer_free(&line);
}

/* Needs no loop, and suits any thread. */
static bool
format_has_room(const char *format, unsigned long *suppressed)
{
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static struct allowance {
        const char *format;
        int64_t spent;
        time_t updated;
        unsigned long suppressed;
    } allowances[MAX_FORMATS];
    struct timespec now;

    pthread_mutex_lock(&mutex);
    clock_gettime(CLOCK_MONOTONIC, &now);
    struct allowance *own = allowances;
    while (own->format && own->format != format &&
           own < &allowances[MAX_FORMATS - 1]) {
        own++;
    }
    int64_t earned = (now.tv_sec - own->updated) * FORMAT_LINES_PER_SECOND;
    own->format = format;
    own->spent = MAX(own->spent - earned, 0);
    own->updated = now.tv_sec;

    bool has_room = own->spent < FORMAT_BURST_LINES;
    own->spent += has_room;
    *suppressed = own->suppressed;
    own->suppressed = has_room ? 0 : own->suppressed + 1;
    pthread_mutex_unlock(&mutex);
    return has_room;
}

void
log_write(enum log_level level, const char *format, ...)
{
    unsigned long suppressed;
    if (log_is_enabled(level) && format_has_room(format, &suppressed)) {
        va_list args;
        va_start(args, format);
        write_line(level, suppressed, format, args);
        va_end(args);
    }
}

void
log_limited(struct log_limit *limit, enum log_level level, const char *format,
            ...)
{
    if (!log_is_enabled(level)) {
        return;
    }
    limit->rate.per_second = 1;
    limit->rate.burst = BURST_LINES;
    if (!rate_take(&limit->rate)) {
        limit->suppressed++;
        return;
    }
    va_list args;
    va_start(args, format);
    write_line(level, limit->suppressed, format, args);
    va_end(args);
    limit->suppressed = 0;
}
