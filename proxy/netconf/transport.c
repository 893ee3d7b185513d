#include "proxy/netconf/transport.h"

#include <libssh/callbacks.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#define MAX_REFUSED_KEYS 20
#define READ_SIZE 65536
#define WRITE_SIZE 32768
#define STALL_SECONDS 60
#define PARTING_SECONDS 5

struct transport {
    const struct netconf_config *config;
    ssh_session ssh;
    ssh_channel channel;
    struct ssh_server_callbacks_struct server_callbacks;
    struct ssh_channel_callbacks_struct channel_callbacks;

    const struct netconf_user *user;
    unsigned n_refused;
    bool has_subsystem;
};

static bool
has_key(const struct netconf_user *user, ssh_key offered)
{
    bool found = false;
    VECTOR_FOR_EACH (written, &user->keys) {
        ssh_key key;
        if (!ssh_pki_import_pubkey_base64(
                written->base64, ssh_key_type_from_name(written->type), &key)) {
            found |= !ssh_key_cmp(key, offered, SSH_KEY_CMP_PUBLIC);
            ssh_key_free(key);
        }
    }
    return found;
}

/* A client may ask whether a key would do, before it signs with it. */
static int
on_public_key(ssh_session ssh, const char *name, ssh_key key, char signature,
              void *context)
{
    struct transport *transport = context;
    bool is_signed = signature == SSH_PUBLICKEY_STATE_VALID;
    bool may_try = !transport->user &&
                   transport->n_refused < MAX_REFUSED_KEYS &&
                   (is_signed || signature == SSH_PUBLICKEY_STATE_NONE);
    VECTOR_FOR_EACH (user, &transport->config->users) {
        if (may_try && !strcmp(user->name, name) && has_key(user, key)) {
            transport->user = is_signed ? user : NULL;
            return SSH_AUTH_SUCCESS;
        }
    }
    transport->n_refused++;
    return SSH_AUTH_DENIED;
}

static int
on_subsystem(ssh_session ssh, ssh_channel channel, const char *name,
             void *context)
{
    struct transport *transport = context;
    if (transport->has_subsystem || strcmp(name, "netconf") != 0) {
        return 1;
    }
    transport->has_subsystem = true;
    return 0;
}

static ssh_channel
on_channel(ssh_session ssh, void *context)
{
    struct transport *transport = context;
    if (!transport->user || transport->channel) {
        return NULL;
    }
    transport->channel = ssh_channel_new(ssh);
    if (transport->channel) {
        ssh_set_channel_callbacks(transport->channel,
                                  &transport->channel_callbacks);
    }
    return transport->channel;
}

static bool
log_in(struct transport *transport)
{
    ssh_set_server_callbacks(transport->ssh, &transport->server_callbacks);
    ssh_set_auth_methods(transport->ssh, SSH_AUTH_METHOD_PUBLICKEY);
    if (ssh_handle_key_exchange(transport->ssh)) {
        return false;
    }
    ssh_event event = ssh_event_new();
    bool going = event && !ssh_event_add_session(event, transport->ssh);
    while (going && !transport->has_subsystem) {
        going = transport->n_refused < MAX_REFUSED_KEYS &&
                ssh_event_dopoll(event, -1) != SSH_ERROR &&
                ssh_is_connected(transport->ssh);
    }
    ssh_event_remove_session(event, transport->ssh);
    ssh_event_free(event);
    return going;
}

struct transport *
transport_accept(ssh_bind bind, int fd, const struct netconf_config *config)
{
    struct transport *transport = xmalloc(sizeof *transport);
    *transport = (struct transport){
        .config = config,
        .ssh = ssh_new(),
        .server_callbacks = {.userdata = transport,
                             .auth_pubkey_function = on_public_key,
                             .channel_open_request_session_function =
                                 on_channel},
        .channel_callbacks = {.userdata = transport,
                              .channel_subsystem_request_function =
                                  on_subsystem},
    };
    if (!transport->ssh) {
        out_of_memory();
    }
    ssh_callbacks_init(&transport->server_callbacks);
    ssh_callbacks_init(&transport->channel_callbacks);

    /* A little compressed input can be a lot. */
    ssh_options_set(transport->ssh, SSH_OPTIONS_COMPRESSION, "none");
    if (ssh_bind_accept_fd(bind, transport->ssh, fd) || !log_in(transport)) {
        ssh_free(transport->ssh);
        free(transport);
        return NULL;
    }
    return transport;
}

const struct netconf_user *
transport_user(const struct transport *transport)
{
    return transport->user;
}

/* Closing with input unread would reset the connection, and the client could
 * lose the last reply. */
static void
wait_for_hangup(int fd)
{
    char unread[BUFSIZ];
    while (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, -1) > 0 &&
           read(fd, unread, sizeof unread) > 0) {
    }
}

void
transport_close(struct transport *transport, const char *complaint)
{
    ssh_channel channel = transport->channel;
    alarm(PARTING_SECONDS);
    if (ssh_channel_is_open(channel)) {
        if (complaint) {
            char *line = xasprintf("halvisor-netconf: %s\n", complaint);
            ssh_channel_write_stderr(channel, line, strlen(line));
            free(line);
        }
        ssh_channel_request_send_exit_status(channel, complaint != NULL);
        ssh_channel_close(channel);
        ssh_blocking_flush(transport->ssh, -1);
        wait_for_hangup(ssh_get_fd(transport->ssh));
    }
    ssh_free(transport->ssh);
    free(transport);
    alarm(0);
}

/* Takes all that libssh holds, which lets the client send more at each read. */
bool
transport_read(struct transport *transport, struct buffer *input)
{
    int waiting = ssh_channel_poll(transport->channel, false);
    size_t size = MAX(waiting, READ_SIZE);
    buffer_reserve(input, size + 1);
    int n = ssh_channel_read_timeout(
        transport->channel, input->data + input->size, size, false, -1);
    input->size += MAX(n, 0);
    return n > 0;
}

/* The alarm ends the process if the client stops reading. */
bool
transport_write(struct transport *transport, const void *data, size_t size)
{
    unsigned earlier = alarm(0);
    int n = 0;
    for (size_t done = 0; done < size && n >= 0; done += n) {
        alarm(earlier ? earlier : STALL_SECONDS);
        n = ssh_channel_write(transport->channel, (const char *)data + done,
                              MIN(size - done, WRITE_SIZE));
    }
    alarm(earlier);
    return n >= 0;
}
