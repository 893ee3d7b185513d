#include <fcntl.h>
#include <ftw.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <unistd.h>

#include "tests/unit/core/openflow/loopback.h"

#define DAY 86400L

struct identity {
    EVP_PKEY *key;
    X509 *certificate;
};

static char folder[] = P_tmpdir "/halvisor-tls-XXXXXX";
static VECTOR(struct identity) identities;
static VECTOR(struct tls_context *) contexts;

static void
add_extension(X509 *certificate, int nid, const char *value)
{
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, NULL, nid, value);
    cr_assert(X509_add_ext(certificate, extension, -1));
    X509_EXTENSION_free(extension);
}

/* Writes the file NAME, with the key and the certificate. Without an issuer,
 * makes an authority. */
static struct identity
make(const char *name, const struct identity *issuer, long days)
{
    struct identity identity = {EVP_EC_gen("P-256"), X509_new()};
    X509 *certificate = identity.certificate;
    X509_set_version(certificate, X509_VERSION_3);
    X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN",
                               MBSTRING_ASC, (const uint8_t *)name, -1, -1, 0);
    X509_gmtime_adj(X509_getm_notBefore(certificate), -2 * DAY);
    X509_gmtime_adj(X509_getm_notAfter(certificate), days * DAY);
    X509_set_pubkey(certificate, identity.key);
    if (issuer) {
        add_extension(certificate, NID_subject_alt_name,
                      "DNS:alias.example,DNS:*.any.example");
    } else {
        add_extension(certificate, NID_basic_constraints, "CA:TRUE");
        issuer = &identity;
    }
    X509_set_issuer_name(certificate,
                         X509_get_subject_name(issuer->certificate));
    cr_assert(X509_sign(certificate, issuer->key, EVP_sha256()));

    FILE *file = fopen(name, "w");
    cr_assert_not_null(file);
    PEM_write_X509(file, certificate);
    PEM_write_PrivateKey(file, identity.key, NULL, NULL, 0, NULL, NULL);
    fclose(file);
    VECTOR_PUSH(&identities, identity);
    return identity;
}

static void
set_up(void)
{
    cr_assert(mkdtemp(folder) && !chdir(folder));
    struct identity authority = make("authority", NULL, 1);
    struct identity other = make("other", NULL, 1);
    make("proxy", &authority, 1);
    make("edge switch id:1", &authority, 1);
    make("expired", &authority, -1);
    make("stranger", &other, 1);
}

static int
remove_one(const char *path, const struct stat *status, int kind,
           struct FTW *walk)
{
    return remove(path);
}

static void
tear_down(void)
{
    VECTOR_FOR_EACH (identity, &identities) {
        EVP_PKEY_free(identity->key);
        X509_free(identity->certificate);
    }
    VECTOR_FOR_EACH (context, &contexts) {
        tls_context_free(*context);
    }
    nftw(folder, remove_one, 2, FTW_DEPTH | FTW_PHYS);
}

TestSuite(tls, .init = set_up, .fini = tear_down);

static struct endpoint_options
as(char *name)
{
    struct endpoint_options options = {0};
    struct error *error = tls_context_new(
        &(struct tls_files){name, name, "authority"}, &options.tls);
    cr_assert_null(error, "%s", error->reason);
    VECTOR_PUSH(&contexts, options.tls);
    return options;
}

static void
finish(struct owner *server, struct owner *client)
{
    owner_close(server);
    owner_close(client);
    loop_finish();
}

static void
meet(struct owner *server, struct owner *client)
{
    owner_open(server, "pssl:0", as("proxy"));
    owner_dial(client, "ssl:127.0.0.1", owner_port(server),
               as("edge switch id:1"));
    RUN_UNTIL(server->connection && client->connection);
}

static void
put_barriers(struct owner *owner, uint32_t n)
{
    for (uint32_t xid = 0; xid < n; xid++) {
        raw_put(connection_output(owner->connection), OF_13,
                RAW_BARRIER_REQUEST, xid, OF_HEADER_SIZE);
    }
}

Test(tls, tells_who_the_peer_is)
{
    struct owner server;
    struct owner client;
    meet(&server, &client);
    cr_assert(connection_peer_is(client.connection, "proxy"));
    cr_assert(connection_peer_is(server.connection, "edge switch id:1"));
    cr_assert(connection_peer_is(server.connection, "Alias.example"));
    static const char *const others[] = {
        "proxy", "edge", "", ".example", "some.any.example", "authority"};
    for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
        cr_assert_not(connection_peer_is(server.connection, others[i]));
    }
    cr_assert(strstr(connection_name(server.connection), "ssl:127.0.0.1:"));
    finish(&server, &client);
}

Test(tls, carries_more_than_the_sockets_hold)
{
    enum {
        N_LARGE = 200,
        N_SMALL = 20000
    };
    struct owner server;
    struct owner client;
    meet(&server, &client);
    server.later = true;
    put_barriers(&client, N_SMALL);
    for (int i = 0; i < N_LARGE; i++) {
        raw_put(connection_output(client.connection), OF_13, RAW_ECHO_REQUEST,
                0, OF_MAX_SIZE);
    }
    put_barriers(&client, 1);
    loop_settle();
    cr_assert(connection_is_congested(client.connection));

    server.later = false;
    connection_resume(server.connection);
    RUN_UNTIL(client.xids.n == N_SMALL + 1 || client.n_closed);
    cr_assert_eq(client.xids.n, N_SMALL + 1, "%s", client.why);
    cr_assert_eq(client.xids.items[N_SMALL - 1], N_SMALL - 1);
    finish(&server, &client);
}

Test(tls, reads_a_record_that_is_larger_than_the_buffer)
{
    struct owner server;
    struct owner client;
    meet(&server, &client);
    for (uint32_t xid = 0; xid < 2000; xid++) {
        raw_put(connection_output(client.connection), OF_13, RAW_BARRIER_REPLY,
                xid, OF_HEADER_SIZE);
    }
    while (server.xids.n < 2000) {
        loop_turn();
    }
    finish(&server, &client);
}

Test(tls, keeps_what_a_departed_peer_sent)
{
    struct owner server;
    struct owner client;
    meet(&server, &client);
    put_barriers(&client, 3000);
    owner_close(&client);
    RUN_UNTIL(server.n_closed);
    cr_assert_eq(server.xids.n, 3000);
    owner_close(&server);
    loop_finish();
}

Test(tls, refuses_bad_certificates_at_either_end)
{
    static char *const pairs[][2] = {
        {"proxy", "stranger"},
        {"stranger", "proxy"},
        {"proxy", "expired"},
        {"expired", "proxy"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
        struct owner server;
        struct owner client;
        owner_open(&server, "pssl:0", as(pairs[i][0]));
        owner_dial(&client, "ssl:127.0.0.1", owner_port(&server),
                   as(pairs[i][1]));
        loop_settle();
        cr_assert_eq(server.n_connected + client.n_connected, 0);
        owner_close(&server);
        owner_close(&client);
    }

    /* The same wait is enough for good ones. */
    struct owner server;
    struct owner client;
    owner_open(&server, "pssl:0", as("proxy"));
    owner_dial(&client, "ssl:127.0.0.1", owner_port(&server), as("proxy"));
    loop_settle();
    cr_assert_eq(server.n_connected + client.n_connected, 2);
    finish(&server, &client);
}

/* Whether a client that is OpenSSL alone gets the server's hello. */
static bool
is_greeted(const struct owner *server, int version, bool with_certificate)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_security_level(context, 0);
    SSL_CTX_set_min_proto_version(context, version);
    SSL_CTX_set_max_proto_version(context, version);
    if (with_certificate) {
        SSL_CTX_use_certificate_file(context, "proxy", SSL_FILETYPE_PEM);
        SSL_CTX_use_PrivateKey_file(context, "proxy", SSL_FILETYPE_PEM);
    }
    int fd = raw_connect(owner_port(server));
    fcntl(fd, F_SETFL, O_NONBLOCK);
    SSL *ssl = SSL_new(context);
    SSL_set_fd(ssl, fd);
    SSL_set_connect_state(ssl);

    uint8_t header[OF_HEADER_SIZE];
    int n;
    RUN_UNTIL((n = SSL_read(ssl, header, sizeof header)) > 0 ||
              SSL_get_error(ssl, n) != SSL_ERROR_WANT_READ);
    SSL_free(ssl);
    SSL_CTX_free(context);
    close(fd);
    return n > 0;
}

Test(tls, needs_a_certificate_and_version_1_2)
{
    struct owner server;
    owner_open(&server, "pssl:0", as("proxy"));
    cr_assert(is_greeted(&server, TLS1_3_VERSION, true));
    cr_assert(is_greeted(&server, TLS1_2_VERSION, true));
    cr_assert_not(is_greeted(&server, TLS1_1_VERSION, true));
    cr_assert_not(is_greeted(&server, TLS1_3_VERSION, false));
    cr_assert_not(is_greeted(&server, TLS1_2_VERSION, false));
    owner_close(&server);
    loop_finish();
}

Test(tls, limits_the_time_for_its_handshake)
{
    int64_t start = time_now();
    struct owner server;
    owner_open(&server, "pssl:0", as("proxy"));
    int fd = raw_connect(owner_port(&server));
    loop_settle();
    EXPECT_AFTER(10000, start, raw_is_readable(fd));
    raw_expect_end(fd);
    owner_close(&server);
    loop_finish();
}

Test(tls, names_the_file_that_is_wrong)
{
    FILE *file = fopen("locked", "w");
    PEM_write_PrivateKey(file, identities.items[2].key, EVP_aes_128_cbc(), NULL,
                         0, NULL, "passphrase");
    fclose(file);

    static const struct {
        struct tls_files files;
        const char *reason;
    } cases[] = {
        {{"proxy", "absent", "authority"}, "absent: "},
        {{"proxy", "proxy", "absent"}, "No such file"},
        {{"proxy", "proxy", "locked"}, "locked: "},
        {{"proxy", "proxy", "."}, "not a regular file"},
        {{"stranger", "proxy", "authority"}, "stranger: "},
        {{"locked", "proxy", "authority"}, "unencrypted"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct tls_context *context;
        struct error *error = tls_context_new(&cases[i].files, &context);
        cr_assert_not_null(error, "case %zu", i);
        cr_assert(strstr(error->reason, cases[i].reason), "%s", error->reason);
        error_free(error);
    }
}
