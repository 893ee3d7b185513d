#include "config/config.h"

#include "config/document.h"
#include "config/http.h"
#include "config/netconf.h"
#include "config/reader.h"

#define DEFAULT_STATE_DIR "state"

void
config_free(struct config *config)
{
    if (!config) {
        return;
    }
    VECTOR_FOR_EACH (slice, &config->slices) {
        slice_config_free(*slice);
    }
    VECTOR_FREE(&config->slices);
    VECTOR_FOR_EACH (backend, &config->backends) {
        backend_config_free(*backend);
    }
    VECTOR_FREE(&config->backends);
    if (config->tls) {
        free(config->tls->key);
        free(config->tls->certificate);
        free(config->tls->authority);
        free(config->tls);
    }
    http_config_free(config->http);
    VECTOR_FREE(&config->listen);
    free(config->state_dir);
    free(config->path);
    cluster_config_free(config->cluster);
    json_decref(config->document);
    json_decref(config->backend_index);
    json_decref(config->slice_index);
    free(config);
}

static struct error *
read_tls(struct reader *reader, const struct node *node)
{
    if (!node->json) {
        return NULL;
    }
    RETURN_IF_ERROR(
        node_object(node, NAMES("key", "certificate", "authority")));
    struct tls_files *tls = xzalloc(sizeof *tls);
    reader->config->tls = tls;
    RETURN_IF_ERROR(read_path(reader, MEMBER(node, "key"), NULL, &tls->key));
    RETURN_IF_ERROR(read_path(reader, MEMBER(node, "certificate"), NULL,
                              &tls->certificate));
    return read_path(reader, MEMBER(node, "authority"), NULL, &tls->authority);
}

static struct error *
read_root(struct reader *reader, const struct node *root)
{
    struct config *config = reader->config;
    RETURN_IF_ERROR(node_object(
        root, NAMES("$schema", "listen", "state_dir", "tls", "discover_links",
                    "http", "netconf", "cluster", "backends", "slices")));

    /* It is for editors. */
    const char *schema;
    RETURN_IF_ERROR(node_string(MEMBER(root, "$schema"), &schema));

    RETURN_IF_ERROR(read_path(reader, MEMBER(root, "state_dir"),
                              DEFAULT_STATE_DIR, &config->state_dir));
    RETURN_IF_ERROR(
        node_bool(MEMBER(root, "discover_links"), &config->discover_links));
    RETURN_IF_ERROR(read_tls(reader, MEMBER(root, "tls")));
    RETURN_IF_ERROR(read_addresses(reader, MEMBER(root, "listen"), LISTENS,
                                   &config->listen));
    RETURN_IF_ERROR(read_cluster(reader, MEMBER(root, "cluster")));
    RETURN_IF_ERROR(read_http(reader, MEMBER(root, "http"), &config->http));
    RETURN_IF_ERROR(check_netconf(reader, MEMBER(root, "netconf")));
    RETURN_IF_ERROR(read_backends(reader));
    RETURN_IF_ERROR(check_cluster_backends(reader));
    return read_slices(reader, MEMBER(root, "slices"));
}

struct error *
config_read(const char *path, json_t *document, struct config **result)
{
    struct config *config = xmalloc(sizeof *config);
    *config = (struct config){
        .path = xstrdup(path),
        .document = json_incref(document),
        .backend_index = json_object(),
        .slice_index = json_object(),
    };
    const struct node *root = &(const struct node){.json = document};
    struct buffer files = {0};
    struct reader reader = {
        .config = config,
        .file = path,
        .backends = MEMBER(root, "backends"),
        .backend_index = config->backend_index,
        .claims = json_object(),
        .files = &files,
    };
    struct error *error = read_root(&reader, root);
    json_decref(reader.claims);
    buffer_free(&files);
    if (error) {
        config_free(config);
        config = NULL;
    }
    *result = config;
    return error_make_printable(error);
}

/* Takes over 'json'. */
static struct error *
read_document(const char *path, json_t *json, struct config **config)
{
    struct error *error = config_read(path, json, config);
    json_decref(json);
    return error_prefix(error, "%s", path);
}

struct error *
config_load(const char *path, struct config **config)
{
    *config = NULL;
    json_t *json;
    struct error *error = document_read(path, &json);
    return error_make_printable(error ? error
                                      : read_document(path, json, config));
}

struct error *
config_parse(const char *path, const void *text, size_t size,
             struct config **config)
{
    *config = NULL;
    json_t *json;
    struct error *error = document_parse(path, text, size, &json);
    return error_make_printable(error ? error
                                      : read_document(path, json, config));
}
