/* A group below is found by its content and lives while something uses it. Only
 * a block ever changes in place, when its tails come and go.
 *
 * An id comes from the content too. A restarted proxy thus picks the same ones
 * in whatever order the rules return, and gives no new meaning to an id that
 * entries on the switch still use. */
#include "core/base/hash.h"
#include "translators/access/private.h"

/* Has no padding, so memcmp() compares. */
struct block_key {
    uint64_t words[MAX_BLOCK_SIZE / 64]; /* The block's own, from its first. */
    struct block block;
    uint32_t n_tags; /* At the ingress. */
};

struct lower_group {
    struct id_node by_id;
    struct hmap_node by_content;
    struct list unused;
    size_t n_users;

    /* One of these two. */
    struct group *group;
    struct block_key *key;
    struct list in_blocks;
};

uint32_t
stable_hash(const void *data, size_t size, uint32_t basis)
{
    /* FNV-1a. */
    uint32_t hash = basis ^ 0x811c9dc5;
    for (size_t i = 0; i < size; i++) {
        hash = (hash ^ ((const uint8_t *)data)[i]) * 0x01000193;
    }
    return hash;
}

/* Uses. */

static void
use_group(struct access *access, uint32_t id, bool uses)
{
    struct lower_group *group =
        IDMAP_FIND(&access->lower_groups_by_id, id, struct lower_group, by_id);
    list_remove(&group->unused);
    if (uses) {
        group->n_users++;
    } else if (!--group->n_users) {
        list_push_back(&access->unused_groups, &group->unused);
    }
}

void
lower_groups_use(struct access *access, struct actions actions, bool uses)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP) {
            use_group(access, action->group, uses);
        }
    }
}

static void
use_children(struct access *access, const struct group *group, bool uses)
{
    for (size_t i = 0; group && i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        lower_groups_use(access, bucket->actions, uses);
        if (bucket->watch_group != GROUP_ANY) {
            use_group(access, bucket->watch_group, uses);
        }
    }
}

void
lower_groups_sweep(struct access *access, struct transaction *transaction)
{
    for (struct list *node; (node = list_pop_front(&access->unused_groups));) {
        struct lower_group *group =
            CONTAINER_OF(node, struct lower_group, unused);
        datapath_remove_group(access->datapath.lower, transaction,
                              group->by_id.id);
        use_children(access, group->group, false);
        hmap_remove(&access->lower_groups_by_id, &group->by_id.node);
        hmap_remove(&access->lower_groups_by_content, &group->by_content);
        list_remove(&group->in_blocks);
        group_free(group->group);
        free(group->key);
        free(group);
    }
}

/* Making them. */

static uint32_t
choose_id(const struct access *access, uint32_t content_hash)
{
    uint32_t id = content_hash >> 1; /* Well short of GROUP_MAX. */
    while (idmap_find(&access->lower_groups_by_id, id)) {
        id++;
    }
    return id;
}

static struct lower_group *
remember(struct access *access, uint32_t id, uint32_t hash)
{
    struct lower_group *group = xzalloc(sizeof *group);
    idmap_insert(&access->lower_groups_by_id, &group->by_id, id);
    hmap_insert(&access->lower_groups_by_content, &group->by_content, hash);
    list_push_back(&access->unused_groups, &group->unused);
    list_init(&group->in_blocks);
    return group;
}

/* Makes 'group' borrow the buckets. */
static void
lend_buckets(struct bucket_list *list, struct group *group)
{
    size_t start = 0;
    VECTOR_FOR_EACH (bucket, &list->buckets) {
        bucket->actions.items =
            bucket->actions.n ? &list->actions.items[start] : NULL;
        start += bucket->actions.n;
    }
    group->buckets = list->buckets.items;
    group->n_buckets = list->buckets.n;
}

static uint32_t
hash_content(const struct group *model, const struct bucket_list *list,
             uint32_t (*hash_function)(const void *, size_t, uint32_t))
{
    uint32_t head[] = {model->id, model->type, model->hidden_bytes};
    uint32_t hash = hash_function(head, sizeof head, 0);
    VECTOR_FOR_EACH (bucket, &list->buckets) {
        uint32_t words[] = {bucket->weight, bucket->watch_port,
                            bucket->watch_group, bucket->actions.n};
        hash = hash_function(words, sizeof words, hash);
    }
    size_t size = list->actions.n * sizeof(struct action);
    return size ? hash_function(list->actions.items, size, hash) : hash;
}

static uint32_t
seeded_hash(const void *data, size_t size, uint32_t basis)
{
    return hash_bytes(data, size, basis);
}

static bool
same_content(const struct group *a, const struct group *b)
{
    bool same = group_equal(a, b) && a->origin == b->origin &&
                a->hidden_bytes == b->hidden_bytes;
    for (size_t i = 0; same && i < a->n_buckets; i++) {
        same = a->buckets[i].origin == b->buckets[i].origin;
    }
    return same;
}

struct error *
lower_groups_get(struct derivation *derivation, const struct group *model,
                 struct bucket_list *list, uint32_t *id)
{
    struct access *access = derivation->access;
    size_t n_parts = list->buckets.n + list->actions.n;
    if (n_parts > MAX_PARTS) {
        return error_new(E_GROUP_OUT_OF_BUCKETS,
                         "with their tags, the buckets take over %d actions",
                         MAX_PARTS);
    }
    RETURN_IF_ERROR(derivation_spend(derivation, n_parts));

    struct group wanted = *model;
    lend_buckets(list, &wanted);
    uint32_t hash = hash_content(model, list, seeded_hash);
    HMAP_FOR_EACH_WITH_HASH (known, struct lower_group, by_content, hash,
                             &access->lower_groups_by_content) {
        if (known->group && same_content(known->group, &wanted)) {
            *id = known->by_id.id;
            return NULL;
        }
    }

    wanted.id = choose_id(access, hash_content(model, list, stable_hash));
    RETURN_IF_ERROR(datapath_set_group(access->datapath.lower,
                                       derivation->transaction, &wanted));
    remember(access, wanted.id, hash)->group = group_clone(&wanted);
    use_children(access, &wanted, true);
    *id = wanted.id;
    return NULL;
}

/* Blocks. */

static struct vlan_set
tails_of_block(const struct block_key *key)
{
    struct vlan_set tails = {0};
    BLOCK_FOR_EACH_WORD (i, key->block) {
        tails.words[i] = key->words[i - key->block.first / 64];
    }
    return tails;
}

static struct error *
write_block(struct access *access, struct transaction *transaction,
            const struct block_key *key, uint32_t id)
{
    struct vlan_set tails = tails_of_block(key);
    uint16_t vlans[MAX_BLOCK_SIZE];
    size_t n = vlan_sets_list(&tails, &access->reachable, key->block, vlans,
                              ARRAY_SIZE(vlans));

    struct bucket_list list = {0};
    for (size_t i = 0; i < n; i++) {
        size_t start = list.actions.n;
        struct target target = target_of_tail(access, vlans[i], key->n_tags);
        VECTOR_PUSH(&list.actions, set_transport_vlan(target.vlan));
        VECTOR_PUSH(&list.actions, target.action);
        bucket_list_close(&list, plain_bucket(), start);
    }
    struct group group = {.id = id, .type = GROUP_ALL};
    lend_buckets(&list, &group);
    struct error *error =
        datapath_set_group(access->datapath.lower, transaction, &group);
    bucket_list_free(&list);
    return error;
}

struct error *
lower_groups_get_block(struct derivation *derivation,
                       const struct vlan_set *tails, struct block block,
                       uint32_t *id)
{
    struct access *access = derivation->access;
    struct block_key key = {.block = block,
                            .n_tags = ingress_tags(derivation->ingress)};
    BLOCK_FOR_EACH_WORD (i, block) {
        key.words[i - block.first / 64] =
            tails->words[i] & block_word_mask(block);
    }

    uint32_t hash = hash_bytes(&key, sizeof key, 0);
    HMAP_FOR_EACH_WITH_HASH (known, struct lower_group, by_content, hash,
                             &access->lower_groups_by_content) {
        if (known->key && !memcmp(known->key, &key, sizeof key)) {
            *id = known->by_id.id;
            return NULL;
        }
    }

    *id = choose_id(access, stable_hash(&key, sizeof key, 0));
    RETURN_IF_ERROR(write_block(access, derivation->transaction, &key, *id));
    struct lower_group *group = remember(access, *id, hash);
    group->key = xmemdup(&key, sizeof key);
    list_push_back(&access->blocks, &group->in_blocks);
    return NULL;
}

struct error *
lower_groups_update_blocks(struct access *access,
                           struct transaction *transaction,
                           const struct vlan_set *touched)
{
    struct error *first_error = NULL;
    LIST_FOR_EACH (group, struct lower_group, in_blocks, &access->blocks) {
        struct vlan_set tails = tails_of_block(group->key);
        if (vlan_sets_meet(&tails, touched, group->key->block)) {
            struct error *error =
                write_block(access, transaction, group->key, group->by_id.id);
            if (first_error) {
                error_free(error);
            } else {
                first_error = error;
            }
        }
    }
    return first_error;
}
