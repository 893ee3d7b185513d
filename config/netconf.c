#include "config/netconf.h"

#include <openssl/evp.h>

#include "config/document.h"
#include "config/reader.h"
#include "core/base/bytes.h"

#define DEFAULT_LISTEN "ptcp:830:127.0.0.1"
#define BLANKS " \t\r\n"

static struct error *
read_listen(struct reader *reader, const struct node *node,
            struct address *result)
{
    if (!node->json) {
        return address_parse(DEFAULT_LISTEN, result);
    }
    const char *text = "";
    RETURN_IF_ERROR(node_string(node, &text));
    RETURN_IF_ERROR(node_blame(node, address_parse(text, result)));

    /* Left out, the port would be OpenFlow's. */
    const char *port = text + strcspn(text, ":");
    port += strspn(port, ":") ? 1 + strspn(port + 1, BLANKS) : 0;
    if (!result->passive || result->tls || !strspn(port, "0123456789")) {
        return node_error(node, "write ptcp:PORT or ptcp:PORT:HOST; SSH runs "
                                "on plain TCP, usually on port 830");
    }

    /* This finds any other listener on the address. */
    struct address *claimed = NULL;
    struct error *error = read_address(reader, node, LISTENS, &claimed);
    free(claimed);
    return error;
}

/* A key's bytes start with the name of its type. */
static bool
key_is_well_formed(const struct netconf_key *key)
{
    size_t n_digits = strlen(key->base64);
    size_t length = strlen(key->type);
    uint8_t *bytes = xmalloc(n_digits + 1);
    int size = EVP_DecodeBlock(bytes, (uint8_t *)key->base64, (int)n_digits);
    bool valid = size > (int)(sizeof(uint32_t) + length) &&
                 load_be(bytes, sizeof(uint32_t)) == length &&
                 !memcmp(bytes + sizeof(uint32_t), key->type, length);
    free(bytes);
    return valid;
}

static char *
take_word(const char **text)
{
    const char *start = *text + strspn(*text, BLANKS);
    size_t length = strcspn(start, BLANKS);
    *text = start + length;
    return xasprintf("%.*s", (int)length, start);
}

/* No error quotes it: it may be a private key, pasted by mistake. */
static struct error *
read_key(const struct node *node, struct netconf_user *user)
{
    const char *text = "";
    RETURN_IF_ERROR(node_string(node, &text));
    struct netconf_key key;
    key.type = take_word(&text);
    key.base64 = take_word(&text);
    VECTOR_PUSH(&user->keys, key);
    if (!is_among(key.type,
                  NAMES("ssh-ed25519", "ssh-rsa", "ecdsa-sha2-nistp256",
                        "ecdsa-sha2-nistp384", "ecdsa-sha2-nistp521"))) {
        return node_error(node, "must be the line of a .pub file, such as "
                                "\"ssh-ed25519 AAAA...\", for an Ed25519, "
                                "ECDSA or RSA key");
    }
    return key_is_well_formed(&key)
               ? NULL
               : node_error(node, "is not a whole %s key", key.type);
}

static struct error *
read_user(const struct node *node, struct netconf_user *user)
{
    RETURN_IF_ERROR(check_name(node, node->key));
    RETURN_IF_ERROR(node_object(node, NAMES("keys", "read_only")));
    RETURN_IF_ERROR(node_bool(MEMBER(node, "read_only"), &user->read_only));

    const struct node *keys = MEMBER(node, "keys");
    RETURN_IF_ERROR(node_require(keys));
    if (json_is_string(keys->json)) {
        return read_key(keys, user);
    }
    RETURN_IF_ERROR(node_array(keys));
    for (size_t i = 0; i < json_array_size(keys->json); i++) {
        RETURN_IF_ERROR(read_key(ELEMENT(keys, i), user));
    }
    return user->keys.n ? NULL : node_error(keys, "the list is empty");
}

static struct error *
read_netconf(struct reader *reader, const struct node *node,
             struct netconf_config *netconf)
{
    RETURN_IF_ERROR(node_require(node));
    RETURN_IF_ERROR(node_object(node, NAMES("listen", "host_key", "users")));
    RETURN_IF_ERROR(
        read_listen(reader, MEMBER(node, "listen"), &netconf->listen));
    if (MEMBER(node, "host_key")->json) {
        RETURN_IF_ERROR(read_path(reader, MEMBER(node, "host_key"), NULL,
                                  &netconf->host_key));
    }

    const struct node *users = MEMBER(node, "users");
    RETURN_IF_ERROR(node_require(users));
    RETURN_IF_ERROR(node_object(users, NULL));
    const char *name;
    json_t *value;
    json_object_foreach (users->json, name, value) {
        VECTOR_PUSH(&netconf->users,
                    (struct netconf_user){.name = xstrdup(name)});
        RETURN_IF_ERROR(read_user(MEMBER(users, name),
                                  &netconf->users.items[netconf->users.n - 1]));
    }
    return NULL;
}

struct error *
check_netconf(struct reader *reader, const struct node *node)
{
    if (!node->json) {
        return NULL;
    }
    struct netconf_config *netconf = xzalloc(sizeof *netconf);
    struct error *error = read_netconf(reader, node, netconf);
    netconf_config_free(netconf);
    return error;
}

struct error *
netconf_config_load(const char *path, struct netconf_config **netconf)
{
    *netconf = NULL;
    struct node root = {0};
    RETURN_IF_ERROR(error_make_printable(document_read(path, &root.json)));
    struct buffer files = {0};
    struct reader reader = {
        .file = path, .claims = json_object(), .files = &files};
    *netconf = xzalloc(sizeof **netconf);
    struct error *error =
        read_netconf(&reader, MEMBER(&root, "netconf"), *netconf);
    if (error) {
        netconf_config_free(*netconf);
        *netconf = NULL;
    }
    buffer_free(&files);
    json_decref(reader.claims);
    json_decref(root.json);
    return error_make_printable(error_prefix(error, "%s", path));
}

void
netconf_config_free(struct netconf_config *netconf)
{
    if (!netconf) {
        return;
    }
    VECTOR_FOR_EACH (user, &netconf->users) {
        VECTOR_FOR_EACH (key, &user->keys) {
            free(key->type);
            free(key->base64);
        }
        VECTOR_FREE(&user->keys);
        free(user->name);
    }
    VECTOR_FREE(&netconf->users);
    free(netconf->host_key);
    free(netconf);
}
