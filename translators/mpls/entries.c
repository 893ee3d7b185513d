/* A plan as entries and groups below. */
#include "core/flow/layer.h"
#include "core/flow/numbering.h"
#include "translators/mpls/private.h"

struct writing {
    struct mpls_layer *layer;
    struct transaction *transaction;
    struct label_plan *plan;
    struct rule **chain;
    struct footprint *footprint;
    const struct sponsor *sponsor;
    struct origin *origins[STEP_PUNTS + 1]; /* By role, made on demand. */

    /* A slice refuses a case that lies outside it, where it would narrow a
     * whole rule. That counts only if it takes no other. */
    struct error *outside;
    bool has_inside;
};

struct label_plan
mpls_start_plan(const struct mpls_layer *layer)
{
    return (struct label_plan){
        .stages = layer->n_client_in_stages || layer->expects_client_in_stages
                      ? (struct stages){0}
                      : layer->stages,
        .translation.lower = &layer->datapath.lower->capabilities,
        .translation.client = layer->client,
    };
}

/* Turns indexes among the plan's groups into ids. */
static void
resolve_groups(const struct label_plan *plan, struct actions actions)
{
    for (size_t i = 0; i < actions.n; i++) {
        struct action *action = (struct action *)&actions.items[i];
        if (action->type == ACTION_GROUP) {
            action->group = plan->translation.groups.items[action->group]->id;
        }
    }
}

static struct error *
write_groups(const struct writing *writing)
{
    struct label_plan *plan = writing->plan;
    VECTOR_FOR_EACH (each, &plan->translation.groups) {
        struct group *group = *each;
        for (size_t i = 0; i < group->n_buckets; i++) {
            resolve_groups(plan, group->buckets[i].actions);
        }
        RETURN_IF_ERROR(
            mpls_take_group(writing->layer, writing->transaction, group));
        VECTOR_PUSH(&writing->footprint->groups, group->id);
    }
    VECTOR_FOR_EACH (step, &plan->steps) {
        resolve_groups(plan, step->actions);
    }
    return NULL;
}

static struct error *
take_id(const struct writing *writing)
{
    struct mpls_layer *layer = writing->layer;
    bool needs_id = false;
    uint64_t probe = 0;
    VECTOR_FOR_EACH (step, &writing->plan->steps) {
        needs_id |= step->goto_table != 0;
        probe = name_of_bytes(&step->match, sizeof step->match,
                              mpls_hash_actions(step->actions, probe) +
                                  step->priority);
    }
    if (!needs_id) {
        return NULL;
    }

    uint32_t n_ids = low_bits(layer->stages.id_bits);
    if (layer->plan_ids.n >= n_ids / 2) {
        return error_new(E_INSTRUCTION_BAD_METADATA,
                         "the metadata can number no more rules");
    }
    while (idmap_find(&layer->plan_ids, 1 + probe % n_ids)) {
        probe++;
    }
    idmap_insert(&layer->plan_ids, &writing->footprint->id, 1 + probe % n_ids);
    return NULL;
}

static struct origin *
origin_for(struct writing *writing, enum step_role role)
{
    const struct sponsor *sponsor = writing->sponsor;
    if (role == STEP_COUNTS && writing->plan->steps.n == 1 &&
        !sponsor->vports.n) {
        return sponsor->origin;
    }
    if (!writing->origins[role]) {
        writing->origins[role] =
            sponsor->shared
                ? relay_new_shared(sponsor->origin)
                : relay_new(role, sponsor->origin, &sponsor->vports);
    }
    return writing->origins[role];
}

static uint64_t
metadata_of(const struct footprint *footprint, uint8_t way)
{
    const struct footprint *owner =
        way || !footprint->opener ? footprint : &footprint->opener->footprint;
    return (uint64_t)owner->id.id << PLAN_ID_SHIFT | way << WAY_SHIFT;
}

static struct error *
write_entry(struct writing *writing, const struct plan_step *step)
{
    static const struct action punt = {.type = ACTION_OUTPUT,
                                       .port = PORT_CONTROLLER};
    struct datapath *lower = writing->layer->datapath.lower;
    bool punts = step->role == STEP_PUNTS;
    uint64_t used = low_bits(PLAN_ID_SHIFT + writing->layer->stages.id_bits);
    struct rule_spec spec = {
        .match = step->match,
        .instructions.apply =
            punts ? (struct actions){&punt, 1} : step->actions,
        .origin = origin_for(writing, step->role),
        .priority = step->priority,
        .table = step->table,
        .hidden_bytes = writing->sponsor->hidden_bytes,
    };
    if (step->table) {
        match_set_masked(&spec.match, FIELD_METADATA,
                         flow_get(&step->match.value, FIELD_METADATA) |
                             metadata_of(writing->footprint, step->way_in),
                         flow_get(&step->match.mask, FIELD_METADATA) |
                             (used & ~DSCP_BIT));
    }
    if (step->goto_table && !punts) {
        spec.instructions.goto_table = step->goto_table;
        spec.instructions.metadata_mask = used;
        spec.instructions.metadata =
            metadata_of(writing->footprint, step->way_out);
    }

    struct rule *rule = rule_new(&spec);
    struct error *error = capabilities_check_rule(&lower->capabilities, rule);
    rule_free(rule);
    return error
               ? error
               : chain_add(writing->chain, lower, writing->transaction, &spec);
}

static size_t
count_exits(struct actions actions)
{
    size_t n = 0;
    ACTIONS_FOR_EACH (action, &actions) {
        n += action_is_output(action) + 2 * (action->type == ACTION_GROUP);
    }
    return n;
}

/* For a case that a slice refuses because one of its outputs is outside. Only
 * software can keep the others. */
static struct error *
write_substitute(struct writing *writing, struct plan_step step)
{
    const struct mpls_client *client = writing->layer->client;
    if (count_exits(step.actions) == 1 && !step.goto_table) {
        step.actions.n = 0;
    } else if (step.pristine && client->has_software(client)) {
        step.role = STEP_PUNTS;
    } else {
        return error_new(E_ACTION_UNSUPPORTED_ORDER, "%s",
                         writing->outside->reason);
    }
    return write_entry(writing, &step);
}

static struct error *
write_step(struct writing *writing, const struct plan_step *step)
{
    struct error *error = write_entry(writing, step);
    if (!error) {
        writing->has_inside |= !step->goto_table || !step->way_out;
        return NULL;
    }
    if (error->code != E_MATCH_EPERM && error->code != E_ACTION_EPERM) {
        return error;
    }
    error_free(writing->outside);
    writing->outside = error;
    return error->code == E_MATCH_EPERM ? NULL
                                        : write_substitute(writing, *step);
}

static bool
has_entrance(const struct rule *chain)
{
    while (chain && chain->table) {
        chain = chain->sibling;
    }
    return chain;
}

static struct error *
write_all(struct writing *writing)
{
    RETURN_IF_ERROR(write_groups(writing));
    RETURN_IF_ERROR(take_id(writing));
    if (writing->plan->uses_dscp_table) {
        RETURN_IF_ERROR(mpls_take_dscp_table(
            writing->layer, writing->transaction, writing->sponsor->origin));
        writing->footprint->uses_dscp_table = true;
    }
    VECTOR_FOR_EACH (step, &writing->plan->steps) {
        RETURN_IF_ERROR(write_step(writing, step));
    }
    bool usable = writing->has_inside &&
                  (writing->footprint->opener || has_entrance(*writing->chain));
    return writing->outside && !usable ? error_clone(writing->outside) : NULL;
}

struct error *
mpls_write_plan(struct mpls_layer *layer, struct transaction *transaction,
                struct label_plan *plan, const struct sponsor *sponsor,
                struct rule **chain, struct footprint *footprint)
{
    struct writing writing = {
        .layer = layer,
        .transaction = transaction,
        .plan = plan,
        .chain = chain,
        .footprint = footprint,
        .sponsor = sponsor,
    };
    struct error *error = write_all(&writing);
    if (error) {
        mpls_uninstall(layer, transaction, chain, footprint);
    }
    for (size_t i = 0; i < ARRAY_SIZE(writing.origins); i++) {
        origin_unref(writing.origins[i]);
    }
    error_free(writing.outside);
    return error;
}

void
mpls_uninstall(struct mpls_layer *layer, struct transaction *transaction,
               struct rule **chain, struct footprint *footprint)
{
    chain_remove(chain, transaction);
    for (size_t i = footprint->groups.n; i--;) {
        mpls_drop_group(layer, transaction, footprint->groups.items[i]);
    }
    VECTOR_FREE(&footprint->groups);
    if (footprint->id.id) {
        hmap_remove(&layer->plan_ids, &footprint->id.node);
    }
    if (footprint->uses_dscp_table) {
        mpls_drop_dscp_table(layer, transaction);
    }
    if (footprint->opener) {
        mpls_drop_opener(layer, transaction, footprint->opener);
    }
    *footprint = (struct footprint){0};
}
