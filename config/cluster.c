#include <ctype.h>
#include <limits.h>
#include <strings.h>
#include <unistd.h>

#include "config/reader.h"

#define MAX_ENDPOINTS 9
#define DEFAULT_LEASE_SECONDS 3
#define MIN_LEASE_SECONDS 2
#define MAX_LEASE_SECONDS 600

void
cluster_config_free(struct cluster_config *cluster)
{
    if (!cluster) {
        return;
    }
    VECTOR_FOR_EACH (endpoint, &cluster->endpoints) {
        free(*endpoint);
    }
    VECTOR_FREE(&cluster->endpoints);
    free(cluster->tls.key);
    free(cluster->tls.certificate);
    free(cluster->tls.authority);
    free(cluster->name);
    free(cluster->node);
    free(cluster);
}

static const char *
after_scheme(const char *url, const char *scheme)
{
    return strncasecmp(url, scheme, strlen(scheme)) ? NULL
                                                    : url + strlen(scheme);
}

static struct error *
read_endpoint(struct reader *reader, const struct node *node,
              struct cluster_config *cluster)
{
    char url[WORD_SIZE] = "";
    RETURN_IF_ERROR(node_word(node, url));
    const char *secure = after_scheme(url, "https://");
    const char *rest = secure ? secure : after_scheme(url, "http://");
    size_t length = rest ? strcspn(rest, "/@?#, ") : 0;
    if (!length || (rest[length] && strcmp(rest + length, "/") != 0)) {
        return node_error(node, "write http://HOST:PORT or https://HOST:PORT, "
                                "one to a string");
    }
    if (!secure && (cluster->tls.authority || cluster->tls.key)) {
        return node_error(node, "\"cluster.tls\" is given, so write https://");
    }

    /* Left out, it might be etcd's or the web's. */
    const char *colon = memrchr(rest, ':', length);
    if (!colon || !isdigit((unsigned char)colon[1]) ||
        rest[length - 1] == ']') {
        return node_error(node, "the port is missing; etcd's is usually 2379");
    }

    char *as_address = xasprintf("tcp:%.*s", (int)length, rest);
    struct address address;
    struct error *error = node_blame(node, address_parse(as_address, &address));
    free(as_address);
    RETURN_IF_ERROR(error);
    const char *place = address.text + strlen("tcp:");
    VECTOR_PUSH(&cluster->endpoints,
                xasprintf("%s://%s", secure ? "https" : "http", place));
    return claim(reader, node, cluster, "%s", place);
}

static struct error *
read_endpoints(struct reader *reader, const struct node *node,
               struct cluster_config *cluster)
{
    RETURN_IF_ERROR(node_require(node));
    if (json_is_string(node->json)) {
        return read_endpoint(reader, node, cluster);
    }
    RETURN_IF_ERROR(node_array(node));
    size_t n = json_array_size(node->json);
    if (!n || n > MAX_ENDPOINTS) {
        return node_error(node, "must list 1 to %d members", MAX_ENDPOINTS);
    }
    for (size_t i = 0; i < n; i++) {
        RETURN_IF_ERROR(read_endpoint(reader, ELEMENT(node, i), cluster));
    }
    return NULL;
}

static struct error *
read_files(const struct reader *reader, const struct node *node,
           struct tls_files *tls)
{
    const struct node *key = MEMBER(node, "key");
    const struct node *certificate = MEMBER(node, "certificate");
    const struct node *authority = MEMBER(node, "authority");
    RETURN_IF_ERROR(
        node_object(node, NAMES("key", "certificate", "authority")));
    if (key->json || certificate->json) {
        RETURN_IF_ERROR(read_path(reader, key, NULL, &tls->key));
        RETURN_IF_ERROR(
            read_path(reader, certificate, NULL, &tls->certificate));
    }
    return authority->json ? read_path(reader, authority, NULL, &tls->authority)
                           : NULL;
}

static struct error *
read_name(const struct node *node, const char *name, char **result)
{
    RETURN_IF_ERROR(node_string(node, &name));
    RETURN_IF_ERROR(check_name(node, name));
    *result = xstrdup(name);
    return strchr(name, '/') ? node_error(node, "may not have a '/'") : NULL;
}

static struct error *
read_policy(const struct node *node, struct cluster_config *cluster)
{
    const char *name = "stand_down";
    size_t policy = 0;
    RETURN_IF_ERROR(node_string(node, &name));
    RETURN_IF_ERROR(node_blame(
        node,
        choose_name("policy", name, NAMES("stand_down", "carry_on"), &policy)));
    cluster->carries_on = policy;
    return NULL;
}

struct error *
read_cluster(struct reader *reader, const struct node *node)
{
    if (!node->json) {
        return NULL;
    }
    RETURN_IF_ERROR(
        node_object(node, NAMES("etcd", "name", "node", "tls", "lease_seconds",
                                "without_lease", "generation_offset")));
    struct cluster_config *cluster = xzalloc(sizeof *cluster);
    reader->config->cluster = cluster;
    cluster->lease_seconds = DEFAULT_LEASE_SECONDS;

    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    RETURN_IF_ERROR(read_name(MEMBER(node, "name"), "default", &cluster->name));
    RETURN_IF_ERROR(read_name(MEMBER(node, "node"), host, &cluster->node));
    RETURN_IF_ERROR(read_files(reader, MEMBER(node, "tls"), &cluster->tls));
    RETURN_IF_ERROR(node_number(MEMBER(node, "lease_seconds"),
                                MIN_LEASE_SECONDS, MAX_LEASE_SECONDS,
                                &cluster->lease_seconds));
    RETURN_IF_ERROR(node_number(MEMBER(node, "generation_offset"), 0,
                                UINT32_MAX, &cluster->generation_offset));
    RETURN_IF_ERROR(read_endpoints(reader, MEMBER(node, "etcd"), cluster));
    return read_policy(MEMBER(node, "without_lease"), cluster);
}

struct error *
check_cluster_backends(const struct reader *reader)
{
    VECTOR_FOR_EACH (backend, &reader->config->backends) {
        enum backend_type type = (*backend)->type;
        if (reader->config->cluster &&
            (type == BACKEND_LINUX || type == BACKEND_NXP ||
             type == BACKEND_NETFPGA || type == BACKEND_DRIVER)) {
            return node_error(MEMBER(reader->backends, (*backend)->name),
                              "its ports are one machine's, so a cluster "
                              "cannot share it; run halvisor-agent there, as "
                              "an \"openflow\" backend");
        }
    }
    return NULL;
}
