/* The "backends" section: what all types share. */
#include <inttypes.h>

#include "config/reader.h"

#define MAX_STACKED_BACKENDS 64
#define DISABLED_PORTS "disabled_ports"

static const struct backend_reader *const backend_readers[] = {
    [BACKEND_OPENFLOW] = &openflow_reader, [BACKEND_GEPON] = &gepon_reader,
    [BACKEND_DOCSIS] = &docsis_reader,     [BACKEND_LINUX] = &linux_reader,
    [BACKEND_NXP] = &nxp_reader,           [BACKEND_NETFPGA] = &netfpga_reader,
    [BACKEND_DRIVER] = &driver_reader,     [BACKEND_ADVA] = &adva_reader,
};

const char *
backend_type_name(enum backend_type type)
{
    return backend_readers[type]->type;
}

const struct snmp_config *
backend_snmp(const struct backend_config *backend)
{
    switch (backend->type) {
    case BACKEND_GEPON:
        return backend->olt ? &backend->olt->snmp : NULL;
    case BACKEND_DOCSIS:
        return backend->docsis->cmts ? &backend->docsis->cmts->snmp : NULL;
    case BACKEND_ADVA:
        return &backend->adva->snmp;
    default:
        return NULL;
    }
}

void
backend_config_free(struct backend_config *backend)
{
    backend_readers[backend->type]->destroy(backend);
    VECTOR_FREE(&backend->disabled_ports);
    free(backend->name);
    free(backend);
}

/* Allows the keys of the types from 'first' to 'last'. */
static struct error *
check_keys(const struct node *node, size_t first, size_t last)
{
    VECTOR(const char *) keys = {0};
    VECTOR_PUSH(&keys, DISABLED_PORTS);
    for (size_t i = first; i <= last; i++) {
        for (const char *const *key = backend_readers[i]->keys; *key; key++) {
            VECTOR_PUSH(&keys, *key);
        }
    }
    VECTOR_PUSH(&keys, NULL);
    struct error *error = node_object(node, keys.items);
    VECTOR_FREE(&keys);
    return error;
}

static struct error *
read_type(const struct node *node, size_t *type)
{
    const char *types[ARRAY_SIZE(backend_readers) + 1] = {0};
    for (size_t i = 0; i < ARRAY_SIZE(backend_readers); i++) {
        types[i] = backend_readers[i]->type;
    }

    const struct node *member = MEMBER(node, "type");
    const char *name = "";
    if (!member->json) {
        /* A misspelling of that very key is the likeliest cause. */
        RETURN_IF_ERROR(check_keys(node, 0, ARRAY_SIZE(backend_readers) - 1));
    }
    RETURN_IF_ERROR(node_require(member));
    RETURN_IF_ERROR(node_string(member, &name));
    return node_blame(member, choose_name("type", name, types, type));
}

static struct error *
read_disabled_ports(const struct node *node, struct backend_config *backend)
{
    RETURN_IF_ERROR(read_ports(node, &backend->disabled_ports));
    VECTOR_FOR_EACH (port, &backend->disabled_ports) {
        RETURN_IF_ERROR(check_ports(node, backend, *port, *port));
    }
    return NULL;
}

/* A backend reads those that it stands on, so they are listed before it. */
static struct error *
read_backend(struct reader *reader, const char *name)
{
    if (json_object_get(reader->backend_index, name)) {
        return NULL;
    }
    const struct node *node = MEMBER(reader->backends, name);
    size_t type = 0;
    RETURN_IF_ERROR(check_name(node, name));
    RETURN_IF_ERROR(node_object(node, NULL));
    RETURN_IF_ERROR(read_type(node, &type));
    RETURN_IF_ERROR(check_keys(node, type, type));

    struct backend_config *backend = xzalloc(sizeof *backend);
    backend->name = xstrdup(name);
    backend->type = type;
    json_object_set_new(reader->backend_index, name, json_null());
    size_t n_files = reader->files->size;
    reader->backend_depth++;
    struct error *error = backend_readers[type]->read(reader, node, backend);
    reader->backend_depth--;
    json_object_set_new(reader->backend_index, name,
                        json_integer((json_int_t)reader->config->backends.n));
    VECTOR_PUSH(&reader->config->backends, backend);
    backend->digest =
        digest_with_files(reader, n_files, node, NAMES(DISABLED_PORTS));
    return error ? error
                 : read_disabled_ports(MEMBER(node, DISABLED_PORTS), backend);
}

struct error *
read_backends(struct reader *reader)
{
    RETURN_IF_ERROR(node_object(reader->backends, NULL));
    const char *name;
    json_t *value;
    json_object_foreach (reader->backends->json, name, value) {
        RETURN_IF_ERROR(read_backend(reader, name));
    }
    return NULL;
}

static struct error *
unknown_backend(const struct reader *reader, const char *name)
{
    VECTOR(const char *) known = {0};
    const char *key;
    json_t *value;
    json_object_foreach (reader->backends->json, key, value) {
        VECTOR_PUSH(&known, key);
    }
    VECTOR_PUSH(&known, NULL);
    struct error *error = unknown_name("backend", name, known.items);
    VECTOR_FREE(&known);
    return error;
}

struct error *
read_backend_name(struct reader *reader, const struct node *node,
                  const struct backend_config **backend)
{
    const char *name = "";
    RETURN_IF_ERROR(node_require(node));
    RETURN_IF_ERROR(node_string(node, &name));
    if (!json_object_get(reader->backends->json, name)) {
        return node_blame(node, unknown_backend(reader, name));
    }
    if (json_is_null(json_object_get(reader->backend_index, name))) {
        return node_error(node, "a cycle: backend \"%s\" would stand on itself",
                          name);
    }
    if (reader->backend_depth >= MAX_STACKED_BACKENDS) {
        return node_error(node, "more than %d backends stand on each other",
                          MAX_STACKED_BACKENDS);
    }
    RETURN_IF_ERROR(read_backend(reader, name));
    const json_t *index = json_object_get(reader->backend_index, name);
    *backend = reader->config->backends.items[json_integer_value(index)];
    return NULL;
}

struct error *
check_ports(const struct node *node, const struct backend_config *backend,
            uint32_t low, uint32_t high)
{
    const struct backend_reader *type = backend_readers[backend->type];
    if (!type->has_port || type->has_port(backend, low, high)) {
        return NULL;
    }
    if (low == high) {
        return node_error(node, "backend \"%s\" has no port %" PRIu32,
                          backend->name, low);
    }
    return node_error(node,
                      "backend \"%s\" has no port from %" PRIu32 " to %" PRIu32,
                      backend->name, low, high);
}
