/* A "cli" section. What it has is typed at a device, so nothing in it may be
 * able to end a line or add a word. */
#include <ctype.h>

#include "config/reader.h"
#include "core/base/timer.h"

#define SSH_PORT 22
#define TELNET_PORT 23
#define DEFAULT_TIMEOUT (20 * MS_PER_SECOND)
#define MIN_TIMEOUT 100
#define MAX_TIMEOUT (600 * MS_PER_SECOND)
#define MAX_INTERFACE_LENGTH 48

#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
#define BLANKS " \t"
#define DIGITS "0123456789"

static struct error *
check_typable(const struct node *node, const char *text)
{
    for (const char *c = text; c && *c; c++) {
        if (iscntrl((unsigned char)*c)) {
            return node_error(node, "must have no control character");
        }
    }
    return NULL;
}

static struct error *
read_password(const struct reader *reader, const struct node *node, char **text)
{
    RETURN_IF_ERROR(read_secret(reader, node, text));
    return check_typable(node, *text);
}

static struct error *
read_login(const struct reader *reader, const struct node *node,
           struct cli_config *cli)
{
    const struct node *user = MEMBER(node, "user");
    const char *name = NULL;
    if (!cli->telnet) {
        RETURN_IF_ERROR(node_require(user));
    }
    RETURN_IF_ERROR(node_string(user, &name));
    RETURN_IF_ERROR(check_typable(user, name));
    cli->user = name ? xstrdup(name) : NULL;

    RETURN_IF_ERROR(node_require(MEMBER(node, "password")));
    RETURN_IF_ERROR(
        read_password(reader, MEMBER(node, "password"), &cli->password));
    return read_password(reader, MEMBER(node, "enable_password"),
                         &cli->enable_password);
}

static struct error *
read_interface(const struct node *node, struct cli_config *cli)
{
    char text[WORD_SIZE] = "";
    RETURN_IF_ERROR(node_require(node));
    RETURN_IF_ERROR(node_word(node, text));
    int n_letters = (int)strspn(text, LETTERS "-");
    const char *numbers = text + n_letters + (text[n_letters] == ' ');
    if (!n_letters || !isdigit((unsigned char)*numbers) ||
        numbers[strspn(numbers, DIGITS "/")] ||
        strlen(text) > MAX_INTERFACE_LENGTH) {
        return node_error(node, "must be a name such as GigabitEthernet0/1");
    }
    cli->interface = xasprintf("%.*s%s", n_letters, text, numbers);
    return NULL;
}

static struct error *
read_host_key(const struct node *node, struct cli_config *cli)
{
    const char *text = "";
    RETURN_IF_ERROR(node_require(node));
    RETURN_IF_ERROR(node_string(node, &text));
    text += strspn(text, BLANKS);
    int n_type = (int)strcspn(text, BLANKS);
    const char *key = text + n_type + strspn(text + n_type, BLANKS);
    int n_key = (int)strspn(key, LETTERS DIGITS "+/=");
    cli->host_key_type = xasprintf("%.*s", n_type, text);
    cli->host_key = xasprintf("%.*s", n_key, key);

    if (!is_among(cli->host_key_type,
                  NAMES("ssh-rsa", "ssh-ed25519", "ecdsa-sha2-nistp256",
                        "ecdsa-sha2-nistp384", "ecdsa-sha2-nistp521")) ||
        !n_key || n_key % 4 || !strchr(BLANKS, key[n_key])) {
        return node_error(node, "must be a public key as OpenSSH writes it, "
                                "such as \"ssh-rsa AAAA...\"");
    }
    return NULL;
}

static struct error *
read_protocol(const struct node *node, struct cli_config *cli)
{
    const struct node *protocol = MEMBER(node, "protocol");
    const char *name = "ssh";
    size_t index = 0;
    RETURN_IF_ERROR(node_string(protocol, &name));
    RETURN_IF_ERROR(
        node_blame(protocol, choose_name("protocol", name,
                                         NAMES("ssh", "telnet"), &index)));
    cli->telnet = index;

    uint32_t port = cli->telnet ? TELNET_PORT : SSH_PORT;
    RETURN_IF_ERROR(node_number(MEMBER(node, "port"), 1, UINT16_MAX, &port));
    cli->port = port;

    const struct node *key = MEMBER(node, "host_key");
    const struct node *old = MEMBER(node, "old_algorithms");
    if (cli->telnet) {
        return key->json || old->json
                   ? node_error(key->json ? key : old, "is for SSH only")
                   : NULL;
    }
    RETURN_IF_ERROR(node_bool(old, &cli->old_algorithms));
    return read_host_key(key, cli);
}

struct error *
read_cli(const struct reader *reader, const struct node *node, const char *host,
         struct cli_config *cli)
{
    RETURN_IF_ERROR(node_object(
        node,
        NAMES("protocol", "host", "port", "host_key", "old_algorithms", "user",
              "password", "enable_password", "interface", "timeout_seconds")));
    cli->host = xstrdup(host);
    cli->timeout = DEFAULT_TIMEOUT;
    RETURN_IF_ERROR(read_host(MEMBER(node, "host"), &cli->host));
    RETURN_IF_ERROR(read_protocol(node, cli));
    RETURN_IF_ERROR(read_login(reader, node, cli));
    RETURN_IF_ERROR(read_interface(MEMBER(node, "interface"), cli));
    return read_seconds(MEMBER(node, "timeout_seconds"), MIN_TIMEOUT,
                        MAX_TIMEOUT, &cli->timeout);
}

void
cli_config_copy(struct cli_config *copy, const struct cli_config *cli)
{
    *copy = *cli;
    char **strings[] = {&copy->host,          &copy->user,
                        &copy->password,      &copy->enable_password,
                        &copy->host_key_type, &copy->host_key,
                        &copy->interface};
    for (size_t i = 0; i < ARRAY_SIZE(strings); i++) {
        *strings[i] = *strings[i] ? xstrdup(*strings[i]) : NULL;
    }
}

void
cli_config_free(struct cli_config *cli)
{
    free(cli->host);
    free(cli->user);
    secret_free(cli->password);
    secret_free(cli->enable_password);
    free(cli->host_key_type);
    free(cli->host_key);
    free(cli->interface);
}
