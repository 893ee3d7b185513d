#include "proxy/cluster/private.h"

#include "config/succession.h"
#include "core/base/hash.h"
#include "proxy/cluster/grouping.h"

typedef VECTOR(const struct backend_config *) backend_vector;

static uint32_t
hash_unit(const char *name)
{
    return hash_bytes(name, strlen(name), 0);
}

struct unit *
unit_find(const struct cluster *cluster, const char *name)
{
    HMAP_FOR_EACH_WITH_HASH (unit, struct unit, node, hash_unit(name),
                             &cluster->units) {
        if (!strcmp(unit->name, name)) {
            return unit;
        }
    }
    return NULL;
}

bool
unit_is_fenced(const struct unit *unit)
{
    VECTOR_FOR_EACH (backend, &unit->backends) {
        if (backend_snmp(*backend) || (*backend)->type == BACKEND_DOCSIS) {
            return false;
        }
    }
    VECTOR_FOR_EACH (root, &unit->roots) {
        if (!(*root)->standby || !standby_is_fenced((*root)->standby)) {
            return false;
        }
    }
    return true;
}

bool
unit_is_reached(const struct unit *unit)
{
    VECTOR_FOR_EACH (root, &unit->roots) {
        if ((*root)->standby && !standby_is_connected((*root)->standby)) {
            return false;
        }
    }
    return true;
}

/* Roots. */

static bool
is_root(const struct backend_config *backend)
{
    return !backend_class_of(backend->type)->footing;
}

static void
deposed(struct standby_owner *owner, const char *why)
{
    tenure_fail(CONTAINER_OF(owner, struct root, standby_owner)->unit, why);
}

static void
add_root(struct unit *unit, const struct backend_config *config)
{
    VECTOR_FOR_EACH (root, &unit->roots) {
        if ((*root)->config == config) {
            return;
        }
    }
    struct root *root = xmalloc(sizeof *root);
    *root = (struct root){
        .standby_owner = {deposed}, .unit = unit, .config = config};
    VECTOR_PUSH(&unit->roots, root);
}

/* Keeps those that 'config', which may be NULL, has unchanged. */
static void
close_roots(struct unit *unit, const struct config *config)
{
    size_t n_kept = 0;
    VECTOR_FOR_EACH (each, &unit->roots) {
        struct root *root = *each;
        if (config &&
            config_find_backend(config, root->config->name) == root->config) {
            unit->roots.items[n_kept++] = root;
        } else {
            proxy_lay_down(unit->cluster->proxy, root->config);
            standby_close(root->standby);
            free(root);
        }
    }
    unit->roots.n = n_kept;
}

static struct error *
open_standbys(struct unit *unit)
{
    struct switchboard *switchboard =
        proxy_services(unit->cluster->proxy)->switchboard;
    VECTOR_FOR_EACH (each, &unit->roots) {
        struct root *root = *each;
        if (!root->standby && root->config->type == BACKEND_OPENFLOW) {
            RETURN_IF_ERROR(
                error_prefix(standby_open(switchboard, root->config->name,
                                          &root->config->openflow,
                                          &root->standby_owner, &root->standby),
                             "backends.%s", root->config->name));
        }
    }
    return NULL;
}

/* Units. */

static struct unit *
unit_new(struct cluster *cluster, const char *name)
{
    struct unit *unit = xzalloc(sizeof *unit);
    unit->cluster = cluster;
    unit->name = xstrdup(name);
    tenure_init(unit);
    hmap_insert(&cluster->units, &unit->node, hash_unit(name));
    return unit;
}

static void
unit_free(struct unit *unit, const char *why)
{
    tenure_end(unit, why);
    close_roots(unit, NULL);
    hmap_remove(&unit->cluster->units, &unit->node);
    VECTOR_FREE(&unit->roots);
    VECTOR_FREE(&unit->backends);
    free(unit->name);
    free(unit);
}

static int
compare_backends(const void *left, const void *right)
{
    return strcmp((*(const struct backend_config *const *)left)->name,
                  (*(const struct backend_config *const *)right)->name);
}

/* Sorts the backends. */
static char *
name_group(backend_vector *group)
{
    qsort(group->items, group->n, sizeof(struct backend_config *),
          compare_backends);
    struct buffer name = {0};
    VECTOR_FOR_EACH (backend, group) {
        if (is_root(*backend)) {
            buffer_printf(&name, "%s%s", name.size ? "\t" : "",
                          (*backend)->name);
        }
    }
    return buffer_steal_string(&name);
}

static bool
has_backend(const backend_vector *group, const char *name)
{
    VECTOR_FOR_EACH (backend, group) {
        if (!strcmp((*backend)->name, name)) {
            return true;
        }
    }
    return false;
}

static bool
has_mirror(const struct unit *unit, const char *name)
{
    VECTOR_FOR_EACH (mirror, &unit->mirrors) {
        if (!strcmp(mirror_backend(*mirror), name)) {
            return true;
        }
    }
    return false;
}

/* A backend that has moved from or to another unit has shelves to hand over,
 * which takes a new tenure. One that is new or gone has none, unless it only
 * seems new: another node may have served it in a version that we missed. */
static bool
can_go_on(const struct unit *unit, const backend_vector *group,
          const struct config *previous)
{
    const struct config *config = proxy_config(unit->cluster->proxy);
    VECTOR_FOR_EACH (backend, group) {
        if (!has_mirror(unit, (*backend)->name) &&
            (unit->cluster->shared.is_skipping ||
             config_find_backend(previous, (*backend)->name))) {
            return false;
        }
    }
    VECTOR_FOR_EACH (mirror, &unit->mirrors) {
        const char *name = mirror_backend(*mirror);
        if (!has_backend(group, name) && config_find_backend(config, name)) {
            return false;
        }
    }
    return unit->tenure == TENURE_SERVING;
}

static void
follow_mirrors(struct unit *unit, const backend_vector *group)
{
    size_t n_kept = 0;
    VECTOR_FOR_EACH (mirror, &unit->mirrors) {
        if (has_backend(group, mirror_backend(*mirror))) {
            unit->mirrors.items[n_kept++] = *mirror;
        } else {
            mirror_close(*mirror);
        }
    }
    unit->mirrors.n = n_kept;
    VECTOR_FOR_EACH (backend, group) {
        if (!has_mirror(unit, (*backend)->name)) {
            VECTOR_PUSH(&unit->mirrors,
                        mirror_open_fresh(unit->cluster->mirrors,
                                          (*backend)->name,
                                          &unit->mirror_owner));
        }
    }
}

static void
follow_group(struct unit *unit, const backend_vector *group,
             const struct config *previous)
{
    if (unit->tenure != TENURE_NONE && can_go_on(unit, group, previous)) {
        follow_mirrors(unit, group);
    } else {
        tenure_end(unit, "its backends have changed");
    }
    close_roots(unit, proxy_config(unit->cluster->proxy));
    unit->backends.n = 0;
    VECTOR_FOR_EACH (backend, group) {
        VECTOR_PUSH(&unit->backends, *backend);
        if (is_root(*backend)) {
            add_root(unit, *backend);
        }
    }
}

static int
compare_units(const void *left, const void *right)
{
    return strcmp((*(struct unit *const *)left)->name,
                  (*(struct unit *const *)right)->name);
}

static void
order_units(struct cluster *cluster)
{
    cluster->in_order.n = 0;
    HMAP_FOR_EACH (unit, struct unit, node, &cluster->units) {
        VECTOR_PUSH(&cluster->in_order, unit);
    }
    if (cluster->in_order.n) {
        qsort(cluster->in_order.items, cluster->in_order.n,
              sizeof(struct unit *), compare_units);
    }
}

static void
drop_departed(struct cluster *cluster, const json_t *names)
{
    HMAP_FOR_EACH (unit, struct unit, node, &cluster->units) {
        if (unit->is_stranger
                ? !stranger_may_stay(cluster->proxy, unit->backends.items[0])
                : !json_object_get(names, unit->name)) {
            unit_free(unit, "the configuration has changed");
        }
    }
}

void
units_arrange(struct cluster *cluster, const struct config *previous)
{
    const struct config *config = proxy_config(cluster->proxy);
    size_t n = config->backends.n;
    size_t *firsts = backends_group(config);
    backend_vector *groups = xcalloc(n, sizeof *groups);
    for (size_t i = 0; i < n; i++) {
        VECTOR_PUSH(&groups[firsts[i]], config->backends.items[i]);
    }
    json_t *names = json_object();
    for (size_t i = 0; i < n; i++) {
        char *name = groups[i].n ? name_group(&groups[i]) : NULL;
        if (name) {
            json_object_set_new(names, name, json_integer((json_int_t)i));
        }
        free(name);
    }

    drop_departed(cluster, names);
    const char *name;
    json_t *index;
    json_object_foreach (names, name, index) {
        struct unit *unit = unit_find(cluster, name);
        backend_vector *group = &groups[json_integer_value(index)];
        follow_group(unit ? unit : unit_new(cluster, name), group, previous);
        VECTOR_FREE(group);
    }
    order_units(cluster);
    json_decref(names);
    free(groups);
    free(firsts);
}

struct error *
units_open(struct cluster *cluster)
{
    VECTOR_FOR_EACH (unit, &cluster->in_order) {
        RETURN_IF_ERROR(open_standbys(*unit));
        if ((*unit)->tenure == TENURE_SERVING) {
            RETURN_IF_ERROR(tenure_open_roots(*unit));
        }
    }
    return NULL;
}

void
units_add_stranger(struct cluster *cluster, const struct backend_config *config)
{
    struct unit *unit = unit_new(cluster, config->name);
    unit->is_stranger = true;
    VECTOR_PUSH(&unit->backends, config);
    add_root(unit, config);
    order_units(cluster);

    /* Only one that is dialled could fail. */
    struct error *error = open_standbys(unit);
    assert(!error);
}

void
units_free(struct cluster *cluster)
{
    HMAP_FOR_EACH (unit, struct unit, node, &cluster->units) {
        unit_free(unit, NULL);
    }
    hmap_free(&cluster->units);
    VECTOR_FREE(&cluster->in_order);
}
