#include "backends/docsis/terminal.h"

#include <poll.h>
#include <stdio.h>
#include <uv.h>

#include "core/openflow/socket.h"

/* How soon a cancellation is noticed, in ms. */
#define MOMENT 100

int64_t
terminal_clock(void)
{
    return (int64_t)(uv_hrtime() / 1000000);
}

static void
restart_time_limit(struct terminal *terminal)
{
    terminal->deadline = terminal_clock() + terminal->config->timeout;
}

static struct error *
check_time(const struct terminal *terminal)
{
    if (*terminal->cancelled) {
        return error_new(0, "cancelled");
    }
    if (terminal_clock() >= terminal->deadline) {
        return error_new(0, "no answer in time");
    }
    return NULL;
}

static bool
is_ready(const struct terminal *terminal, short events)
{
    return poll(&(struct pollfd){terminal->fd, events, 0}, 1, MOMENT) > 0;
}

struct error *
terminal_wait(struct terminal *terminal, short events)
{
    RETURN_IF_ERROR(check_time(terminal));
    is_ready(terminal, events);
    return NULL;
}

static struct error *
dial_one(struct terminal *terminal, const struct addrinfo *where)
{
    int fd = socket_dial(where);
    if (fd < 0) {
        return error_new(0, "%s", strerror(-fd));
    }
    terminal->fd = fd;
    restart_time_limit(terminal);

    struct error *error = NULL;
    while (!error && !is_ready(terminal, POLLOUT)) {
        error = check_time(terminal);
    }
    const char *failure = error ? NULL : socket_dial_failure(fd);
    if (failure) {
        error = error_new(0, "%s", failure);
    }
    if (error) {
        socket_close(fd);
    }
    return error;
}

static struct error *
dial(struct terminal *terminal)
{
    char service[8];
    snprintf(service, sizeof service, "%u", terminal->config->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    struct addrinfo *all;
    int code = getaddrinfo(terminal->config->host, service, &hints, &all);
    if (code) {
        return error_new(0, "%s", gai_strerror(code));
    }

    struct error *error = dial_one(terminal, all);
    for (const struct addrinfo *where = all->ai_next; where && error;
         where = where->ai_next) {
        error_free(error);
        error = dial_one(terminal, where);
    }
    freeaddrinfo(all);
    return error;
}

struct error *
terminal_open(const struct cli_config *config, const atomic_bool *cancelled,
              struct terminal **result)
{
    struct terminal *terminal = xzalloc(sizeof *terminal);
    terminal->ops = config->telnet ? &telnet_terminal : &ssh_terminal;
    terminal->config = config;
    terminal->cancelled = cancelled;

    struct error *error = dial(terminal);
    if (error) {
        free(terminal);
        return error_prefix(error, "cannot connect");
    }
    error = terminal->ops->start(terminal);
    if (error) {
        terminal_close(terminal);
        return error;
    }
    restart_time_limit(terminal);
    *result = terminal;
    return NULL;
}

void
terminal_close(struct terminal *terminal)
{
    if (terminal) {
        terminal->ops->close(terminal);
        socket_close(terminal->fd);
        free(terminal);
    }
}

struct error *
terminal_send(struct terminal *terminal, const char *text)
{
    restart_time_limit(terminal);
    RETURN_IF_ERROR(check_time(terminal));
    return terminal->ops->send(terminal, text);
}

struct error *
terminal_read(struct terminal *terminal, struct buffer *text)
{
    size_t size = text->size;
    for (;;) {
        RETURN_IF_ERROR(check_time(terminal));
        RETURN_IF_ERROR(terminal->ops->receive(terminal, text));
        if (text->size > size) {
            return NULL;
        }
        is_ready(terminal, POLLIN);
    }
}

struct error *
terminal_linger(struct terminal *terminal, struct buffer *text)
{
    size_t size = text->size;
    RETURN_IF_ERROR(terminal->ops->receive(terminal, text));
    if (text->size > size) {
        return NULL;
    }
    RETURN_IF_ERROR(terminal_wait(terminal, POLLIN));
    return terminal->ops->receive(terminal, text);
}
