/* A terminal over SSH. libssh is kept from waiting by itself, so that our time
 * limit and cancellation hold. */

/* Leaves out its old names, of which buffer_free() is ours too. */
#define LIBSSH_LEGACY_0_4

#include <fcntl.h>
#include <libssh/libssh.h>
#include <poll.h>

#include "backends/docsis/terminal.h"

/* All that IOS 12 has, behind the better ones. */
#define OLD_KEY_EXCHANGES                                                      \
    "ecdh-sha2-nistp256,diffie-hellman-group14-sha256,"                        \
    "diffie-hellman-group14-sha1,diffie-hellman-group1-sha1"
#define OLD_CIPHERS "aes256-ctr,aes128-ctr,aes256-cbc,aes128-cbc,3des-cbc"
#define OLD_MACS "hmac-sha2-256,hmac-sha1"

#define MAX_QUESTION_ROUNDS 4
#define MAX_READ 4096

struct link {
    ssh_session session;
    ssh_channel channel;
};

static struct error *
failure(const struct link *link, const char *step)
{
    const char *reason = ssh_get_error(link->session);
    return error_new(0, "%s: %s", step, *reason ? reason : "connection closed");
}

/* Repeats 'CALL' for as long as it gives 'AGAIN', and keeps its result. */
#define FINISH(TERMINAL, RESULT, AGAIN, CALL)                                  \
    while (((RESULT) = (CALL)) == (AGAIN)) {                                   \
        RETURN_IF_ERROR(terminal_wait(TERMINAL, POLLIN));                      \
    }

static const char *
host_key_algorithms(const struct cli_config *config)
{
    if (strcmp(config->host_key_type, "ssh-rsa") != 0) {
        return config->host_key_type;
    }
    return config->old_algorithms ? "rsa-sha2-512,rsa-sha2-256,ssh-rsa"
                                  : "rsa-sha2-512,rsa-sha2-256";
}

static struct error *
set_options(const struct link *link, const struct cli_config *config)
{
    const struct {
        const void *value;
        enum ssh_options_e option;
        bool old;
    } settings[] = {
        {config->host, SSH_OPTIONS_HOST, false},
        {config->user, SSH_OPTIONS_USER, false},
        {&(bool){false}, SSH_OPTIONS_PROCESS_CONFIG, false},
        {host_key_algorithms(config), SSH_OPTIONS_HOSTKEYS, false},
        {OLD_KEY_EXCHANGES, SSH_OPTIONS_KEY_EXCHANGE, true},
        {OLD_CIPHERS, SSH_OPTIONS_CIPHERS_C_S, true},
        {OLD_CIPHERS, SSH_OPTIONS_CIPHERS_S_C, true},
        {OLD_MACS, SSH_OPTIONS_HMAC_C_S, true},
        {OLD_MACS, SSH_OPTIONS_HMAC_S_C, true},
    };
    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        if ((!settings[i].old || config->old_algorithms) &&
            ssh_options_set(link->session, settings[i].option,
                            settings[i].value)) {
            return failure(link, "SSH options");
        }
    }
    ssh_set_blocking(link->session, false);
    return NULL;
}

static struct error *
wrong_key(ssh_key key)
{
    unsigned char *hash = NULL;
    size_t size = 0;
    char *print = NULL;
    if (!ssh_get_publickey_hash(key, SSH_PUBLICKEY_HASH_SHA256, &hash, &size)) {
        print = ssh_get_fingerprint_hash(SSH_PUBLICKEY_HASH_SHA256, hash, size);
    }
    struct error *error =
        error_new(0, "its host key, %s, is not the one in \"host_key\"",
                  print ? print : "unreadable");
    ssh_string_free_char(print);
    ssh_clean_pubkey_hash(&hash);
    return error;
}

static struct error *
check_host_key(const struct link *link, const struct cli_config *config)
{
    ssh_key shown = NULL;
    if (ssh_get_server_publickey(link->session, &shown)) {
        return failure(link, "host key");
    }
    char *text = NULL;
    bool same = !ssh_pki_export_pubkey_base64(shown, &text) &&
                !strcmp(text, config->host_key);
    struct error *error = same ? NULL : wrong_key(shown);
    ssh_string_free_char(text);
    ssh_key_free(shown);
    return error;
}

/* Behind a TACACS server, IOS may take the password this way only. */
static struct error *
answer_questions(struct terminal *terminal, int *result)
{
    ssh_session session = ((struct link *)terminal->state)->session;
    for (int round = 0; round < MAX_QUESTION_ROUNDS; round++) {
        FINISH(terminal, *result, SSH_AUTH_AGAIN,
               ssh_userauth_kbdint(session, NULL, NULL));
        if (*result != SSH_AUTH_INFO) {
            break;
        }
        int n = ssh_userauth_kbdint_getnprompts(session);
        if (n && (round || n > 1 ||
                  ssh_userauth_kbdint_setanswer(session, 0,
                                                terminal->config->password))) {
            break;
        }
    }
    return NULL;
}

static struct error *
authenticate(struct terminal *terminal)
{
    const struct link *link = terminal->state;
    int result;
    FINISH(terminal, result, SSH_AUTH_AGAIN,
           ssh_userauth_none(link->session, NULL));
    if (result == SSH_AUTH_DENIED) {
        if (ssh_userauth_list(link->session, NULL) & SSH_AUTH_METHOD_PASSWORD) {
            FINISH(terminal, result, SSH_AUTH_AGAIN,
                   ssh_userauth_password(link->session, NULL,
                                         terminal->config->password));
        } else {
            RETURN_IF_ERROR(answer_questions(terminal, &result));
        }
    }
    if (result == SSH_AUTH_ERROR) {
        return failure(link, "SSH login");
    }
    return result == SSH_AUTH_SUCCESS
               ? NULL
               : error_new(0, "the user name or password was refused");
}

static struct error *
open_shell(struct terminal *terminal)
{
    struct link *link = terminal->state;
    int (*const steps[])(ssh_channel) = {ssh_channel_open_session,
                                         ssh_channel_request_pty,
                                         ssh_channel_request_shell};
    link->channel = ssh_channel_new(link->session);
    int result = link->channel ? SSH_OK : SSH_ERROR;
    for (size_t i = 0; i < ARRAY_SIZE(steps) && result == SSH_OK; i++) {
        FINISH(terminal, result, SSH_AGAIN, steps[i](link->channel));
    }
    return result == SSH_OK ? NULL : failure(link, "SSH shell");
}

static struct error *
start(struct terminal *terminal)
{
    struct link *link = terminal->state = xzalloc(sizeof *link);
    link->session = ssh_new();
    if (!link->session) {
        return error_new(0, "cannot make an SSH session");
    }
    RETURN_IF_ERROR(set_options(link, terminal->config));

    /* A copy, since libssh closes its socket when it sees fit. */
    int fd = fcntl(terminal->fd, F_DUPFD_CLOEXEC, 0);
    if (fd < 0 || ssh_options_set(link->session, SSH_OPTIONS_FD, &fd)) {
        return error_new(0, "cannot give the socket to libssh");
    }
    int result;
    FINISH(terminal, result, SSH_AGAIN, ssh_connect(link->session));
    if (result != SSH_OK) {
        return failure(link, "SSH handshake");
    }
    RETURN_IF_ERROR(check_host_key(link, terminal->config));
    RETURN_IF_ERROR(authenticate(terminal));
    return open_shell(terminal);
}

static struct error *
receive_text(struct terminal *terminal, struct buffer *text)
{
    const struct link *link = terminal->state;
    uint8_t data[MAX_READ];
    int size = ssh_channel_read_nonblocking(link->channel, data, MAX_READ, 0);
    if (size > 0) {
        buffer_put(text, data, size);
    } else if (size == SSH_ERROR || ssh_channel_is_eof(link->channel) ||
               !ssh_is_connected(link->session)) {
        return failure(link, "SSH");
    }
    return NULL;
}

static struct error *
send_text(struct terminal *terminal, const char *text)
{
    const struct link *link = terminal->state;
    while (*text) {
        int size = ssh_channel_write(link->channel, text, strlen(text));
        if (size == SSH_ERROR) {
            return failure(link, "SSH");
        }
        if (size > 0) {
            text += size;
        } else {
            RETURN_IF_ERROR(terminal_wait(terminal, POLLIN));
        }
    }
    return NULL;
}

static void
stop(struct terminal *terminal)
{
    struct link *link = terminal->state;
    ssh_free(link->session); /* And its channel. */
    free(link);

    /* libssh made its copy of the socket blocking, and so ours as well. */
    fcntl(terminal->fd, F_SETFL, O_NONBLOCK);
}

const struct terminal_ops ssh_terminal = {start, receive_text, send_text, stop};
