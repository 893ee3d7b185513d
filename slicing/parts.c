#include "core/base/hash.h"
#include "core/flow/consistency.h"
#include "slicing/tenant.h"

/* Ids. */

/* Apart from the tenant, which may be gone by the commit. */
struct commit_watch {
    struct transaction_member member;
    struct parts *parts;
};

static void
pool_recycle(struct pool *pool)
{
    VECTOR_FOR_EACH (id, &pool->retired) {
        id_pool_return(&pool->ids, *id);
    }
    VECTOR_FREE(&pool->retired);
}

static void
committed(struct transaction_member *member, struct transaction *transaction)
{
    struct commit_watch *watch =
        CONTAINER_OF(member, struct commit_watch, member);
    struct parts *parts = watch->parts;
    if (parts) {
        for (size_t i = 0; i < ARRAY_SIZE(parts->pools); i++) {
            pool_recycle(&parts->pools[i]);
        }
        pool_recycle(&parts->group_pool);
        parts->n_commits++;
        parts->watch = NULL;
    }
    free(watch);
}

static void
watch_commit(struct parts *parts, struct transaction *transaction)
{
    if (!parts->watch) {
        parts->watch = xmalloc(sizeof *parts->watch);
        *parts->watch = (struct commit_watch){{.commit = committed}, parts};
        transaction_join(transaction, &parts->watch->member);
    }
}

/* 0 if there is none left. */
static uint32_t
pool_take(struct pool *pool)
{
    return pool->ids.returned.n || pool->ids.highest < pool->limit
               ? id_pool_take(&pool->ids)
               : 0;
}

static void
pool_give_back(struct pool *pool, uint32_t id, bool was_written)
{
    if (was_written) {
        VECTOR_PUSH(&pool->retired, id);
    } else {
        id_pool_return(&pool->ids, id);
    }
}

static void
pool_free(struct pool *pool)
{
    id_pool_free(&pool->ids);
    VECTOR_FREE(&pool->retired);
}

uint32_t
group_id_take(struct tenant *tenant)
{
    uint32_t id = pool_take(&tenant->parts.group_pool);
    return id ? tenant->first_group + id : 0;
}

void
group_id_retire(struct tenant *tenant, struct transaction *transaction,
                uint32_t id)
{
    watch_commit(&tenant->parts, transaction);
    pool_give_back(&tenant->parts.group_pool, id - tenant->first_group, true);
}

/* Parts. */

void
parts_init(struct tenant *tenant)
{
    const struct layout *layout = &tenant->layout;
    struct parts *parts = &tenant->parts;
    for (size_t i = 0; i < N_PART_KINDS; i++) {
        list_init(&parts->by_kind[i]);
    }
    parts->pools[PART_TEST].limit = low_bits(layout->outcome.n);
    parts->pools[PART_PROGRAM].limit = low_bits(layout->program.n);
    for (enum slot slot = 0; slot < N_SLOTS; slot++) {
        parts->pools[PART_REWRITES + slot].limit =
            low_bits(layout->slots[slot].n);
    }
}

void
parts_uninit(struct tenant *tenant)
{
    struct parts *parts = &tenant->parts;
    assert(!parts->all.n);
    hmap_free(&parts->all);
    for (size_t i = 0; i < ARRAY_SIZE(parts->pools); i++) {
        pool_free(&parts->pools[i]);
    }
    pool_free(&parts->group_pool);
    if (parts->watch) {
        parts->watch->parts = NULL;
    }
}

static struct error *
create_part(struct job *job, enum part_kind kind, const struct buffer *key,
            uint32_t hash, struct part **result)
{
    static const char *const names[] = {
        [PART_TEST] = "checks on leaving packets",
        [PART_PROGRAM] = "action lists whose outputs need checking",
        [PART_REWRITES] = "rewrites in action sets",
        [PART_GROUP_EXIT] = "groups in action sets",
        [PART_OUTPUT_EXIT] = "outputs in action sets",
    };
    struct parts *parts = &job->tenant->parts;
    uint32_t id = 0;
    if (kind < PART_VARIANT) {
        id = pool_take(&parts->pools[kind]);
        if (!id) {
            return error_new(E_FLOW_TABLE_FULL,
                             "the slice has room for only %u different %s",
                             parts->pools[kind].limit, names[kind]);
        }
    }

    watch_commit(parts, job->transaction);
    struct part *part = xmalloc(sizeof *part + key->size);
    *part = (struct part){
        .kind = kind,
        .id = id,
        .born = parts->n_commits,
        .key_size = key->size,
    };
    memcpy(part->key, key->data, key->size);
    hmap_insert(&parts->all, &part->node, hash);
    list_push_back(&parts->by_kind[kind], &part->kind_node);
    *result = part;
    return NULL;
}

static struct part *
find_part(const struct parts *parts, enum part_kind kind,
          const struct buffer *key, uint32_t hash)
{
    HMAP_FOR_EACH_WITH_HASH (part, struct part, node, hash, &parts->all) {
        if (part->kind == kind && part->key_size == key->size &&
            !memcmp(part->key, key->data, key->size)) {
            return part;
        }
    }
    return NULL;
}

struct error *
part_obtain(struct job *job, enum part_kind kind, struct buffer *key,
            struct part **part)
{
    uint32_t hash = hash_bytes(key->data, key->size, kind);
    *part = find_part(&job->tenant->parts, kind, key, hash);
    struct error *error =
        *part ? NULL : create_part(job, kind, key, hash, part);
    buffer_free(key);
    if (*part) {
        (*part)->n_refs++;
        VECTOR_PUSH(&job->uses, *part);
    }
    return error;
}

static void
destroy_part(struct tenant *tenant, struct transaction *transaction,
             struct part *part)
{
    struct parts *parts = &tenant->parts;
    bool was_written = part->born != parts->n_commits;
    watch_commit(parts, transaction);
    chain_remove(&part->rules, transaction);
    while (part->groups.n) {
        uint32_t id = part->groups.items[--part->groups.n];
        datapath_remove_group(tenant_lower(tenant), transaction, id);
        pool_give_back(&parts->group_pool, id - tenant->first_group,
                       was_written);
        parts->n_groups--;
    }
    if (part->id) {
        pool_give_back(&parts->pools[part->kind], part->id, was_written);
    }
    hmap_remove(&parts->all, &part->node);
    list_remove(&part->kind_node);
    VECTOR_FREE(&part->groups);
    free(part->data);
    free(part);
}

void
parts_release(struct tenant *tenant, struct transaction *transaction,
              part_vector *uses)
{
    while (uses->n) {
        struct part *part = uses->items[--uses->n];
        if (!--part->n_refs) {
            destroy_part(tenant, transaction, part);
        }
    }
    VECTOR_FREE(uses);
}

/* Their rules and groups. */

/* Shares the quota of a tenant's origin, but not its counts, which the tenant's
 * own rule has made already. */
struct wrapper {
    struct origin origin;
    struct origin_owner owner;
    struct origin *wrapped; /* A reference, which keeps the quota alive. */
    bool speaks;
};

static void
release_wrapper(struct origin *origin)
{
    struct wrapper *wrapper = CONTAINER_OF(origin, struct wrapper, origin);
    origin_unref(wrapper->wrapped);
    free(wrapper);
}

static struct origin *
wrap_origin(const struct job *job, bool speaks)
{
    /* Flattened, the entries are those of the tenant's rule, and charged so. */
    struct origin *wrapped = job->origin;
    struct quota *quota =
        wrapped && !tenant_lower(job->tenant)->capabilities.flattened
            ? wrapped->owner->quota
            : NULL;
    if (!wrapped || !(quota || speaks)) {
        return NULL;
    }
    struct wrapper *wrapper = xmalloc(sizeof *wrapper);
    *wrapper = (struct wrapper){
        .owner = {.release = release_wrapper, .quota = quota},
        .wrapped = origin_ref(wrapped),
        .speaks = speaks,
    };
    origin_init(&wrapper->origin, &wrapper->owner);
    wrapper->origin.abandoned = true;
    return &wrapper->origin;
}

struct origin *
part_unwrap_origin(struct origin *origin)
{
    if (!origin || origin->owner->release != release_wrapper) {
        return origin;
    }
    struct wrapper *wrapper = CONTAINER_OF(origin, struct wrapper, origin);
    return wrapper->speaks ? wrapper->wrapped : NULL;
}

/* With the one exception that datapath.h makes. */
static struct error *
check_consistency(const struct table_capabilities *table,
                  const struct rule_spec *spec)
{
    struct match known = spec->match;
    if (!(table->maskable_fields & BIT(FIELD_VLAN_VID)) &&
        !match_has(&known, FIELD_VLAN_VID)) {
        match_set_masked(&known, FIELD_VLAN_VID, VLAN_PRESENT, VLAN_PRESENT);
    }
    return instructions_check_consistency(&spec->instructions, &known);
}

struct error *
lower_add_checked(struct tenant *tenant, struct transaction *transaction,
                  const struct rule_spec *spec, struct rule **chain)
{
    struct datapath *lower = tenant_lower(tenant);
    struct rule *rule = rule_new(spec);
    struct error *error = capabilities_check_rule(&lower->capabilities, rule);
    if (!error) {
        error =
            check_consistency(&lower->capabilities.tables[spec->table], spec);
    }
    if (error) {
        error = error_prefix(error, "the device cannot keep this in the slice");
    } else {
        error = datapath_add_rule(lower, transaction, rule);
    }
    if (error) {
        rule_free(rule);
        return error;
    }
    rule->sibling = *chain;
    *chain = rule;
    return NULL;
}

struct error *
part_add_rule(struct job *job, struct part *part, struct rule_spec *spec,
              bool speaks)
{
    struct tenant *tenant = job->tenant;
    job->transaction->adds_shared_rule = true;
    bits_match(tenant->layout.share, tenant->number, &spec->match);
    spec->origin = part->rules ? origin_ref(part->rules->origin)
                               : wrap_origin(job, speaks);
    struct error *error =
        lower_add_checked(tenant, job->transaction, spec, &part->rules);
    origin_unref(spec->origin);
    spec->origin = NULL;
    return error;
}

struct error *
part_set_group(struct tenant *tenant, struct transaction *transaction,
               struct part *part, size_t index, struct group *group)
{
    struct datapath *lower = tenant_lower(tenant);
    struct parts *parts = &tenant->parts;
    RETURN_IF_ERROR(capabilities_check_group(&lower->capabilities, group));
    if (index < part->groups.n) {
        group->id = part->groups.items[index];
        return datapath_set_group(lower, transaction, group);
    }

    group->id = parts->n_groups < parts->max_groups ? group_id_take(tenant) : 0;
    if (!group->id) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the slice has used the %u groups of the device that "
                         "it has for flooding and for checking groups",
                         parts->max_groups);
    }
    struct error *error = datapath_set_group(lower, transaction, group);
    if (error) {
        pool_give_back(&parts->group_pool, group->id - tenant->first_group,
                       false);
        return error;
    }
    VECTOR_PUSH(&part->groups, group->id);
    parts->n_groups++;
    return NULL;
}

void
key_put_actions(struct buffer *key, struct actions actions)
{
    buffer_put_u32(key, actions.n);
    buffer_put(key, actions.items, actions.n * sizeof *actions.items);
}

void
key_put_rule(struct buffer *key, const struct rule_spec *spec)
{
    const struct instructions *in = &spec->instructions;
    uint64_t present = match_fields(&spec->match);
    buffer_put_u64(key, present);
    FIELDS_FOR_EACH (id, present) {
        buffer_put(key, flow_bytes(&spec->match.value, id), fields[id].size);
        buffer_put(key, flow_bytes(&spec->match.mask, id), fields[id].size);
    }
    key_put_actions(key, in->apply);
    key_put_actions(key, in->write);
    buffer_put_u64(key, in->metadata);
    buffer_put_u64(key, in->metadata_mask);
    buffer_put_u8(key, in->clear);
    buffer_put_u8(key, in->goto_table);
    buffer_put_u8(key, spec->table);
}
