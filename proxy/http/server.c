#include <errno.h>
#include <stdio.h>
#include <uv.h>

#include "config/http.h"
#include "config/reader.h"
#include "core/base/log.h"
#include "core/openflow/socket.h"
#include "proxy/http/http.h"
#include "proxy/http/private.h"

#define MAX_CONNECTIONS 64U
#define MAX_CONNECTIONS_PER_PEER 32U
#define MAX_PEM_SIZE (1 << 20)

/* What takes a new listener when it changes. */
struct http_settings {
    struct address address;
    char *key, *certificate; /* As PEM; NULL without TLS. */
};

struct http_listener {
    struct http_site site;
    struct MHD_Daemon *daemon;
    uv_poll_t poll;
};

static struct {
    struct follower follower;
    struct proxy *proxy;
    struct http_settings settings;
    char *token;
    struct http_listener *listener; /* NULL while it is off. */
} server;

/* The library on our loop. */

static void
take_turn(struct timer *timer)
{
    struct http_listener *listener =
        CONTAINER_OF(timer, struct http_listener, site.turn);
    MHD_UNSIGNED_LONG_LONG delay;
    timer_stop(timer);
    MHD_run(listener->daemon);
    if (!timer_is_running(timer) &&
        MHD_get_timeout(listener->daemon, &delay) == MHD_YES) {
        timer_start(timer, (int64_t)MIN(delay, HTTP_IDLE_SECONDS * 1000),
                    take_turn);
    }
}

static void
on_ready(uv_poll_t *poll, int status, int events)
{
    take_turn(&CONTAINER_OF(poll, struct http_listener, poll)->site.turn);
}

void
http_site_wake(struct http_site *site)
{
    timer_start(&site->turn, 0, take_turn);
}

/* The listener. */

static struct error *
bind_address(const struct address *address, int *fd)
{
    const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_PASSIVE,
                                   .ai_socktype = SOCK_STREAM};
    struct addrinfo *found;
    char port[sizeof "65535"];
    snprintf(port, sizeof port, "%d", address->port);
    int status = getaddrinfo(address->host, port, &hints, &found);
    if (status) {
        return error_new(0, "%s: %s", address->text, gai_strerror(status));
    }
    *fd = socket_listen(found);
    freeaddrinfo(found);
    return *fd < 0 ? error_new(0, "cannot listen on %s: %s", address->text,
                               strerror(-*fd))
                   : NULL;
}

static struct MHD_Daemon *
start_daemon(const struct http_settings *settings, int fd,
             struct http_site *site)
{
    struct MHD_OptionItem tls[] = {
        {MHD_OPTION_HTTPS_MEM_KEY, 0, settings->key},
        {MHD_OPTION_HTTPS_MEM_CERT, 0, settings->certificate},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"},
        {MHD_OPTION_END, 0, NULL},
    };
    unsigned flags = MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME |
                     (settings->key ? MHD_USE_TLS : 0);
    return MHD_start_daemon(
        flags, 0, NULL, NULL, http_on_request, site, MHD_OPTION_LISTEN_SOCKET,
        fd, MHD_OPTION_NOTIFY_COMPLETED, http_on_completed, site,
        MHD_OPTION_NOTIFY_CONNECTION, http_on_connection, site,
        MHD_OPTION_CONNECTION_LIMIT, MAX_CONNECTIONS,
        MHD_OPTION_PER_IP_CONNECTION_LIMIT, MAX_CONNECTIONS_PER_PEER,
        MHD_OPTION_CONNECTION_TIMEOUT, HTTP_IDLE_SECONDS, MHD_OPTION_ARRAY,
        settings->key ? tls : &tls[ARRAY_SIZE(tls) - 1], MHD_OPTION_END);
}

static struct error *
open_listener(const struct http_settings *settings)
{
    int fd = -1;
    RETURN_IF_ERROR(bind_address(&settings->address, &fd));
    struct http_listener *listener = xzalloc(sizeof *listener);
    listener->site.proxy = server.proxy;
    listener->site.token = server.token;
    list_init(&listener->site.exchanges);
    listener->daemon = start_daemon(settings, fd, &listener->site);
    if (!listener->daemon) {
        socket_close(fd); /* Harmless if the library has done so. */
        free(listener);
        return error_new(0, "cannot serve on %s%s", settings->address.text,
                         settings->key ? " with that key and certificate" : "");
    }

    uv_poll_init(uv_default_loop(), &listener->poll,
                 MHD_get_daemon_info(listener->daemon, MHD_DAEMON_INFO_EPOLL_FD)
                     ->epoll_fd);
    uv_poll_start(&listener->poll, UV_READABLE, on_ready);
    http_site_wake(&listener->site);
    server.listener = listener;
    log_write(LOG_INFO, "http: serving on %s", settings->address.text);
    return NULL;
}

static void
on_closed(uv_handle_t *handle)
{
    free(CONTAINER_OF(handle, struct http_listener, poll));
}

static void
close_listener(void)
{
    struct http_listener *listener = server.listener;
    if (listener) {
        http_exchanges_abort(&listener->site);
        uv_close((uv_handle_t *)&listener->poll, on_closed);
        MHD_stop_daemon(listener->daemon);
        timer_stop(&listener->site.turn);
        server.listener = NULL;
    }
}

/* Settings. */

static struct error *
read_pem(const char *path, char **text)
{
    FILE *file = fopen(path, "re");
    if (!file) {
        return error_new(0, "%s: %s", path, strerror(errno));
    }
    char *all = xzalloc(MAX_PEM_SIZE + 1);
    size_t size = fread(all, 1, MAX_PEM_SIZE, file);
    fclose(file);
    *text = xmemdup(all, size + 1);
    secret_free(all);
    return NULL;
}

static struct error *
read_settings(const struct config *config, struct http_settings *settings)
{
    settings->address = *config->http->listen;
    if (settings->address.tls) {
        RETURN_IF_ERROR(read_pem(config->tls->key, &settings->key));
        return read_pem(config->tls->certificate, &settings->certificate);
    }
    return NULL;
}

static void
free_settings(struct http_settings *settings)
{
    secret_free(settings->key);
    free(settings->certificate);
    *settings = (struct http_settings){0};
}

static bool
is_same_text(const char *a, const char *b)
{
    return a && b ? !strcmp(a, b) : a == b;
}

static bool
settings_are_equal(const struct http_settings *a, const struct http_settings *b)
{
    return !strcmp(a->address.text, b->address.text) &&
           is_same_text(a->key, b->key) &&
           is_same_text(a->certificate, b->certificate);
}

/* The old listener goes first, since the new one may need its port. On success
 * the old settings pass to the caller. */
static struct error *
move_listener(struct http_settings *settings)
{
    bool was_on = server.listener;
    close_listener();
    struct error *error = open_listener(settings);
    if (!error) {
        struct http_settings old = server.settings;
        server.settings = *settings;
        *settings = old;
    } else if (was_on) {
        struct error *loss = open_listener(&server.settings);
        if (loss) {
            log_write(LOG_ERROR, "http: %s", loss->reason);
            error_free(loss);
        }
    }
    return error;
}

static void
set_token(const char *token)
{
    secret_free(server.token);
    server.token = token ? xstrdup(token) : NULL;
    if (server.listener) {
        server.listener->site.token = server.token;
    }
}

static void
turn_off(void)
{
    close_listener();
    free_settings(&server.settings);
    set_token(NULL);
}

static struct error *
follow(struct follower *follower, const struct config *config)
{
    if (!config->http) {
        turn_off();
        return NULL;
    }
    struct http_settings settings = {0};
    struct error *error = read_settings(config, &settings);
    if (!error &&
        !(server.listener && settings_are_equal(&settings, &server.settings))) {
        error = move_listener(&settings);
    }
    if (!error) {
        set_token(config->http->token);
    }
    free_settings(&settings);
    return error_prefix(error, "http");
}

struct error *
http_start(struct proxy *proxy)
{
    server.proxy = proxy;
    server.follower.follow = follow;
    proxy_add_follower(proxy, &server.follower);
    return follow(&server.follower, proxy_config(proxy));
}

void
http_stop(void)
{
    if (server.proxy) {
        list_remove(&server.follower.node);
        turn_off();
        server.proxy = NULL;
    }
}
