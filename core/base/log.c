#include "core/base/log.h"

#include <stdio.h>
#include <time.h>

#include "core/base/buffer.h"

#define BURST_LINES 50

static enum log_level threshold = LOG_INFO;

void
log_set_level(enum log_level level)
{
    threshold = level;
}

bool
log_is_enabled(enum log_level level)
{
    return level >= threshold;
}

static void
put_timestamp(struct buffer *line)
{
    struct timespec now;
    struct tm utc;
    char text[32];
    clock_gettime(CLOCK_REALTIME, &now);
    strftime(text, sizeof text, "%FT%T", gmtime_r(&now.tv_sec, &utc));
    buffer_printf(line, "%s.%03ldZ", text, now.tv_nsec / 1000000);
}

static void
put_escaped(struct buffer *line, const char *text)
{
    for (const uint8_t *byte = (const uint8_t *)text; *byte; byte++) {
        if (*byte < ' ' || *byte == 0x7f) {
            buffer_printf(line, "\\x%02x", *byte);
        } else {
            buffer_put_u8(line, *byte);
        }
    }
}

void
log_print_failure(const char *reason)
{
    struct buffer line = {0};
    put_escaped(&line, reason);
    fprintf(stderr, "halvisor: %s\n", buffer_string(&line));
    buffer_free(&line);
}

static void PRINTF_FORMAT(3, 0)
    write_line(enum log_level level, unsigned long suppressed,
               const char *format, va_list args)
{
    static const char *const names[] = {"debug", "info", "warning", "error"};
    struct buffer text = {0};
    struct buffer line = {0};

    buffer_vprintf(&text, format, args);
    put_timestamp(&line);
    buffer_printf(&line, " %s: ", names[level]);
    put_escaped(&line, buffer_string(&text));
    if (suppressed) {
        buffer_printf(&line, " (and %lu more like it)", suppressed);
    }
    buffer_put_u8(&line, '\n');
    fwrite(line.data, 1, line.size, stderr);

    buffer_free(&text);
    buffer_free(&line);
}

void
log_write(enum log_level level, const char *format, ...)
{
    if (log_is_enabled(level)) {
        va_list args;
        va_start(args, format);
        write_line(level, 0, format, args);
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
