#include "proxy/netconf/transport.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/log.h"

#define KEY_FILE "netconf_host_key"
#define KEY_BITS 256

/* The key gets its name only once it is whole. Of the kinds that libssh makes,
 * ECDSA is the one that the most clients can pin. */
static struct error *
make_key(const char *folder, const char *path)
{
    if (mkdir(folder, S_IRWXU) && errno != EEXIST) {
        return error_new(0, "%s: %s", folder, strerror(errno));
    }
    char *draft = xasprintf("%s.XXXXXX", path);
    char *public = xasprintf("%s.pub", path);
    int fd = mkstemp(draft);
    ssh_key key = NULL;
    bool failed = fd < 0 ||
                  ssh_pki_generate(SSH_KEYTYPE_ECDSA_P256, KEY_BITS, &key) ||
                  ssh_pki_export_privkey_file(key, NULL, NULL, NULL, draft) ||
                  fsync(fd) || ssh_pki_export_pubkey_file(key, public) ||
                  rename(draft, path);
    struct error *error =
        failed ? error_new(0, "cannot make %s: %s", path, strerror(errno))
               : NULL;
    if (fd >= 0) {
        unlink(draft);
        close(fd);
    }
    ssh_key_free(key);
    free(public);
    free(draft);
    return error;
}

static void
log_fingerprint(ssh_key key)
{
    unsigned char *hash;
    size_t size;
    if (!ssh_get_publickey_hash(key, SSH_PUBLICKEY_HASH_SHA256, &hash, &size)) {
        char *text =
            ssh_get_fingerprint_hash(SSH_PUBLICKEY_HASH_SHA256, hash, size);
        log_write(LOG_INFO, "the host key is %s", text ? text : "unknown");
        ssh_string_free_char(text);
        ssh_clean_pubkey_hash(&hash);
    }
}

static struct error *
load_key(const char *path, ssh_bind *bind)
{
    if (access(path, R_OK)) {
        return error_new(0, "%s: %s", path, strerror(errno));
    }
    ssh_key key;
    if (ssh_pki_import_privkey_file(path, "", NULL, NULL, &key)) {
        return error_new(0, "%s: not a private key without a passphrase", path);
    }
    log_fingerprint(key);

    *bind = ssh_bind_new();
    if (!*bind) {
        out_of_memory();
    }
    ssh_bind_options_set(*bind, SSH_BIND_OPTIONS_PROCESS_CONFIG,
                         &(bool){false});
    if (ssh_bind_options_set(*bind, SSH_BIND_OPTIONS_IMPORT_KEY, key)) {
        ssh_key_free(key);
        return error_new(0, "%s: %s", path, ssh_get_error(*bind));
    }
    return NULL;
}

struct error *
transport_prepare(const struct netconf_config *config, const char *state_dir,
                  ssh_bind *bind)
{
    if (config->host_key) {
        return load_key(config->host_key, bind);
    }
    char *path = xasprintf("%s/" KEY_FILE, state_dir);
    struct error *error = access(path, F_OK) && errno == ENOENT
                              ? make_key(state_dir, path)
                              : NULL;
    error = error ? error : load_key(path, bind);
    free(path);
    return error;
}
