#include "proxy/cluster/grouping.h"

#include <ctype.h>

#include "backends/backend.h"

static size_t
first_of(size_t *links, size_t index)
{
    while (links[index] != index) {
        index = links[index] = links[links[index]];
    }
    return index;
}

static void
join(size_t *links, size_t a, size_t b)
{
    a = first_of(links, a);
    b = first_of(links, b);
    links[MAX(a, b)] = MIN(a, b);
}

static void
join_by_host(size_t *links, json_t *hosts, const struct snmp_config *snmp,
             size_t index)
{
    char *key = xasprintf("%s %u", snmp->host, snmp->port);
    for (char *at = key; *at; at++) {
        *at = (char)tolower((unsigned char)*at);
    }
    const json_t *other = json_object_get(hosts, key);
    if (other) {
        join(links, index, json_integer_value(other));
    } else {
        json_object_set_new(hosts, key, json_integer((json_int_t)index));
    }
    free(key);
}

size_t *
backends_group(const struct config *config)
{
    size_t n = config->backends.n;
    size_t *links = xcalloc(n, sizeof *links);
    json_t *hosts = json_object();
    for (size_t i = 0; i < n; i++) {
        const struct backend_config *backend = config->backends.items[i];
        const struct backend_class *class = backend_class_of(backend->type);
        links[i] = i;
        if (class->footing) {
            struct flowspace part = {0};
            const char *base = class->footing(backend, &part)->name;
            flowspace_free(&part);
            join(links, i,
                 json_integer_value(
                     json_object_get(config->backend_index, base)));
        }
        const struct snmp_config *snmp = backend_snmp(backend);
        if (snmp) {
            join_by_host(links, hosts, snmp, i);
        }
    }
    json_decref(hosts);
    for (size_t i = 0; i < n; i++) {
        links[i] = first_of(links, i);
    }
    return links;
}
