#include <inttypes.h>

#include "backends/snmp/private.h"

#include <net-snmp/library/lcd_time.h>
#include <net-snmp/library/scapi.h>

#define MAX_KEY_SIZE 64
#define MAX_ENGINE_ID_SIZE 32
#define US_PER_MS 1000

struct key {
    uint8_t bytes[MAX_KEY_SIZE];
    size_t size;
};

struct snmp_login {
    const struct snmp_config *config;
    const oid *auth;
    size_t auth_length;
    struct key auth_key, privacy_key; /* Not yet bound to an engine. */

    /* The user on the agent's engine, which is NULL until that is known, and on
     * ours, which is the authority for informs. */
    struct usmUser *remote, *local;

    /* The agent's clock, which showed 'time' when ours showed 'read_at'. */
    u_int boots, time;
    u_long read_at;
};

/* What init_snmp() would do, less its reading of configuration, MIBs and
 * certificates, its writing of state, and its setting of the locale. */
static void
start_library(void)
{
    static bool started;
    if (started) {
        return;
    }
    started = true;
    netsnmp_session unused;
    snmp_sess_init(&unused);
    netsnmp_register_loghandler(NETSNMP_LOGHANDLER_NONE, LOG_DEBUG);
    netsnmp_ds_set_string(NETSNMP_DS_LIBRARY_ID, NETSNMP_DS_LIB_APPTYPE,
                          "halvisor");
    init_callbacks();
    init_snmpv3("halvisor");

    /* We keep no count of boots, so a new id keeps old informs from counting.
     */
    char *id = xasprintf("%016" PRIx64, random_u64());
    setup_engineID(NULL, id);
    free(id);
    snmp_call_callbacks(SNMP_CALLBACK_LIBRARY,
                        SNMP_CALLBACK_POST_PREMIB_READ_CONFIG, NULL);
    snmp_call_callbacks(SNMP_CALLBACK_LIBRARY, SNMP_CALLBACK_POST_READ_CONFIG,
                        NULL);
}

static bool
derive_key(const struct snmp_login *login, const char *password,
           struct key *key)
{
    key->size = password ? sizeof key->bytes : 0;
    return !password || generate_Ku(login->auth, login->auth_length,
                                    (const u_char *)password, strlen(password),
                                    key->bytes, &key->size) == SNMPERR_SUCCESS;
}

static void
localize_key(const struct snmp_login *login, const struct usmUser *user,
             const struct key *key, u_char **bytes, size_t *size)
{
    *size = MAX_KEY_SIZE;
    *bytes = xzalloc(*size);
    generate_kul(login->auth, login->auth_length, user->engineID,
                 user->engineIDLen, key->bytes, key->size, *bytes, size);
}

static void
replace_oid(oid **ids, size_t *n, const oid *new_ids, size_t new_n)
{
    free(*ids);
    *ids = xmemdup(new_ids, new_n * sizeof *new_ids);
    *n = new_n;
}

static struct usmUser *
make_user(const struct snmp_login *login, const uint8_t *engine, size_t size)
{
    const struct snmp_config *config = login->config;
    struct usmUser *user = usm_create_user();
    assert(user);
    user->name = xstrdup(config->user);
    user->secName = xstrdup(config->user);
    user->engineID = xmemdup(engine, size);
    user->engineIDLen = size;
    if (config->auth_password) {
        replace_oid(&user->authProtocol, &user->authProtocolLen, login->auth,
                    login->auth_length);
        localize_key(login, user, &login->auth_key, &user->authKey,
                     &user->authKeyLen);
    }
    if (config->privacy_password) {
        size_t n;
        const oid *cipher = sc_get_priv_oid(config->privacy == SNMP_PRIVACY_DES
                                                ? USM_CREATE_USER_PRIV_DES
                                                : USM_CREATE_USER_PRIV_AES,
                                            &n);
        replace_oid(&user->privProtocol, &user->privProtocolLen, cipher, n);
        localize_key(login, user, &login->privacy_key, &user->privKey,
                     &user->privKeyLen);
    }
    return user;
}

static struct error *
prepare_keys(struct snmp_login *login)
{
    static const int hashes[] = {
        [SNMP_AUTH_MD5] = NETSNMP_USMAUTH_HMACMD5,
        [SNMP_AUTH_SHA] = NETSNMP_USMAUTH_HMACSHA1,
        [SNMP_AUTH_SHA224] = NETSNMP_USMAUTH_HMAC128SHA224,
        [SNMP_AUTH_SHA256] = NETSNMP_USMAUTH_HMAC192SHA256,
        [SNMP_AUTH_SHA384] = NETSNMP_USMAUTH_HMAC256SHA384,
        [SNMP_AUTH_SHA512] = NETSNMP_USMAUTH_HMAC384SHA512,
    };
    const struct snmp_config *config = login->config;
    login->auth = sc_get_auth_oid(hashes[config->auth], &login->auth_length);
    size_t n;
    if (!login->auth ||
        !derive_key(login, config->auth_password, &login->auth_key) ||
        !derive_key(login, config->privacy_password, &login->privacy_key) ||
        (config->privacy == SNMP_PRIVACY_DES &&
         !sc_get_priv_oid(USM_CREATE_USER_PRIV_DES, &n))) {
        return error_new(0, "this net-snmp lacks the protocol that \"auth\" or "
                            "\"privacy\" names");
    }
    uint8_t id[MAX_ENGINE_ID_SIZE];
    login->local = make_user(login, id, snmpv3_get_engineID(id, sizeof id));
    return NULL;
}

struct error *
snmp_login_new(const struct snmp_config *config, struct snmp_login **result)
{
    start_library();
    struct snmp_login *login = xzalloc(sizeof *login);
    login->config = config;
    struct error *error = config->user ? prepare_keys(login) : NULL;
    if (error) {
        snmp_login_free(login);
        return error;
    }
    *result = login;
    return NULL;
}

void
snmp_login_free(struct snmp_login *login)
{
    usm_free_user(login->remote);
    usm_free_user(login->local);
    explicit_bzero(login, sizeof *login);
    free(login);
}

bool
snmp_login_set_engine(struct snmp_login *login, const uint8_t *id, size_t size)
{
    if (!size || size > MAX_ENGINE_ID_SIZE ||
        (size == login->local->engineIDLen &&
         !memcmp(id, login->local->engineID, size))) {
        return false;
    }
    usm_free_user(login->remote);
    login->remote = make_user(login, id, size);

    /* The agent corrects this in its first answer, which is authenticated. */
    login->boots = login->time = 0;
    login->read_at = snmpv3_local_snmpEngineTime();
    return true;
}

static int
security_level(const struct snmp_config *config)
{
    return config->privacy_password ? SNMP_SEC_LEVEL_AUTHPRIV
           : config->auth_password  ? SNMP_SEC_LEVEL_AUTHNOPRIV
                                    : SNMP_SEC_LEVEL_NOAUTH;
}

void
snmp_login_describe(const struct snmp_login *login, netsnmp_session *session)
{
    const struct snmp_config *config = login->config;
    session->timeout = config->timeout * US_PER_MS;
    session->retries = (int)config->retries;
    if (!config->user) {
        session->version = SNMP_VERSION_2c;
        session->community = (u_char *)config->community;
        session->community_len = strlen(config->community);
        return;
    }
    session->version = SNMP_VERSION_3;
    session->securityModel = SNMP_SEC_MODEL_USM;
    session->securityLevel = security_level(config);
    session->securityName = config->user;
    session->securityNameLen = strlen(config->user);
    if (config->context) {
        session->contextName = config->context;
        session->contextNameLen = strlen(config->context);
    }
    if (login->remote) {
        session->securityEngineID = login->remote->engineID;
        session->securityEngineIDLen = login->remote->engineIDLen;
    }
}

static bool
is_text(const void *bytes, size_t size, const char *text)
{
    return size == strlen(text) && !memcmp(bytes, text, size);
}

bool
snmp_login_admits(const struct snmp_login *login, const netsnmp_pdu *pdu)
{
    const struct snmp_config *config = login->config;
    if (pdu->version != SNMP_VERSION_3) {
        return !config->user &&
               is_text(pdu->community, pdu->community_len,
                       config->trap_community ? config->trap_community
                                              : config->community);
    }
    return config->user && pdu->securityModel == SNMP_SEC_MODEL_USM &&
           pdu->securityLevel >= security_level(config) &&
           is_text(pdu->securityName, pdu->securityNameLen, config->user);
}

void
snmp_login_enter(struct snmp_login *login)
{
    u_long now = snmpv3_local_snmpEngineTime();
    if (login->local) {
        usm_add_user(login->local);
        set_enginetime(login->local->engineID, login->local->engineIDLen,
                       snmpv3_local_snmpEngineBoots(), now, TRUE);
    }
    if (login->remote) {
        usm_add_user(login->remote);
        set_enginetime(login->remote->engineID, login->remote->engineIDLen,
                       login->boots, login->time + (now - login->read_at),
                       TRUE);
    }
}

void
snmp_login_leave(struct snmp_login *login)
{
    if (login->remote) {
        get_enginetime(login->remote->engineID, login->remote->engineIDLen,
                       &login->boots, &login->time, TRUE);
        login->read_at = snmpv3_local_snmpEngineTime();
    }
    free_etimelist();

    /* Opening a session makes users too. */
    for (struct usmUser *user; (user = usm_get_userList());) {
        usm_remove_user(user);
        user->next = user->prev = NULL;
        if (user != login->local && user != login->remote) {
            usm_free_user(user);
        }
    }
}
