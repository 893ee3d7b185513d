#include "core/base/hash.h"
#include "core/flow/consistency.h"
#include "slicing/tenant.h"

/* Ids. */

uint32_t
group_id_take(struct tenant *tenant, struct transaction *transaction,
              uint64_t name)
{
    uint32_t id = number_take(&tenant->parts.group_pool, transaction, name);
    return id ? tenant->first_group + id : 0;
}

void
group_id_retire(struct tenant *tenant, struct transaction *transaction,
                uint32_t id)
{
    number_release(&tenant->parts.group_pool, transaction,
                   id - tenant->first_group);
}

/* Parts. */

void
parts_init(struct tenant *tenant)
{
    static const char *const purposes[PART_VARIANT] = {
        [PART_TEST] = "tests",
        [PART_PROGRAM] = "programs",
        [PART_REWRITES] = "rewrites",
        [PART_GROUP_EXIT] = "group exits",
        [PART_OUTPUT_EXIT] = "output exits",
    };
    const struct layout *layout = &tenant->layout;
    struct parts *parts = &tenant->parts;
    for (size_t i = 0; i < ARRAY_SIZE(parts->pools); i++) {
        number_space_open(&parts->pools[i], &tenant->datapath, purposes[i]);
    }
    number_space_open(&parts->group_pool, &tenant->datapath, "groups");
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
        number_space_close(&parts->pools[i]);
    }
    number_space_close(&parts->group_pool);
}

static struct error *
create_part(struct job *job, enum part_kind kind, const struct buffer *key,
            uint32_t hash, uint64_t name, struct part **result)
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
        id = number_take(&parts->pools[kind], job->transaction, name);
        if (!id) {
            return error_new(E_FLOW_TABLE_FULL,
                             "the slice has room for only %u different %s",
                             parts->pools[kind].limit, names[kind]);
        }
    }

    struct part *part = xmalloc(sizeof *part + key->size);
    *part = (struct part){
        .kind = kind,
        .id = id,
        .name = name_of_number(kind, name),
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

bool
part_exists(const struct job *job, enum part_kind kind,
            const struct buffer *key)
{
    return find_part(&job->tenant->parts, kind, key,
                     hash_bytes(key->data, key->size, kind));
}

struct error *
part_obtain(struct job *job, enum part_kind kind, struct buffer *key,
            struct part **part)
{
    return part_obtain_named(job, kind, key,
                             name_of_bytes(key->data, key->size, 0), part);
}

struct error *
part_obtain_named(struct job *job, enum part_kind kind, struct buffer *key,
                  uint64_t name, struct part **part)
{
    uint32_t hash = hash_bytes(key->data, key->size, kind);
    *part = find_part(&job->tenant->parts, kind, key, hash);
    struct error *error =
        *part ? NULL : create_part(job, kind, key, hash, name, part);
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
    chain_remove(&part->rules, transaction);
    while (part->groups.n) {
        uint32_t id = part->groups.items[--part->groups.n];
        datapath_remove_group(tenant_lower(tenant), transaction, id);
        group_id_retire(tenant, transaction, id);
        parts->n_groups--;
    }
    if (part->id) {
        number_release(&parts->pools[part->kind], transaction, part->id);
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

    group->id = parts->n_groups < parts->max_groups
                    ? group_id_take(tenant, transaction,
                                    name_of_number(index, part->name))
                    : 0;
    if (!group->id) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the slice has used the %u groups of the device that "
                         "it has for flooding and for checking groups",
                         parts->max_groups);
    }
    struct error *error = datapath_set_group(lower, transaction, group);
    if (error) {
        group_id_retire(tenant, transaction, group->id);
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
