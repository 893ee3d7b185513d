/* An "snmp" section. */
#include <arpa/inet.h>
#include <ctype.h>

#include "config/reader.h"
#include "core/base/buffer.h"
#include "core/base/timer.h"

#define AGENT_PORT 161
#define TRAP_PORT 162
#define DEFAULT_TIMEOUT (2 * MS_PER_SECOND)
#define MIN_TIMEOUT 10
#define MAX_TIMEOUT (60 * MS_PER_SECOND)
#define DEFAULT_RETRIES 2
#define MAX_RETRIES 10
#define MAX_HOST_LENGTH 253

/* Both are from RFC 3414. */
#define MAX_NAME_LENGTH 32
#define MIN_PASSWORD_LENGTH 8

static bool
is_ip_address(const char *text)
{
    struct in6_addr address;
    return inet_pton(strchr(text, ':') ? AF_INET6 : AF_INET, text, &address);
}

static bool
is_host_name(const char *text)
{
    bool has_letter = false;
    for (const char *c = text; *c; c++) {
        if (!isalnum((unsigned char)*c) && !strchr(".-_", *c)) {
            return false;
        }
        has_letter |= isalpha((unsigned char)*c) != 0;
    }
    return has_letter && strlen(text) <= MAX_HOST_LENGTH;
}

struct error *
read_host(const struct node *node, char **host)
{
    char text[WORD_SIZE] = "";
    RETURN_IF_ERROR(node_word(node, text));
    if (!*text) {
        return NULL;
    }
    int length = (int)strlen(text);
    free(*host);
    *host = text[0] == '[' && text[length - 1] == ']'
                ? xasprintf("%.*s", length - 2, text + 1)
                : xstrdup(text);
    return is_ip_address(*host) || is_host_name(*host)
               ? NULL
               : node_error(node, "must be a host name or an IP address, "
                                  "without a port");
}

static struct error *
read_udp_port(const struct node *node, uint32_t number, uint16_t *port)
{
    RETURN_IF_ERROR(node_number(node, 1, UINT16_MAX, &number));
    *port = number;
    return NULL;
}

static struct error *
check_needs(const struct node *node, const char *key, const char *needed)
{
    return MEMBER(node, key)->json && !MEMBER(node, needed)->json
               ? node_error(MEMBER(node, key), "needs \"%s\" as well", needed)
               : NULL;
}

static struct error *
read_protocol(const struct node *node, const char *const *names, size_t *index)
{
    const char *name = names[*index];
    RETURN_IF_ERROR(node_string(node, &name));

    /* A password may have been put here by mistake, so it is not quoted. */
    struct error *error = choose_name("protocol", name, names, index);
    if (error) {
        error_free(error);
        struct buffer list = {0};
        for (size_t i = 0; names[i]; i++) {
            buffer_printf(&list, "%s%s", i ? ", " : "", names[i]);
        }
        error = node_error(node, "must be one of: %s", buffer_string(&list));
        buffer_free(&list);
    }
    return error;
}

static struct error *
read_password(const struct reader *reader, const struct node *node,
              char **password)
{
    RETURN_IF_ERROR(read_secret(reader, node, password));
    return *password && strlen(*password) < MIN_PASSWORD_LENGTH
               ? node_error(node, "SNMP needs at least %d characters",
                            MIN_PASSWORD_LENGTH)
               : NULL;
}

static struct error *
read_short_name(const struct node *node, char **name)
{
    const char *text = NULL;
    RETURN_IF_ERROR(node_string(node, &text));
    if (text && strlen(text) > MAX_NAME_LENGTH) {
        return node_error(node, "is longer than %d bytes", MAX_NAME_LENGTH);
    }
    *name = text ? xstrdup(text) : NULL;
    return NULL;
}

static struct error *
read_user(const struct reader *reader, const struct node *node,
          struct snmp_config *snmp)
{
    RETURN_IF_ERROR(check_needs(node, "auth_password", "user"));
    RETURN_IF_ERROR(check_needs(node, "auth", "auth_password"));
    RETURN_IF_ERROR(check_needs(node, "privacy_password", "auth_password"));
    RETURN_IF_ERROR(check_needs(node, "privacy", "privacy_password"));
    RETURN_IF_ERROR(check_needs(node, "context", "user"));
    RETURN_IF_ERROR(read_short_name(MEMBER(node, "user"), &snmp->user));
    RETURN_IF_ERROR(read_short_name(MEMBER(node, "context"), &snmp->context));

    size_t auth = SNMP_AUTH_SHA;
    size_t privacy = SNMP_PRIVACY_AES;
    RETURN_IF_ERROR(read_protocol(
        MEMBER(node, "auth"),
        NAMES("md5", "sha", "sha224", "sha256", "sha384", "sha512"), &auth));
    RETURN_IF_ERROR(
        read_protocol(MEMBER(node, "privacy"), NAMES("des", "aes"), &privacy));
    snmp->auth = auth;
    snmp->privacy = privacy;
    RETURN_IF_ERROR(read_password(reader, MEMBER(node, "auth_password"),
                                  &snmp->auth_password));
    return read_password(reader, MEMBER(node, "privacy_password"),
                         &snmp->privacy_password);
}

static struct error *
read_traps(const struct reader *reader, const struct node *node,
           struct snmp_config *snmp)
{
    if (!node->json) {
        return NULL;
    }
    const struct node *host = MEMBER(node, "host");
    const struct node *community = MEMBER(node, "community");
    RETURN_IF_ERROR(node_object(node, NAMES("host", "port", "community")));
    snmp->trap_host = xstrdup("127.0.0.1");
    RETURN_IF_ERROR(read_host(host, &snmp->trap_host));
    if (!is_ip_address(snmp->trap_host)) {
        return node_error(host, "must be an IP address of this machine");
    }
    if (community->json && snmp->user) {
        return node_error(community, "version 3 has no communities");
    }
    RETURN_IF_ERROR(read_secret(reader, community, &snmp->trap_community));
    return read_udp_port(MEMBER(node, "port"), TRAP_PORT, &snmp->trap_port);
}

struct error *
read_snmp(const struct reader *reader, const struct node *node,
          struct snmp_config *snmp)
{
    RETURN_IF_ERROR(node_require(node));
    RETURN_IF_ERROR(node_object(
        node, NAMES("host", "port", "timeout_seconds", "retries", "community",
                    "user", "context", "auth", "auth_password", "privacy",
                    "privacy_password", "traps")));
    RETURN_IF_ERROR(node_require(MEMBER(node, "host")));
    RETURN_IF_ERROR(read_host(MEMBER(node, "host"), &snmp->host));
    RETURN_IF_ERROR(
        read_udp_port(MEMBER(node, "port"), AGENT_PORT, &snmp->port));

    snmp->timeout = DEFAULT_TIMEOUT;
    snmp->retries = DEFAULT_RETRIES;
    RETURN_IF_ERROR(read_seconds(MEMBER(node, "timeout_seconds"), MIN_TIMEOUT,
                                 MAX_TIMEOUT, &snmp->timeout));
    RETURN_IF_ERROR(
        node_number(MEMBER(node, "retries"), 0, MAX_RETRIES, &snmp->retries));

    if (!MEMBER(node, "community")->json == !MEMBER(node, "user")->json) {
        return node_error(node, "needs either \"community\", for version 2c, "
                                "or \"user\", for version 3");
    }
    RETURN_IF_ERROR(
        read_secret(reader, MEMBER(node, "community"), &snmp->community));
    RETURN_IF_ERROR(read_user(reader, node, snmp));
    return read_traps(reader, MEMBER(node, "traps"), snmp);
}

void
snmp_config_free(struct snmp_config *snmp)
{
    free(snmp->host);
    free(snmp->user);
    free(snmp->context);
    free(snmp->trap_host);
    secret_free(snmp->community);
    secret_free(snmp->trap_community);
    secret_free(snmp->auth_password);
    secret_free(snmp->privacy_password);
}
