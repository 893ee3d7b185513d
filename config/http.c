#include "config/http.h"

#include <arpa/inet.h>
#include <ctype.h>

#include "config/reader.h"

#define MIN_TOKEN_LENGTH 16

bool
host_is_loopback(const char *host)
{
    struct in_addr ipv4;
    struct in6_addr ipv6;
    if (inet_pton(AF_INET, host, &ipv4) == 1) {
        return ntohl(ipv4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    }
    if (inet_pton(AF_INET6, host, &ipv6) == 1) {
        return IN6_IS_ADDR_LOOPBACK(&ipv6);
    }
    return !strcasecmp(host, "localhost");
}

/* Where a name leads is not known here, and so neither is who could connect. */
static struct error *
read_listen(struct reader *reader, const struct node *node,
            struct address **address)
{
    RETURN_IF_ERROR(node_require(node));
    RETURN_IF_ERROR(read_address(reader, node, LISTENS, address));
    char *host = (*address)->host;
    if (!strcasecmp(host, "localhost")) {
        memcpy(host, "127.0.0.1", sizeof "127.0.0.1");
    }
    struct in6_addr bytes;
    return inet_pton(strchr(host, ':') ? AF_INET6 : AF_INET, host, &bytes) == 1
               ? NULL
               : node_error(node, "give an IP address, and not a name");
}

static struct error *
read_token(struct reader *reader, const struct node *node, char **token)
{
    RETURN_IF_ERROR(read_secret(reader, node, token));
    size_t length = 0;
    while (isgraph((unsigned char)(*token)[length])) {
        length++;
    }
    return length < MIN_TOKEN_LENGTH || (*token)[length]
               ? node_error(node,
                            "must be at least %d characters of ASCII, without "
                            "spaces",
                            MIN_TOKEN_LENGTH)
               : NULL;
}

struct error *
read_http(struct reader *reader, const struct node *node,
          struct http_config **result)
{
    if (!node->json) {
        return NULL;
    }
    RETURN_IF_ERROR(node_object(node, NAMES("listen", "token")));
    struct http_config *http = *result = xzalloc(sizeof *http);
    RETURN_IF_ERROR(read_listen(reader, MEMBER(node, "listen"), &http->listen));
    if (MEMBER(node, "token")->json) {
        return read_token(reader, MEMBER(node, "token"), &http->token);
    }
    return host_is_loopback(http->listen->host)
               ? NULL
               : node_error(node,
                            "a listener beyond loopback needs a \"token\"");
}

void
http_config_free(struct http_config *http)
{
    if (http) {
        free(http->listen);
        secret_free(http->token);
        free(http);
    }
}
