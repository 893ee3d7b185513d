#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "config/http.h"
#include "proxy/http/private.h"

#define BEARER "Bearer "

static const char *
header(struct MHD_Connection *connection, const char *name)
{
    const char *value =
        MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
    return value ? value : "";
}

/* Takes as long, whatever the two have in common. */
static bool
is_same_secret(const char *a, const char *b)
{
    uint8_t hashes[2][SHA256_DIGEST_LENGTH];
    SHA256((const uint8_t *)a, strlen(a), hashes[0]);
    SHA256((const uint8_t *)b, strlen(b), hashes[1]);
    return !CRYPTO_memcmp(hashes[0], hashes[1], sizeof hashes[0]);
}

/* A browser asks its user for a password, which is then the token. */
static bool
has_token(struct MHD_Connection *connection, const char *token)
{
    const char *given = header(connection, MHD_HTTP_HEADER_AUTHORIZATION);
    if (!strncasecmp(given, BEARER, strlen(BEARER))) {
        return is_same_secret(given + strlen(BEARER), token);
    }
    char *password = NULL;
    char *user = MHD_basic_auth_get_username_password(connection, &password);
    bool is_right = password && is_same_secret(password, token);
    MHD_free(user);
    MHD_free(password);
    return is_right;
}

/* Any site can point a name of its own at loopback, and have its visitors'
 * browsers read from there. Such a request has that name for its host. */
static bool
is_addressed_to_loopback(struct MHD_Connection *connection)
{
    const char *host = header(connection, MHD_HTTP_HEADER_HOST);
    bool is_bracketed = *host == '[';
    host += is_bracketed;
    size_t length = strcspn(host, is_bracketed ? "]" : ":");
    const char *port = host + length + (host[length] == ']');
    port += *port == ':';

    char *name = xasprintf("%.*s", (int)length, host);
    bool is_loopback =
        host_is_loopback(name) && !port[strspn(port, "0123456789")];
    free(name);
    return is_loopback;
}

struct error *
http_check_access(struct MHD_Connection *connection, const char *token,
                  bool is_page)
{
    if (token && !has_token(connection, token)) {
        return error_new(MHD_HTTP_UNAUTHORIZED,
                         "the token is missing or wrong");
    }
    if (!token && !is_addressed_to_loopback(connection)) {
        return error_new(MHD_HTTP_FORBIDDEN,
                         "without a token, the host must be localhost or a "
                         "loopback address");
    }

    /* Another site could not read the answer, but could load the devices. */
    if (!is_page &&
        !strcmp(header(connection, "Sec-Fetch-Site"), "cross-site")) {
        return error_new(MHD_HTTP_FORBIDDEN, "another site sent this request");
    }
    return NULL;
}
