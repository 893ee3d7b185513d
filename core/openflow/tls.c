#include "core/openflow/tls_session.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <sys/stat.h>

#include "core/openflow/socket.h"

/* A peer that sends tiny records gets no more of a loop turn than this. */
#define MAX_RECORDS_PER_READ 256

struct tls_context {
    SSL_CTX *ssl;
};

struct tls_session {
    SSL *ssl;
    int fd;
    bool failed;
    bool read_needs_room;
    bool write_needs_input;
    const char *socket_end;
    char *end;
};

/* The first of OpenSSL's queued errors, which is the nearest to the cause. */
static const char *
take_reason(void)
{
    unsigned long code = ERR_get_error();
    const char *reason = ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code))
                                                : ERR_reason_error_string(code);
    ERR_clear_error();
    return reason ? reason : "unknown error";
}

/* Without this, OpenSSL would prompt on the terminal. */
static int
refuse_passphrase(char *passphrase, int size, int writing, void *data)
{
    return -1;
}

static int
use_key(SSL_CTX *ssl, const char *path)
{
    return SSL_CTX_use_PrivateKey_file(ssl, path, SSL_FILETYPE_PEM) == 1 &&
           SSL_CTX_check_private_key(ssl) == 1;
}

static struct error *
load_file(SSL_CTX *ssl, int (*load)(SSL_CTX *, const char *), const char *path,
          const char *what)
{
    struct stat status;
    if (!stat(path, &status) && !S_ISREG(status.st_mode)) {
        return error_new(0, "%s: not a regular file", path);
    }
    return load(ssl, path) == 1 ? NULL
                                : error_new(0, "%s: cannot be used as %s: %s",
                                            path, what, take_reason());
}

static struct error *
load_files(SSL_CTX *ssl, const struct tls_files *files)
{
    RETURN_IF_ERROR(load_file(ssl, SSL_CTX_use_certificate_chain_file,
                              files->certificate, "a PEM certificate"));
    RETURN_IF_ERROR(load_file(ssl, use_key, files->key,
                              "the certificate's unencrypted PEM key"));
    return load_file(ssl, SSL_CTX_load_verify_file, files->authority,
                     "a PEM certificate authority");
}

struct error *
tls_context_new(const struct tls_files *files, struct tls_context **context)
{
    *context = files ? NULL : xzalloc(sizeof **context);
    if (!files) {
        return NULL;
    }
    ERR_clear_error();
    SSL_CTX *ssl = SSL_CTX_new(TLS_method());
    if (!ssl) {
        return error_new(0, "cannot set up TLS: %s", take_reason());
    }
    if (SSL_CTX_get_min_proto_version(ssl) < TLS1_2_VERSION) {
        SSL_CTX_set_min_proto_version(ssl, TLS1_2_VERSION);
    }
    SSL_CTX_set_verify(ssl, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
                       NULL);
    SSL_CTX_set_default_passwd_cb(ssl, refuse_passphrase);

    /* No resumption: each connection shows its certificate afresh. */
    SSL_CTX_set_options(ssl, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_session_cache_mode(ssl, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(ssl, 0);

    SSL_CTX_set_mode(ssl, SSL_MODE_ENABLE_PARTIAL_WRITE |
                              SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                              SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_clear_mode(ssl, SSL_MODE_AUTO_RETRY);

    struct error *error = load_files(ssl, files);
    if (error) {
        SSL_CTX_free(ssl);
        return error;
    }
    *context = xmalloc(sizeof **context);
    (*context)->ssl = ssl;
    return NULL;
}

void
tls_context_swap(struct tls_context *a, struct tls_context *b)
{
    SSL_CTX *ssl = a->ssl;
    a->ssl = b->ssl;
    b->ssl = ssl;
}

void
tls_context_free(struct tls_context *context)
{
    if (context) {
        SSL_CTX_free(context->ssl);
        free(context);
    }
}

static int
transport_read(BIO *bio, char *data, size_t size, size_t *n)
{
    struct tls_session *session = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    *n = socket_receive(session->fd, data, size, &session->socket_end);
    if (!*n && !session->socket_end) {
        BIO_set_retry_read(bio);
    }
    return *n > 0;
}

static int
transport_write(BIO *bio, const char *data, size_t size, size_t *n)
{
    struct tls_session *session = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    *n = socket_send(session->fd, data, size);
    if (!*n) {
        BIO_set_retry_write(bio);
    }
    return *n > 0;
}

static long
transport_control(BIO *bio, int command, long number, void *pointer)
{
    return command == BIO_CTRL_FLUSH;
}

/* OpenSSL's own socket BIO raises SIGPIPE, and gives up on unread input when a
 * write fails. */
static BIO *
transport_new(struct tls_session *session)
{
    static BIO_METHOD *method;
    if (!method) {
        method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK,
                              "halvisor socket");
        assert(method);
        BIO_meth_set_read_ex(method, transport_read);
        BIO_meth_set_write_ex(method, transport_write);
        BIO_meth_set_ctrl(method, transport_control);
    }
    BIO *bio = BIO_new(method);
    assert(bio);
    BIO_set_data(bio, session);
    BIO_set_init(bio, 1);
    return bio;
}

struct tls_session *
tls_session_new(struct tls_context *context, int fd, bool server)
{
    struct tls_session *session = xzalloc(sizeof *session);
    session->fd = fd;
    session->ssl = SSL_new(context->ssl);
    assert(session->ssl);

    BIO *bio = transport_new(session);
    SSL_set_bio(session->ssl, bio, bio);
    if (server) {
        SSL_set_accept_state(session->ssl);
    } else {
        SSL_set_connect_state(session->ssl);
    }
    return session;
}

void
tls_session_free(struct tls_session *session)
{
    if (session) {
        if (!session->failed && SSL_is_init_finished(session->ssl)) {
            SSL_shutdown(session->ssl);
        }
        ERR_clear_error();
        SSL_free(session->ssl);
        free(session->end);
        free(session);
    }
}

static char *
explain_end(const struct tls_session *session, int status)
{
    long verdict = SSL_get_verify_result(session->ssl);
    if (verdict != X509_V_OK) {
        return xasprintf("the peer's certificate is refused: %s",
                         X509_verify_cert_error_string(verdict));
    }
    if (status == SSL_ERROR_ZERO_RETURN) {
        return xstrdup("closed by the peer");
    }
    return session->socket_end ? xstrdup(session->socket_end)
                               : xasprintf("TLS: %s", take_reason());
}

/* After a call that moved no data: notes any end, and returns the status. */
static int
diagnose(struct tls_session *session)
{
    int status = SSL_get_error(session->ssl, 0);
    if (status != SSL_ERROR_WANT_READ && status != SSL_ERROR_WANT_WRITE) {
        session->failed |= status != SSL_ERROR_ZERO_RETURN;
        if (!session->end) {
            session->end = explain_end(session, status);
        }
    }
    return status;
}

size_t
tls_session_read(struct tls_session *session, void *data, size_t size)
{
    ERR_clear_error();
    session->read_needs_room = false;
    size_t done = 0;
    for (int i = 0; i < MAX_RECORDS_PER_READ && done < size && !session->end;
         i++) {
        size_t n;
        if (!SSL_read_ex(session->ssl, (char *)data + done, size - done, &n)) {
            session->read_needs_room =
                diagnose(session) == SSL_ERROR_WANT_WRITE;
            break;
        }
        done += n;
    }
    return done;
}

size_t
tls_session_write(struct tls_session *session, const void *data, size_t size)
{
    ERR_clear_error();
    session->write_needs_input = false;
    size_t done = 0;
    while (done < size && !session->failed) {
        size_t n;
        if (!SSL_write_ex(session->ssl, (const char *)data + done, size - done,
                          &n)) {
            int status = diagnose(session);
            session->failed |= status == SSL_ERROR_ZERO_RETURN;
            session->write_needs_input = status == SSL_ERROR_WANT_READ;
            break;
        }
        done += n;
    }
    return session->failed ? size : done;
}

const char *
tls_session_end(const struct tls_session *session)
{
    return session->end;
}

bool
tls_session_has_input(const struct tls_session *session)
{
    return !session->end && SSL_pending(session->ssl) > 0;
}

bool
tls_session_read_needs_room(const struct tls_session *session)
{
    return session->read_needs_room;
}

bool
tls_session_write_needs_input(const struct tls_session *session)
{
    return session->write_needs_input;
}

bool
tls_session_peer_is(const struct tls_session *session, const char *name)
{
    /* To OpenSSL a leading dot stands for any subdomain. */
    X509 *certificate = SSL_get0_peer_certificate(session->ssl);
    return certificate && *name && *name != '.' &&
           X509_check_host(certificate, name, 0,
                           X509_CHECK_FLAG_ALWAYS_CHECK_SUBJECT |
                               X509_CHECK_FLAG_NO_WILDCARDS,
                           NULL) == 1;
}
