/* The choice between the device and software for one rule. */
#include <inttypes.h>

#include "core/base/log.h"
#include "core/flow/text.h"
#include "translators/mpls/private.h"

/* In a rule and in all the virtual ports that its packets pass. */
#define MAX_ACTIONS 512

/* What a 1.0 controller can write. Only a later one's modify leaves others. */
#define PLAIN_ACTIONS (LEGACY_ACTIONS | LABEL_ACTIONS | BIT(ACTION_OUTPUT))

struct job {
    struct mpls_layer *layer;
    struct transaction *transaction;
    struct rule *rule;
    struct footprint *footprint;

    struct rule_spec spec;
    struct sponsor sponsor;
    action_vector actions; /* With the virtual ports at their end run in. */
    size_t n_visited;
    struct label_plan plan;
};

static const struct group *
find_vport(const struct job *job, uint32_t number)
{
    return job->layer->client->find_vport(job->layer->client, number);
}

/* Checks the virtual ports, and lists those that count all its packets. */
static struct error *
survey(struct job *job, struct actions actions)
{
    job->n_visited += actions.n;
    if (job->n_visited > MAX_ACTIONS) {
        return error_new(E_ACTION_TOO_MANY,
                         "with its virtual ports it has over %d actions",
                         MAX_ACTIONS);
    }
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type != ACTION_VPORT) {
            continue;
        }
        const struct group *vport = find_vport(job, action->vport);
        if (!vport) {
            return error_new(E_ACTION_BAD_OUT_PORT,
                             "there is no virtual port %#" PRIx32,
                             action->vport);
        }
        if (vport->origin) {
            VECTOR_PUSH(&job->sponsor.vports, vport->origin);
        }
        for (size_t i = 0; i < vport->n_buckets; i++) {
            RETURN_IF_ERROR(survey(job, vport->buckets[i].actions));
        }
    }
    return NULL;
}

/* The last action needs no copy of the packet, and so no group. */
static void
run_in_last_vports(struct job *job)
{
    action_vector *actions = &job->actions;
    actions_append(actions, job->spec.instructions.apply);
    while (actions->n && actions->items[actions->n - 1].type == ACTION_VPORT) {
        const struct group *vport =
            find_vport(job, actions->items[actions->n - 1].vport);
        if (vport->type != GROUP_INDIRECT) {
            break;
        }
        actions->n--;
        actions_append(actions, vport->buckets->actions);
    }
}

static bool
is_plain(const struct instructions *in)
{
    ACTIONS_FOR_EACH (action, &in->apply) {
        if (!(BIT(action->type) & PLAIN_ACTIONS) &&
            (action->type != ACTION_SET_FIELD ||
             fields[action->field].prerequisite != NEEDS_NONE ||
             fields[action->field].notation != NOTATION_MAC)) {
            return false;
        }
    }
    return !(instructions_present(in) & ~INSTRUCTION_APPLY);
}

/* Whether it is about the tenant's rights or room, which software would not
 * change, and not about what the device can do. */
static bool
is_final(const struct job *job, const struct error *error)
{
    switch (error->code) {
    case E_ACTION_BAD_OUT_PORT:
    case E_ACTION_BAD_QUEUE:
    case E_FLOW_EPERM:
    case E_FLOW_TABLE_FULL:
    case E_GROUP_BAD_WATCH:
    case E_MATCH_EPERM:
        return true;
    case E_ACTION_EPERM:
        /* A slice cannot check all that a bucket may do. */
        return !job->plan.translation.groups.n;
    default:
        return false;
    }
}

static struct error *
write_plan(struct job *job)
{
    return mpls_write_plan(job->layer, job->transaction, &job->plan,
                           &job->sponsor, &job->rule->derived, job->footprint);
}

/* A slice checks each packet that software sends, but the tenant should hear at
 * once of a rule that it would refuse. So it is shown the nearest that a device
 * can do, which is taken back before the device hears of it. */
static struct error *
check_rights(struct job *job)
{
    struct match match = job->spec.match;
    match_clear(&match, FIELD_MPLS_STACK);
    label_plan_clear(&job->plan);
    job->plan.translation.ignores_ttl = true;
    label_plan_rule(&job->plan, &match, job->spec.priority,
                    actions_of(&job->actions));
    job->plan.translation.ignores_ttl = false;

    struct error *error = write_plan(job);
    mpls_uninstall(job->layer, job->transaction, &job->rule->derived,
                   job->footprint);
    if (error && (!is_final(job, error) || error->code == E_FLOW_TABLE_FULL)) {
        error_free(error);
        error = NULL;
    }
    label_plan_clear(&job->plan);
    return error;
}

static bool
owns_top_label(const struct job *job)
{
    const struct mpls_client *client = job->layer->client;
    return match_is_exact(&job->spec.match, FIELD_MPLS_STACK) &&
           client->owns_top_label && client->owns_top_label(client, job->rule);
}

static struct error *
write_opened(struct job *job)
{
    const struct action *pop = job->actions.items;
    if (!job->actions.n || pop->type != ACTION_POP_LABEL ||
        pop->flags & POP_KEEP) {
        return error_new(0, "a device sees the second label only after a pop");
    }
    if (!label_plan_opened(&job->plan, &job->spec.match, pop,
                           (struct actions){pop + 1, job->actions.n - 1})) {
        return error_new(0, "%s", job->plan.translation.obstacle);
    }
    struct rule_spec spec = job->spec;
    spec.instructions.apply = actions_of(&job->actions);
    RETURN_IF_ERROR(mpls_take_opener(job->layer, job->transaction, &spec,
                                     &job->footprint->opener));
    return write_plan(job);
}

static struct error *
check_software(const struct job *job, const char *obstacle)
{
    const struct mpls_client *client = job->layer->client;
    return client->has_software(client)
               ? NULL
               : error_new(E_ACTION_UNSUPPORTED_ORDER,
                           "%s, and software_rate is 0", obstacle);
}

static void
log_punts(const struct job *job, const char *obstacle)
{
    struct buffer text = {0};
    match_print(&job->spec.match, &text);
    LOG_LIMITED(LOG_INFO, "%s: packets of the rule on \"%s\" need software: %s",
                job->layer->datapath.name, buffer_string(&text), obstacle);
    buffer_free(&text);
}

/* A punt must outrank the opener that the rule's like may have. */
static struct error *
punt_all(struct job *job, const char *obstacle)
{
    RETURN_IF_ERROR(check_software(job, obstacle));
    if (is_plain(&job->spec.instructions)) {
        RETURN_IF_ERROR(check_rights(job));
    }
    label_plan_punt(&job->plan, &job->spec.match,
                    job->spec.priority + owns_top_label(job), obstacle);
    RETURN_IF_ERROR(write_plan(job));
    log_punts(job, obstacle);
    return NULL;
}

static struct error *
write_cases(struct job *job)
{
    struct label_plan *plan = &job->plan;
    struct actions actions = actions_of(&job->actions);
    label_plan_rule(plan, &job->spec.match, job->spec.priority, actions);
    const char *obstacle = plan->translation.obstacle;
    if (!plan->punts) {
        return write_plan(job);
    }

    RETURN_IF_ERROR(check_software(job, obstacle));
    RETURN_IF_ERROR(check_rights(job));
    label_plan_rule(plan, &job->spec.match, job->spec.priority, actions);
    RETURN_IF_ERROR(write_plan(job));
    log_punts(job, obstacle);
    return NULL;
}

static struct error *
run_job(struct job *job)
{
    if (job->spec.table) {
        return error_new(E_FLOW_BAD_TABLE_ID, "label actions are for table 0");
    }
    RETURN_IF_ERROR(survey(job, job->spec.instructions.apply));
    if (!is_plain(&job->spec.instructions)) {
        return punt_all(job, "it mixes in what OpenFlow 1.0 does not have");
    }
    run_in_last_vports(job);

    struct error *error =
        owns_top_label(job) ? write_opened(job) : write_cases(job);
    bool refused = error && job->plan.punts &&
                   !job->layer->client->has_software(job->layer->client);
    if (!error || refused || is_final(job, error)) {
        return error;
    }
    struct error *result = punt_all(job, error->reason);
    error_free(error);
    return result;
}

struct error *
mpls_install(struct mpls_layer *layer, struct transaction *transaction,
             struct rule *rule, struct footprint *footprint)
{
    struct job job = {
        .layer = layer,
        .transaction = transaction,
        .rule = rule,
        .footprint = footprint,
        .sponsor = {rule->origin, rule->hidden_bytes, {0}, false},
        .plan = mpls_start_plan(layer),
    };
    rule_unpack(rule, &job.spec);
    struct error *error = run_job(&job);
    label_plan_clear(&job.plan);
    VECTOR_FREE(&job.actions);
    VECTOR_FREE(&job.sponsor.vports);
    return error;
}
