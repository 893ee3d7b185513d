#include "proxy/netconf/server.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>
#include <uv.h>

#include "config/state_dir.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/openflow/socket.h"
#include "proxy/netconf/protocol.h"
#include "proxy/netconf/schema.h"
#include "proxy/netconf/seats.h"
#include "proxy/netconf/session.h"

/* With this many connections that are not sessions, new ones wait, and replace
 * any that has had its grace. */
#define MAX_STRANGERS 16
#define GRACE_MS 5000
#define PAUSE_MS 100

struct child {
    pid_t pid;
    int64_t started;
    bool dismissed;
    char peer[SOCKET_NAME_SIZE];
};

struct server {
    struct netconf_site site;
    ssh_bind bind;
    int listener;
    int signals;
    VECTOR(struct child) children; /* The oldest first. */
    int64_t paused_until;
    bool stopping;
};

/* Children. */

static void
dismiss(struct child *child)
{
    child->dismissed = true;
    kill(child->pid, SIGKILL);
}

static void
log_end(const struct child *child, int status)
{
    int number = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    if (number == SIGALRM) {
        LOG_LIMITED(LOG_WARNING, "%s: dropped, for taking too long",
                    child->peer);
    } else if (!number && WEXITSTATUS(status) == EXIT_NO_LOGIN) {
        LOG_LIMITED(LOG_WARNING, "%s: left without logging in", child->peer);
    } else if (status && number != SIGKILL) {
        LOG_LIMITED(LOG_ERROR, "%s: its process failed, with %s %d",
                    child->peer, number ? "signal" : "status",
                    number ? number : WEXITSTATUS(status));
    }
}

static void
reap(struct server *server, int options)
{
    size_t n_left = 0;
    VECTOR_FOR_EACH (child, &server->children) {
        int status;
        if (waitpid(child->pid, &status, options) == child->pid) {
            log_end(child, status);
        } else {
            server->children.items[n_left++] = *child;
        }
    }
    server->children.n = n_left;
}

static void
end_all(struct server *server)
{
    VECTOR_FOR_EACH (child, &server->children) {
        dismiss(child);
    }
    reap(server, 0);
}

static _Noreturn void
become_child(struct server *server, pid_t parent, int fd, const char *peer)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent) {
        _exit(EXIT_SUCCESS);
    }
    close(server->listener);
    close(server->signals);
    sigset_t only_hangup;
    sigemptyset(&only_hangup);
    sigaddset(&only_hangup, SIGHUP);
    sigprocmask(SIG_SETMASK, &only_hangup, NULL);
    exit(netconf_session_run(&server->site, server->bind, fd, peer));
}

/* Returns false if a new connection must wait. */
static bool
make_room(struct server *server)
{
    struct child *oldest = NULL;
    size_t n_strangers = 0;
    VECTOR_FOR_EACH (child, &server->children) {
        if (!child->dismissed &&
            !seats_has_session(server->site.seats, child->pid)) {
            oldest = oldest ? oldest : child;
            n_strangers++;
        }
    }
    if (n_strangers < MAX_STRANGERS) {
        return true;
    }
    if (time_now() - oldest->started < GRACE_MS) {
        return false;
    }
    LOG_LIMITED(LOG_WARNING, "%s: dropped, to make room", oldest->peer);
    dismiss(oldest);
    return true;
}

static void
admit(struct server *server)
{
    int fd = make_room(server) ? socket_accept(server->listener) : -EBUSY;
    if (fd < 0) {
        server->paused_until = time_now() + PAUSE_MS;
        return;
    }
    struct child child = {.started = time_now()};
    socket_peer_name(fd, "tcp", child.peer);
    pid_t parent = getpid();
    child.pid = fork();
    if (!child.pid) {
        become_child(server, parent, fd, child.peer);
    } else if (child.pid < 0) {
        LOG_LIMITED(LOG_ERROR, "%s: fork: %s", child.peer, strerror(errno));
    } else {
        VECTOR_PUSH(&server->children, child);
    }
    close(fd);
}

/* Reloading. */

static bool
still_grants(const struct netconf_config *config,
             const struct netconf_user *old, const struct netconf_key *old_key)
{
    VECTOR_FOR_EACH (user, &config->users) {
        VECTOR_FOR_EACH (key, &user->keys) {
            if (!strcmp(user->name, old->name) &&
                !strcmp(key->base64, old_key->base64)) {
                return old->read_only || !user->read_only;
            }
        }
    }
    return false;
}

static bool
revokes(const struct netconf_config *next, const struct netconf_config *old)
{
    VECTOR_FOR_EACH (user, &old->users) {
        VECTOR_FOR_EACH (key, &user->keys) {
            if (!still_grants(next, user, key)) {
                return true;
            }
        }
    }
    return false;
}

static void
reload(struct server *server)
{
    struct netconf_config *old = server->site.config;
    struct netconf_config *next;
    struct error *error = netconf_config_load(server->site.path, &next);
    if (error) {
        log_write(LOG_ERROR, "nothing has changed: %s", error->reason);
        error_free(error);
        return;
    }
    if (strcmp(next->listen.text, old->listen.text) != 0 ||
        strcmp(next->host_key ? next->host_key : "",
               old->host_key ? old->host_key : "") != 0) {
        log_write(LOG_WARNING, "a new listen or host_key needs a restart");
    }
    if (revokes(next, old)) {
        log_write(LOG_INFO, "a right has been withdrawn, so all sessions end");
        end_all(server);
    }
    struct netconf_config was = *old;
    old->users = next->users;
    next->users = was.users;
    netconf_config_free(next);
    log_write(LOG_INFO, "reloaded the users");
}

/* The loop. */

static void
take_signal(struct server *server)
{
    struct signalfd_siginfo info;
    if (read(server->signals, &info, sizeof info) != sizeof info) {
        return;
    }
    if (info.ssi_signo == SIGCHLD) {
        reap(server, WNOHANG);
    } else if (info.ssi_signo == SIGHUP) {
        reload(server);
    } else {
        server->stopping = true;
    }
}

static void
serve(struct server *server)
{
    while (!server->stopping) {
        bool paused = time_now() < server->paused_until;
        struct pollfd fds[] = {
            {.fd = server->signals, .events = POLLIN},
            {.fd = paused ? -1 : server->listener, .events = POLLIN},
        };
        poll(fds, ARRAY_SIZE(fds), paused ? PAUSE_MS : -1);
        uv_update_time(uv_default_loop());
        if (fds[0].revents) {
            take_signal(server);
        } else if (fds[1].revents) {
            admit(server);
        }
    }
    end_all(server);
}

static struct error *
catch_signals(int *fd)
{
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGALRM, SIG_DFL);
    (void)signal(SIGCHLD, SIG_DFL);
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGHUP);
    sigaddset(&set, SIGCHLD);
    sigprocmask(SIG_BLOCK, &set, NULL);
    *fd = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
    return *fd < 0 ? error_new(0, "signalfd: %s", strerror(errno)) : NULL;
}

static struct error *
listen_on(const struct address *address, int *fd)
{
    char port[sizeof "65535"];
    snprintf(port, sizeof port, "%u", address->port);
    struct addrinfo *found;
    int failure =
        getaddrinfo(address->host, port,
                    &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (failure) {
        return error_new(0, "%s: %s", address->text, gai_strerror(failure));
    }
    const struct addrinfo *ipv4 = found;
    while (ipv4 && ipv4->ai_family != AF_INET) {
        ipv4 = ipv4->ai_next;
    }
    *fd = socket_listen(ipv4 ? ipv4 : found);
    freeaddrinfo(found);
    if (*fd >= 0) {
        return NULL;
    }
    return error_new(0, "cannot listen on %s: %s%s", address->text,
                     strerror(-*fd),
                     *fd == -EACCES ? "; a port below 1024 needs "
                                      "CAP_NET_BIND_SERVICE"
                                    : "");
}

static struct error *
open_and_serve(struct server *server)
{
    struct netconf_site *site = &server->site;
    RETURN_IF_ERROR(catch_signals(&server->signals));
    RETURN_IF_ERROR(netconf_config_load(site->path, &site->config));
    RETURN_IF_ERROR(state_dir_find(site->path, &site->state_dir));
    RETURN_IF_ERROR(listen_on(&site->config->listen, &server->listener));
    RETURN_IF_ERROR(
        transport_prepare(site->config, site->state_dir, &server->bind));
    RETURN_IF_ERROR(seats_open(&site->seats));
    log_write(LOG_INFO, "halvisor-netconf is running, on %s",
              site->config->listen.text);
    serve(server);
    return NULL;
}

struct error *
netconf_server_run(const char *path)
{
    struct server server = {.site.path = path};
    RETURN_IF_ERROR(schema_load(&server.site.context));
    struct error *error = protocol_init(&server.site);
    error = error ? error : open_and_serve(&server);

    VECTOR_FREE(&server.children);
    ssh_bind_free(server.bind);
    free(server.site.state_dir);
    netconf_config_free(server.site.config);
    protocol_exit(&server.site);
    ly_ctx_destroy(server.site.context);
    return error;
}
