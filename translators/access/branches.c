/* A branch is a tail like any other to rules, groups and floods. Only its way
 * in and out differs:
 *
 *   table 0   pops the stem's tag, as for every tail
 *   table 1   pops the branch's tag, and marks the packet as the branch's
 *   table 2   drops a customer's tag, if there is no room for one
 *
 * An output sets the branch's tag where a tail's would go, and then a group
 * adds the stem's. So the switch behind a tail chooses among its own ports, and
 * no others. */
#include "translators/access/private.h"

enum {
    TAG_CHECK_TABLE = 2,
    MAX_INGRESS_TAGS = 2,
};

enum {
    PRIORITY_DEFAULT,
    PRIORITY_DROP,
    PRIORITY_ADMIT,
};

unsigned
branches_count_tables(const struct access_config *config)
{
    static const unsigned last_table[] = {
        [BRANCHING_UNTAGGED] = TAG_CHECK_TABLE,
        [BRANCHING_TAGGED] = BRANCH_TABLE,
    };
    return last_table[config->branching];
}

/* The way in. */

static struct error *
add_default(struct access *access, struct transaction *transaction,
            const struct rule_spec *spec)
{
    return chain_add(&access->branch_defaults, access->datapath.lower,
                     transaction, spec);
}

/* A switch that looks no deeper than two tags takes a third for the type. */
static struct error *
check_tags(struct access *access, struct transaction *transaction)
{
    static const uint16_t types[] = {ETH_TYPE_VLAN, ETH_TYPE_SERVICE_VLAN};
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        struct rule_spec drop = {.table = TAG_CHECK_TABLE,
                                 .priority = PRIORITY_DROP};
        match_set(&drop.match, FIELD_ETH_TYPE, types[i]);
        RETURN_IF_ERROR(add_default(access, transaction, &drop));
    }
    struct rule_spec pass = {.table = TAG_CHECK_TABLE,
                             .instructions.goto_table = TAG_CHECK_TABLE + 1};
    match_set(&pass.match, FIELD_VLAN_VID, 0);
    return add_default(access, transaction, &pass);
}

struct error *
branches_start(struct access *access, struct transaction *transaction)
{
    const struct datapath *lower = access->datapath.lower;
    if (!access->config->branching) {
        return NULL;
    }
    if (!access->has_groups || !lower->capabilities.stacks_vlans) {
        return error_new(0,
                         "switches behind its tails need stacked VLAN tags and "
                         "chained groups, which %s lacks",
                         lower->name);
    }
    if (access->config->branching == BRANCHING_UNTAGGED) {
        RETURN_IF_ERROR(check_tags(access, transaction));
    }
    struct rule_spec pass = {.table = BRANCH_TABLE,
                             .instructions.goto_table = BRANCH_TABLE + 1};
    return add_default(access, transaction, &pass);
}

static void
match_stem(const struct access *access, const struct tail *stem,
           struct rule_spec *spec)
{
    unsigned shift = access->datapath.capabilities.metadata_bits;
    spec->table = BRANCH_TABLE;
    match_set_masked(&spec->match, FIELD_METADATA,
                     (uint64_t)stem->spec.vlan << shift,
                     (uint64_t)MARK_VLAN << shift);
}

void
branch_admit(const struct access *access, const struct tail *branch,
             struct rule_spec *spec)
{
    uint64_t mark = (uint64_t)MARK_BRANCH
                    << access->datapath.capabilities.metadata_bits;
    match_stem(access, branch->stem, spec);
    match_set(&spec->match, FIELD_VLAN_VID, VLAN_PRESENT | branch->tag);
    spec->priority = PRIORITY_ADMIT;
    spec->hidden_bytes += VLAN_TAG_SIZE;
    spec->instructions.metadata |= mark;
    spec->instructions.metadata_mask |= mark;
    spec->instructions.goto_table = BRANCH_TABLE + 1;
}

/* The way out. */

static struct error *
add_exit(struct access *access, struct transaction *transaction,
         struct tail *branch, unsigned n_tags)
{
    struct bucket_list list = {0};
    VECTOR_PUSH(&list.actions, action_push_vlan(ETH_TYPE_VLAN));
    VECTOR_PUSH(&list.actions, set_transport_vlan(branch->stem->spec.vlan));
    VECTOR_PUSH(&list.actions, output_to_trunk(access, n_tags));
    bucket_list_close(&list, plain_bucket(), 0);

    struct derivation derivation = {.access = access,
                                    .transaction = transaction};
    struct group model = {
        .id = branch->spec.port,
        .type = GROUP_INDIRECT,
        .hidden_bytes = n_tags * VLAN_TAG_SIZE,
        .origin = branch->sent,
    };
    struct action exit = action_group(0);
    struct error *error =
        lower_groups_get(&derivation, &model, &list, &exit.group);
    bucket_list_free(&list);
    if (!error) {
        VECTOR_PUSH(&branch->exits, exit);
        lower_groups_use(access, (struct actions){&exit, 1}, true);
    }
    return error;
}

struct error *
branch_attach(struct access *access, struct transaction *transaction,
              struct tail *branch)
{
    struct tail *stem = branch->stem;
    hint_hold(&access->branch_names, transaction, branch->spec.port,
              branch->spec.vlan);
    branch->sent = origin_new();
    VECTOR_PUSH(&stem->branches, branch);
    for (unsigned n_tags = 0; n_tags <= MAX_INGRESS_TAGS; n_tags++) {
        RETURN_IF_ERROR(add_exit(access, transaction, branch, n_tags));
    }
    if (stem->blockade) {
        return NULL;
    }
    struct rule_spec drop = {.priority = PRIORITY_DROP};
    match_stem(access, stem, &drop);
    return chain_add(&stem->blockade, access->datapath.lower, transaction,
                     &drop);
}

void
branch_detach(struct access *access, struct transaction *transaction,
              struct tail *branch)
{
    lower_groups_use(access, actions_of(&branch->exits), false);
    VECTOR_FREE(&branch->exits);
    hint_release(&access->branch_names, transaction, branch->spec.port);
    branch->sent->abandoned = true;
    origin_unref(branch->sent);

    struct tail *stem = branch->stem;
    size_t i = 0;
    while (stem->branches.items[i] != branch) {
        i++;
    }
    stem->branches.items[i] = stem->branches.items[--stem->branches.n];
    if (!stem->branches.n) {
        VECTOR_FREE(&stem->branches);
        chain_remove(&stem->blockade, transaction);
    }
}

/* Branches come and go. */

static const struct tail_spec *
find_spec(const struct tail_spec *specs, size_t n, const struct tail *branch)
{
    for (size_t i = 0; i < n; i++) {
        if (specs[i].port == branch->spec.port &&
            specs[i].vlan == branch->tag) {
            return &specs[i];
        }
    }
    return NULL;
}

static void
revise(struct access *access, const struct tail *stem,
       const struct tail_spec *specs, size_t n)
{
    for (size_t i = stem->branches.n; i--;) {
        const struct tail *branch = stem->branches.items[i];
        const struct tail_spec *wanted = find_spec(specs, n, branch);
        if (wanted) {
            struct tail_spec spec = *wanted;
            spec.vlan = branch->spec.vlan;
            access_update_tail(&access->datapath, &spec);
        } else {
            access_remove_tail(&access->datapath, branch->spec.port);
        }
    }
}

/* Gives each a VLAN id that no tail has, or can get later: if possible the one
 * that it had before. */
static struct error *
choose_names(const struct access *access, struct tail_spec *specs, size_t n)
{
    struct vlan_set taken = access->present;
    if (access->config->discovery) {
        VECTOR_FOR_EACH (vlan, &access->config->discovery->vlans) {
            vlan_set_put(&taken, *vlan, true);
        }
    }
    uint16_t next = VLAN_ID_MASK - 1;
    while (n--) {
        uint32_t vlan = 0;
        hint_recall(&access->branch_names, specs[n].port, &vlan);
        while (!vlan || vlan >= VLAN_ID_MASK || vlan_set_has(&taken, vlan)) {
            if (!next) {
                return error_new(0, "tails and their branches come to over %d",
                                 VLAN_ID_MASK - 1);
            }
            vlan = next--;
        }
        specs[n].vlan = vlan;
        vlan_set_put(&taken, vlan, true);
    }
    return NULL;
}

/* With a 'transaction', the layer is being built. */
static struct error *
add_new(struct access *access, struct transaction *transaction,
        struct tail *stem, const struct tail_spec *specs, size_t n)
{
    VECTOR(struct tail_spec) added = {0};
    VECTOR(uint16_t) tags = {0};
    for (size_t i = 0; i < n; i++) {
        const struct tail *known = find_tail(access, specs[i].port);
        if (!known || known->stem != stem) {
            VECTOR_PUSH(&added, specs[i]);
            VECTOR_PUSH(&tags, specs[i].vlan);
        }
    }
    struct error *error = NULL;
    if (added.n) {
        error = choose_names(access, added.items, added.n);
    }
    if (added.n && !error) {
        error = transaction
                    ? tails_make(access, transaction, added.items, added.n,
                                 stem, tags.items, &(struct vlan_set){0})
                    : tails_add(access, added.items, added.n, stem, tags.items);
    }
    VECTOR_FREE(&added);
    VECTOR_FREE(&tags);
    return error;
}

struct error *
access_set_branches(struct datapath *datapath, uint16_t vlan,
                    const struct tail_spec *specs, size_t n)
{
    struct access *access = access_of(datapath);
    struct tail *stem = access->tail_by_vlan[vlan];
    assert(access->config->branching && stem && !stem->stem);
    revise(access, stem, specs, n);
    return add_new(access, NULL, stem, specs, n);
}

struct error *
access_restore_branches(struct datapath *datapath,
                        struct transaction *transaction, uint16_t vlan,
                        const struct tail_spec *specs, size_t n)
{
    struct access *access = access_of(datapath);
    struct tail *stem = access->tail_by_vlan[vlan];
    assert(!datapath->client && stem && !stem->stem);
    RETURN_IF_ERROR(add_new(access, transaction, stem, specs, n));
    tail_publish(access, stem);
    return NULL;
}

uint32_t
access_port_of_vlan(struct datapath *datapath, uint16_t vlan)
{
    const struct tail *tail = access_of(datapath)->tail_by_vlan[vlan];
    return tail && !tail->stem ? tail->spec.port : 0;
}
