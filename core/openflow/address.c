#include "core/openflow/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#define DEFAULT_PORT 6653
#define DEFAULT_LISTEN_HOST "127.0.0.1"
#define MAX_LABEL_LENGTH 63
#define MAX_NAME_LENGTH 253

static const struct scheme {
    const char *name;
    bool passive;
    bool tls;
} schemes[] = {
    {"tcp", false, false},
    {"ssl", false, true},
    {"ptcp", true, false},
    {"pssl", true, true},
};

static char *
trim(char *text)
{
    text += strspn(text, " \t");
    size_t length = strlen(text);
    while (length && isblank((unsigned char)text[length - 1])) {
        length--;
    }
    text[length] = '\0';
    return text;
}

/* Cuts '*rest' at its first colon outside brackets, and returns what came
 * before. Leaves '*rest' NULL after the last part. */
static char *
next_part(char **rest)
{
    char *part = *rest;
    if (!part) {
        return NULL;
    }
    part += strspn(part, " \t");
    char *colon = strchr(part + (*part == '[' ? strcspn(part, "]") : 0), ':');
    if (colon) {
        *colon = '\0';
    }
    *rest = colon ? colon + 1 : NULL;
    return trim(part);
}

static struct error *
parse_port(const char *text, struct address *address)
{
    if (!text || !*text) {
        address->port = DEFAULT_PORT;
        return NULL;
    }
    unsigned long port = strtoul(text, NULL, 10);
    if (text[strspn(text, "0123456789")] || port > UINT16_MAX ||
        (!port && !address->passive)) {
        return error_new(0, "\"%s\" is not a port from 1 to 65535%s", text,
                         address->passive ? " (a listener's port comes first)"
                                          : "");
    }
    address->port = port;
    return NULL;
}

/* 'text' is "[ADDRESS]" or "[ADDRESS%ZONE]". */
static struct error *
parse_ipv6(char *text, struct address *address)
{
    size_t length = strlen(text);
    if (text[length - 1] != ']') {
        return error_new(0, "\"%s\" does not end in \"]\"", text);
    }
    text[length - 1] = '\0';
    char *zone = trim(text + 1);
    const char *digits = strsep(&zone, "%");

    struct in6_addr bytes;
    if (inet_pton(AF_INET6, digits, &bytes) != 1 ||
        (zone && (!*zone || strlen(zone) > MAX_LABEL_LENGTH))) {
        return error_new(0, "\"%s\" is not an IPv6 address", digits);
    }
    char usual[INET6_ADDRSTRLEN];
    inet_ntop(AF_INET6, &bytes, usual, sizeof usual);
    snprintf(address->host, sizeof address->host, "%s%s%s", usual,
             zone ? "%" : "", zone ? zone : "");
    return NULL;
}

static bool
is_host_name(const char *text)
{
    if (strlen(text) > MAX_NAME_LENGTH) {
        return false;
    }
    while (*text) {
        size_t length = 0;
        while (isalnum((unsigned char)text[length]) || text[length] == '-' ||
               text[length] == '_') {
            length++;
        }
        if (!length || length > MAX_LABEL_LENGTH) {
            return false;
        }
        text += length + (text[length] == '.');
    }
    return true;
}

static struct error *
parse_host(char *text, struct address *address)
{
    if (!text || !*text) {
        snprintf(address->host, sizeof address->host, DEFAULT_LISTEN_HOST);
        return address->passive ? NULL : error_new(0, "the host is missing");
    }
    if (*text == '[') {
        return parse_ipv6(text, address);
    }

    /* The resolver would take "10.1", "0x7f000001" and octal for addresses. */
    struct in_addr bytes;
    if (!text[strspn(text, "0123456789.")] || inet_aton(text, &bytes)) {
        if (inet_pton(AF_INET, text, &bytes) != 1) {
            return error_new(0, "\"%s\" is not an IPv4 address", text);
        }
    } else if (!is_host_name(text)) {
        return error_new(0, "\"%s\" is not a host name", text);
    }
    for (size_t i = 0; text[i]; i++) {
        address->host[i] = (char)tolower((unsigned char)text[i]);
    }
    return NULL;
}

static void
spell(const struct scheme *scheme, struct address *address)
{
    bool ipv6 = strchr(address->host, ':');
    const char *open = ipv6 ? "[" : "";
    const char *close = ipv6 ? "]" : "";
    if (address->passive) {
        snprintf(address->text, sizeof address->text, "%.4s:%u:%s%s%s",
                 scheme->name, address->port, open, address->host, close);
    } else {
        snprintf(address->text, sizeof address->text, "%.4s:%s%s%s:%u",
                 scheme->name, open, address->host, close, address->port);
    }
}

static const struct scheme *
find_scheme(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(schemes); i++) {
        if (!strcasecmp(schemes[i].name, name)) {
            return &schemes[i];
        }
    }
    return NULL;
}

static struct error *
parse_parts(char *rest, struct address *address)
{
    const struct scheme *scheme = find_scheme(next_part(&rest));
    if (!scheme || !rest) {
        return error_new(0, "it must start with tcp:, ssl:, ptcp: or pssl:");
    }
    address->passive = scheme->passive;
    address->tls = scheme->tls;

    char *first = next_part(&rest);
    char *second = next_part(&rest);
    if (rest) {
        return error_new(0, "too many colons (an IPv6 address goes in "
                            "brackets)");
    }
    RETURN_IF_ERROR(parse_port(scheme->passive ? first : second, address));
    RETURN_IF_ERROR(parse_host(scheme->passive ? second : first, address));
    spell(scheme, address);
    return NULL;
}

struct error *
address_parse(const char *text, struct address *address)
{
    memset(address, 0, sizeof *address);
    char *copy = xstrdup(text);
    struct error *error = parse_parts(copy, address);
    free(copy);
    return error_prefix(error, "bad address \"%s\"", text);
}
