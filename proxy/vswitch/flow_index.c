#include "proxy/vswitch/flow_index.h"

#include "core/base/hash.h"
#include "core/base/pool.h"

/* The flows that have one key. */
struct index_bucket {
    struct hmap_node node;
    enum index_kind kind;
    uint64_t key;
    struct list links;
    size_t n_links;
};

struct index_link {
    struct list node;
    struct index_bucket *bucket;
    struct flow_entry *flow;
    struct index_link *next; /* Of the same flow. */
};

static struct index_bucket *
find_bucket(const struct vswitch *vswitch, enum index_kind kind, uint64_t key)
{
    HMAP_SEARCH (bucket, struct index_bucket, node, hash_u64(key, kind),
                 &vswitch->flow_index) {
        if (bucket->kind == kind && bucket->key == key) {
            return bucket;
        }
    }
    return NULL;
}

static void
add_link(struct flow_entry *flow, enum index_kind kind, uint64_t key)
{
    struct vswitch *vswitch = flow_vswitch(flow);
    struct index_bucket *bucket = find_bucket(vswitch, kind, key);
    if (!bucket) {
        bucket = pool_alloc(sizeof *bucket);
        *bucket = (struct index_bucket){.kind = kind, .key = key};
        list_init(&bucket->links);
        hmap_insert(&vswitch->flow_index, &bucket->node, hash_u64(key, kind));
    } else if (CONTAINER_OF(bucket->links.previous, struct index_link, node)
                   ->flow == flow) {
        return; /* It names the same group twice. */
    }

    struct index_link *link = pool_alloc(sizeof *link);
    *link = (struct index_link){
        .bucket = bucket, .flow = flow, .next = flow->links};
    flow->links = link;
    list_push_back(&bucket->links, &link->node);
    bucket->n_links++;
}

static void
add_groups(struct flow_entry *flow, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP) {
            add_link(flow, INDEX_GROUP, action->group);
        }
    }
}

void
flow_index_add(struct flow_entry *flow)
{
    const struct instructions *instructions = flow->item.rule->instructions;
    add_groups(flow, instructions->apply);
    add_groups(flow, instructions->write);
    if (instructions->meter) {
        add_link(flow, INDEX_METER, instructions->meter);
    }
    if (flow_vswitch(flow)->indexes_cookies) {
        add_link(flow, INDEX_COOKIE, flow->cookie);
    }
}

void
flow_index_remove(struct flow_entry *flow)
{
    while (flow->links) {
        struct index_link *link = flow->links;
        flow->links = link->next;
        list_remove(&link->node);
        if (!--link->bucket->n_links) {
            hmap_remove(&flow_vswitch(flow)->flow_index, &link->bucket->node);
            pool_free(link->bucket);
        }
        pool_free(link);
    }
}

void
flow_index_add_cookie(struct flow_entry *flow)
{
    flow_vswitch(flow)->indexes_cookies = true;

    /* That link is always the latest. */
    if (!flow->links || flow->links->bucket->kind != INDEX_COOKIE) {
        add_link(flow, INDEX_COOKIE, flow->cookie);
    }
}

void
flow_index_collect(struct vswitch *vswitch, enum index_kind kind, uint64_t key,
                   flow_vector *flows)
{
    if (kind == INDEX_COOKIE && !vswitch->has_all_cookies) {
        LIST_FOR_EACH (flow, struct flow_entry, node, &vswitch->flows) {
            flow_index_add_cookie(flow);
        }
        vswitch->has_all_cookies = vswitch->indexes_cookies;
    }
    struct index_bucket *bucket = find_bucket(vswitch, kind, key);
    if (bucket) {
        LIST_FOR_EACH (link, struct index_link, node, &bucket->links) {
            VECTOR_PUSH(flows, link->flow);
        }
    }
}

size_t
flow_index_count(struct vswitch *vswitch, enum index_kind kind, uint64_t key)
{
    const struct index_bucket *bucket = find_bucket(vswitch, kind, key);
    return bucket ? bucket->n_links : 0;
}
