#include "proxy/mpls/vports.h"

#include <inttypes.h>

#include "core/store/shelf.h"
#include "translators/mpls/mpls.h"

#define SHELF_KIND "vports"

/* The depth comes first, so that each is read after those that it names. */
#define KEY_SIZE 5

struct vport *
vports_find(const struct vports *vports, uint32_t number)
{
    return IDMAP_FIND(&vports->by_number, number, struct vport, number);
}

static struct actions
actions_with_parent(const struct vport *vport)
{
    return vport->group->buckets->actions;
}

void
vport_describe(const struct vport *vport, struct of_vport *out)
{
    *out = (struct of_vport){vport->number.id, vport->parent,
                             actions_with_parent(vport)};
    out->actions.n -= vport->parent != PORT_ANY;
}

static int
compare_vports(const void *first, const void *second)
{
    const struct vport *a = *(struct vport *const *)first;
    const struct vport *b = *(struct vport *const *)second;
    return a->depth != b->depth ? (int)a->depth - (int)b->depth
                                : (int)a->number.id - (int)b->number.id;
}

vport_vector
vports_list(const struct vports *vports)
{
    vport_vector list = {0};
    HMAP_FOR_EACH (vport, struct vport, number.node, &vports->by_number) {
        VECTOR_PUSH(&list, vport);
    }
    if (list.n) {
        qsort(list.items, list.n, sizeof(struct vport *), compare_vports);
    }
    return list;
}

/* The table. */

static void
count_uses(const struct vports *vports, const struct vport *vport, int step)
{
    struct actions actions = actions_with_parent(vport);
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_VPORT) {
            vports_find(vports, action->vport)->n_users += step;
        }
    }
}

/* Sets the depth and the number of actions. */
static struct error *
measure(const struct vports *vports, struct actions actions,
        struct vport *vport)
{
    vport->depth = 1;
    vport->n_actions = actions.n;
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type != ACTION_VPORT) {
            continue;
        }
        if (action->vport == vport->number.id) {
            return error_new(E_ACTION_BAD_ARGUMENT, "it would be a loop");
        }
        const struct vport *next = vports_find(vports, action->vport);
        if (!next) {
            return error_new(E_ACTION_BAD_OUT_PORT,
                             "it leads to %#" PRIx32 ", which does not exist",
                             action->vport);
        }
        vport->depth = MAX(vport->depth, next->depth + 1);
        vport->n_actions += next->n_actions;
    }
    if (vport->depth > VPORT_MAX_DEPTH) {
        return error_new(E_ACTION_TOO_MANY, "a chain has at most %d of them",
                         VPORT_MAX_DEPTH);
    }
    return vport->n_actions > VPORT_MAX_ACTIONS
               ? error_new(E_ACTION_TOO_MANY, "a chain has at most %d actions",
                           VPORT_MAX_ACTIONS)
               : NULL;
}

static struct error *
insert(struct vports *vports, const struct of_vport *written)
{
    if (vports_find(vports, written->number)) {
        return error_new(E_ACTION_BAD_OUT_PORT, "it exists already");
    }
    action_vector actions = {0};
    actions_append(&actions, written->actions);
    if (written->parent != PORT_ANY) {
        VECTOR_PUSH(&actions, of_port_is_virtual(written->parent)
                                  ? action_vport(written->parent)
                                  : action_output(written->parent));
    }
    struct vport draft = {.number.id = written->number,
                          .parent = written->parent};
    struct error *error = measure(vports, actions_of(&actions), &draft);
    if (!error) {
        struct bucket bucket = {0, PORT_ANY, GROUP_ANY, actions_of(&actions),
                                NULL};
        struct vport *vport = xmemdup(&draft, sizeof draft);
        vport->group = group_clone(&(struct group){
            .type = GROUP_INDIRECT, .n_buckets = 1, .buckets = &bucket});
        vport->group->origin = origin_new();
        idmap_insert(&vports->by_number, &vport->number, written->number);
        count_uses(vports, vport, +1);
    }
    VECTOR_FREE(&actions);
    return error;
}

static void
make_key(const struct vport *vport, uint8_t key[KEY_SIZE])
{
    key[0] = vport->depth;
    store_be(key + 1, KEY_SIZE - 1, vport->number.id);
}

static uint64_t
count_chained(const struct vport *vport)
{
    return of_port_is_virtual(vport->parent) ? vport->group->origin->packets
                                             : 0;
}

static void
discard(struct vports *vports, struct vport *vport)
{
    hmap_remove(&vports->by_number, &vport->number.node);
    group_free(vport->group);
    free(vport);
}

static void
erase(struct vports *vports, struct vport *vport)
{
    uint8_t key[KEY_SIZE];
    make_key(vport, key);
    shelf_delete(vports->shelf, key, sizeof key);
    vports->past_entries += vport->group->origin->packets;
    vports->past_chained += count_chained(vport);
    count_uses(vports, vport, -1);
    discard(vports, vport);
}

/* Requests. */

static struct error *
check_rights(const struct vports *vports, struct actions actions)
{
    bool unsettled = false;
    if (vports->vswitch->slice->read_only) {
        return error_new(E_REQUEST_EPERM, "the slice is read-only");
    }
    return vswitch_check_actions(vports->vswitch, actions, &unsettled);
}

static struct error *
blame(uint32_t number, struct error *error)
{
    return error_prefix(error, "virtual port %#" PRIx32, number);
}

struct error *
vports_add(struct vports *vports, const struct of_vport *written)
{
    uint32_t limit = vports->vswitch->slice->limits.groups;
    RETURN_IF_ERROR(check_rights(vports, written->actions));
    if (vports->by_number.n >= limit && !vports_find(vports, written->number)) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the limit of %" PRIu32 " virtual ports is reached",
                         limit);
    }
    RETURN_IF_ERROR(blame(written->number, insert(vports, written)));

    uint8_t key[KEY_SIZE];
    struct buffer value = {0};
    make_key(vports_find(vports, written->number), key);
    of_put_vport(&value, written);
    shelf_put(vports->shelf, key, sizeof key, value.data, value.size);
    buffer_free(&value);
    return NULL;
}

static struct error *
check_unused_by_rules(const struct vports *vports, const struct vport *vport)
{
    return mpls_uses_vport(vports->vswitch->datapath, vport->number.id)
               ? blame(vport->number.id,
                       error_new(E_ACTION_EPERM, "a rule sends to it"))
               : NULL;
}

void
vports_clear(struct vports *vports)
{
    vport_vector list = vports_list(vports);
    for (size_t i = list.n; i--;) {
        erase(vports, list.items[i]);
    }
    VECTOR_FREE(&list);
}

static struct error *
delete_all(struct vports *vports)
{
    HMAP_FOR_EACH (vport, struct vport, number.node, &vports->by_number) {
        RETURN_IF_ERROR(check_unused_by_rules(vports, vport));
    }
    vports_clear(vports);
    return NULL;
}

struct error *
vports_delete(struct vports *vports, uint32_t number)
{
    if (number == VPORT_EVERY) {
        return delete_all(vports);
    }
    struct vport *vport = vports_find(vports, number);
    if (!vport) {
        return blame(number,
                     error_new(E_ACTION_BAD_OUT_PORT, "it does not exist"));
    }
    if (vport->n_users) {
        return blame(number, error_new(E_ACTION_EPERM, "another leads to it"));
    }
    RETURN_IF_ERROR(check_unused_by_rules(vports, vport));
    erase(vports, vport);
    return NULL;
}

static struct error *
check_chain(const struct vports *vports, const struct vport *vport)
{
    struct actions actions = actions_with_parent(vport);
    RETURN_IF_ERROR(check_rights(vports, actions));
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_VPORT) {
            RETURN_IF_ERROR(
                check_chain(vports, vports_find(vports, action->vport)));
        }
    }
    return NULL;
}

void
vports_apply_rights(struct vports *vports)
{
    vport_vector list = vports_list(vports);
    for (size_t i = list.n; i--;) {
        struct error *error = check_chain(vports, list.items[i]);
        if (error) {
            vswitch_report_loss(vports->vswitch, "a virtual port", error);
            erase(vports, list.items[i]);
        }
    }
    VECTOR_FREE(&list);
}

struct of_vport_table_stats
vports_get_stats(const struct vports *vports)
{
    uint64_t entries = vports->past_entries;
    uint64_t chained = vports->past_chained;
    HMAP_FOR_EACH (vport, struct vport, number.node, &vports->by_number) {
        entries += vport->group->origin->packets;
        chained += count_chained(vport);
    }
    return (struct of_vport_table_stats){
        .max_vports = vports->vswitch->slice->limits.groups,
        .n_vports = vports->by_number.n,
        .n_lookups = entries - MIN(entries, chained),
        .n_chained = chained,
    };
}

/* Life. */

/* One bad record costs no others but those that lead to it. */
static struct error *
restore(void *context, struct cursor key, struct cursor value)
{
    struct vports *vports = context;
    struct of_vport written;
    action_vector scratch = {0};
    struct error *error = of_get_vport(value, &written, &scratch);
    if (!error) {
        error = blame(written.number, insert(vports, &written));
    }
    if (error) {
        vswitch_report_loss(vports->vswitch, "a virtual port", error);
    }
    VECTOR_FREE(&scratch);
    return NULL;
}

void
vports_init(struct vports *vports, struct vswitch *vswitch)
{
    char *name =
        vswitch_shelf_name(SHELF_KIND, vswitch->slice->name, vswitch->dpid);
    *vports = (struct vports){
        .vswitch = vswitch,
        .shelf = shelf_open(vswitch->store, vswitch->backend->name, name),
    };
    free(name);
    struct error *error = shelf_read(vports->shelf, restore, vports);
    if (error) {
        vswitch_report_loss(vswitch, "the virtual ports", error);
    }
}

void
vports_free(struct vports *vports)
{
    HMAP_FOR_EACH (vport, struct vport, number.node, &vports->by_number) {
        discard(vports, vport);
    }
    hmap_free(&vports->by_number);
    shelf_close(vports->shelf);
}
