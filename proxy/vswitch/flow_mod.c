#include "proxy/vswitch/requests.h"

#include <inttypes.h>

#include "core/flow/consistency.h"
#include "proxy/vswitch/bulk.h"
#include "proxy/vswitch/expiry.h"
#include "proxy/vswitch/meters.h"
#include "proxy/vswitch/priorities.h"
#include "proxy/vswitch/saving.h"
#include "proxy/vswitch/selection.h"
#include "proxy/vswitch/tables.h"

static void
undo_step(struct transaction *transaction, struct flow_step *step)
{
    struct flow_entry *flow = step->flow;
    struct flow_entry *old = step->old_flow;

    /* The switch may have moved to another datapath since. */
    const struct rule *wanted = old ? old->item.rule : step->old_rule;
    struct error *error =
        wanted ? flow_check_again(flow_vswitch(flow), wanted) : NULL;

    if (!error && step->old_rule) {
        struct rule *refused;
        error = flow_rewrite(transaction, flow, step->old_rule->instructions,
                             &refused);
        if (!error) {
            rule_free(refused);
            return;
        }
    } else if (!error && old) {
        flow->origin.abandoned = true;
        error = flow_insert(transaction, old, flow);
        if (!error) {
            if (old->heir) {
                origin_unref(&old->heir->origin);
                old->heir = NULL;
            }
            step->old_flow = flow;
            save_flow(old);
            return;
        }
    }

    if (error) {
        vswitch_report_loss(flow_vswitch(flow), "a rule", error);
    }
    flow_discard(transaction, flow);
}

static void
undo_steps(struct change *change, struct transaction *transaction)
{
    for (size_t i = change->steps.n; i--;) {
        struct flow_step *step = &change->steps.items[i];
        if (step->flow->live) { /* It may have timed out meanwhile. */
            undo_step(transaction, step);
        }
    }
}

static const struct change_kind flow_writing = {undo_steps, flows_finish_steps};

static void
add_step(struct change *change, struct flow_step step)
{
    step.flow->unsettled = change;
    origin_ref(&step.flow->origin);
    change_add_step(change, step);
}

/* Puts 'flow' in the place of 'old', which may be NULL, or buries it. */
static struct error *
replace(struct change *change, struct flow_entry *flow, struct flow_entry *old,
        bool keeps_counts)
{
    struct error *error = priorities_make_room(&change->transaction, flow);
    if (!error) {
        error = flow_insert(&change->transaction, flow, old);
    }
    if (error) {
        flow_bury(flow);
        return error;
    }

    if (old && keeps_counts) {
        flow->origin.packets = old->origin.packets;
        flow->origin.bytes = old->origin.bytes;
        flow->origin.lacks_packets = old->origin.lacks_packets;
        flow->origin.lacks_bytes = old->origin.lacks_bytes;
        old->heir = flow;
        origin_ref(&flow->origin);
    } else if (old) {
        old->origin.abandoned = !change->vswitch->counts_lookups;
    }
    add_step(change, (struct flow_step){.flow = flow, .old_flow = old});
    return NULL;
}

static void
undo_renewal(struct change *change, struct transaction *transaction)
{
    struct flow_entry *flow = change->only_step.flow;
    if (!flow->live) {
        return;
    }
    flow->created = change->started - change->old_counters.age;
    flow->origin.packets += change->old_counters.packets;
    flow->origin.bytes += change->old_counters.bytes;
    expiry_schedule(flow);

    /* The backend no longer knows what the device has. */
    struct rule *old_rule;
    struct error *error = NULL;
    if (flow->item.rule->holder &&
        !datapath_renew_rule(transaction, flow->item.rule, false)) {
        error = flow_rewrite(transaction, flow, flow->item.rule->instructions,
                             &old_rule);
        rule_free(error ? NULL : old_rule);
    }
    if (error) {
        vswitch_report_loss(change->vswitch, "a rule", error);
        flow_discard(transaction, flow);
    }
}

static bool
is_repeat(const struct flow_entry *old, const struct of_flow *written,
          const struct rule *rule)
{
    return old->item.rule->instructions == rule->instructions &&
           old->cookie == written->cookie && old->flags == written->flags &&
           old->origin.idle_timeout == written->idle_timeout &&
           old->hard_timeout == written->hard_timeout;
}

/* Controllers often add a rule that they already have. All that it became below
 * can then stay, and is only written again. Returns false if it cannot. */
static bool
renew(struct change *change, struct flow_entry *flow, bool keeps_counts)
{
    static const struct change_kind renewal = {undo_renewal,
                                               flows_finish_steps};
    bool loses_lookups = !keeps_counts && change->vswitch->counts_lookups;
    if (!flow->item.rule->holder || loses_lookups ||
        !datapath_renew_rule(&change->transaction, flow->item.rule,
                             !keeps_counts)) {
        return false;
    }
    change->kind = &renewal;
    change->old_counters = (struct of_flow_counters){
        flow->origin.packets, flow->origin.bytes, time_now() - flow->created};
    if (keeps_counts) {
        change->old_counters.packets = change->old_counters.bytes = 0;
    } else {
        flow->origin.packets = flow->origin.bytes = 0;
    }
    flow->created = flow->active = time_now();
    expiry_schedule(flow);
    add_step(change,
             (struct flow_step){flow, .is_repeat = !flow->hard_timeout});
    return true;
}

static struct error *
check_instructions(struct vswitch *vswitch, const struct rule_spec *spec,
                   bool *unsettled)
{
    const struct instructions *in = &spec->instructions;
    RETURN_IF_ERROR(instructions_check_consistency(in, &spec->match));
    RETURN_IF_ERROR(vswitch_check_actions(vswitch, in->apply, unsettled));
    RETURN_IF_ERROR(vswitch_check_actions(vswitch, in->write, unsettled));
    if (in->goto_table && !table_exists(vswitch, in->goto_table)) {
        return error_new(E_INSTRUCTION_BAD_TABLE_ID, "there is no table %d",
                         in->goto_table);
    }
    return in->meter ? tenant_meters_check_use(vswitch, in->meter, unsettled)
                     : NULL;
}

struct error *
flow_check_again(struct vswitch *vswitch, const struct rule *rule)
{
    struct rule_spec spec;
    bool unsettled = false;
    rule_unpack(rule, &spec);
    RETURN_IF_ERROR(table_check_rule(vswitch, rule));
    return check_instructions(vswitch, &spec, &unsettled);
}

static bool
overlaps_another(struct table *table, const struct rule_spec *spec)
{
    classifier_items items = {0};
    classifier_collect(&table->flows, RELATION_OVERLAPS, &spec->match, &items);
    bool found = false;
    VECTOR_FOR_EACH (item, &items) {
        found |= (*item)->priority == spec->priority;
    }
    VECTOR_FREE(&items);
    return found;
}

/* 'old' may be NULL. */
static struct error *
check_bulk(const struct vswitch *vswitch, const struct instructions *wanted,
           const struct flow_entry *old)
{
    return bulk_check(vswitch, bulk_of_instructions(wanted),
                      old ? bulk_of_instructions(old->item.rule->instructions)
                          : 0,
                      E_FLOW_TABLE_FULL);
}

static struct error *
check_addition(struct vswitch *vswitch, const struct of_flow *written,
               const struct rule *rule, const struct flow_entry *old)
{
    RETURN_IF_ERROR(table_check_rule(vswitch, rule));
    struct table *table = table_get(vswitch, rule->table);

    if (written->flags & OF_CHECK_OVERLAP &&
        overlaps_another(table, &written->spec)) {
        return error_new(E_FLOW_OVERLAP,
                         "it overlaps a rule of the same priority");
    }
    if (!old && vswitch->n_flows >= vswitch->slice->limits.rules) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the limit of %" PRIu32 " rules is reached",
                         vswitch->slice->limits.rules);
    }
    if (!old && table->written_features &&
        table->flows.n_items >=
            table->written_features->capabilities.max_rules) {
        return error_new(E_FLOW_TABLE_FULL, "table %d is full", rule->table);
    }
    return check_bulk(vswitch, rule->instructions, old);
}

static struct error *
add_flow(struct controller *controller, const struct of_message *message,
         const struct of_flow *written)
{
    struct vswitch *vswitch = controller->vswitch;
    struct rule *rule = rule_new(&written->spec);
    struct flow_entry *old =
        flows_find(vswitch, rule->table, rule, rule->priority);

    bool unsettled = old && old->unsettled;
    struct error *error = check_addition(vswitch, written, rule, old);
    if (!error) {
        error = check_instructions(vswitch, &written->spec, &unsettled);
    }

    /* What stands in the way might yet be refused itself. */
    if (error && vswitch->n_undoable &&
        (error->code == E_FLOW_OVERLAP || error->code == E_FLOW_TABLE_FULL)) {
        error_free(error);
        error = NULL;
        unsettled = true;
    }
    if (error || unsettled) {
        rule_free(rule);
        if (!error) {
            controller_wait_for_drain(controller);
        }
        return error;
    }

    struct change *change =
        change_open(vswitch, controller, message, &flow_writing);
    bool keeps_counts = !(written->flags & OF_RESET_COUNTS);
    if (old && is_repeat(old, written, rule) &&
        renew(change, old, keeps_counts)) {
        rule_free(rule);
    } else {
        error = replace(change, flow_new(vswitch, written, rule), old,
                        keeps_counts);
    }
    change_submit(change, error);
    return NULL;
}

static struct of_flow_request
loose_request(const struct of_flow_mod *mod)
{
    const struct rule_spec *spec = &mod->flow.spec;
    return (struct of_flow_request){spec->match, spec->table, mod->flow.cookie,
                                    mod->filter};
}

static void
pick_strictly(struct vswitch *vswitch, const struct of_flow_mod *mod,
              flow_vector *flows)
{
    const struct rule_spec *spec = &mod->flow.spec;
    struct rule *like = rule_new(spec);
    for (size_t id = 0; id < vswitch->tables.n; id++) {
        struct flow_entry *flow =
            spec->table == TABLE_ALL || spec->table == id
                ? flows_find(vswitch, id, like, spec->priority)
                : NULL;
        if (flow && flow_passes_filter(flow, mod->flow.cookie, &mod->filter)) {
            VECTOR_PUSH(flows, flow);
        }
    }
    rule_free(like);
}

static void
pick_flows(struct vswitch *vswitch, const struct of_flow_mod *mod,
           flow_vector *flows)
{
    if (mod->command == OF_FLOW_MODIFY) {
        struct of_flow_request request = loose_request(mod);
        flows_collect(vswitch, &request, flows);
    } else {
        pick_strictly(vswitch, mod, flows);
    }
}

static bool
any_unsettled(const flow_vector *flows)
{
    VECTOR_FOR_EACH (flow, flows) {
        if ((*flow)->unsettled) {
            return true;
        }
    }
    return false;
}

static struct error *
check_modification(struct vswitch *vswitch, const struct rule_spec *spec)
{
    struct rule *rule = rule_new(spec);
    struct error *error = table_check_rule(vswitch, rule);
    rule_free(rule);
    return error;
}

static struct error *
modify_flow(struct change *change, struct flow_entry *flow,
            const struct of_flow_mod *mod)
{
    struct of_flow modified;
    flow_describe(flow, &modified);
    modified.spec.instructions = mod->flow.spec.instructions;
    RETURN_IF_ERROR(check_modification(change->vswitch, &modified.spec));
    RETURN_IF_ERROR(
        check_bulk(change->vswitch, &modified.spec.instructions, flow));

    /* Only 1.0 lets a modification change the cookie. */
    if (change->head.version == OF_10) {
        modified.cookie = mod->flow.cookie;
    }
    bool resets = mod->flow.flags & OF_RESET_COUNTS;
    if (resets || modified.cookie != flow->cookie) {
        struct flow_entry *successor =
            flow_new(change->vswitch, &modified, rule_new(&modified.spec));
        successor->created = flow->created;
        return replace(change, successor, flow, !resets);
    }

    struct rule *old_rule;
    RETURN_IF_ERROR(flow_rewrite(&change->transaction, flow,
                                 &modified.spec.instructions, &old_rule));
    add_step(change, (struct flow_step){.flow = flow, .old_rule = old_rule});
    return NULL;
}

static struct error *
modify_flows(struct controller *controller, const struct of_message *message,
             struct of_flow_mod *mod, const flow_vector *flows)
{
    struct vswitch *vswitch = controller->vswitch;
    if (!flows->n && controller->version == OF_10) {
        mod->flow.spec.table = 0;
        return add_flow(controller, message, &mod->flow);
    }

    bool unsettled = any_unsettled(flows);
    if (!flows->n) {
        RETURN_IF_ERROR(check_modification(vswitch, &mod->flow.spec));
    }
    RETURN_IF_ERROR(check_instructions(vswitch, &mod->flow.spec, &unsettled));
    if (unsettled) {
        controller_wait_for_drain(controller);
        return NULL;
    }

    struct change *change =
        change_open(vswitch, controller, message, &flow_writing);
    struct error *error = NULL;
    for (size_t i = 0; i < flows->n && !error; i++) {
        error = modify_flow(change, flows->items[i], mod);
    }
    change_submit(change, error);
    return NULL;
}

/* A removal cannot fail, so a great many may go as a change for each batch. */
static void
delete_flows(struct controller *controller, const struct of_message *message,
             const struct of_flow_mod *mod, flow_vector *flows)
{
    struct flow_walk before = controller->progress.walk;
    bool last = true;
    if (mod->command == OF_FLOW_DELETE) {
        struct of_flow_request request = loose_request(mod);
        last = selection_next(controller, &request, flows);
    } else {
        pick_strictly(controller->vswitch, mod, flows);
    }
    if (any_unsettled(flows)) {
        controller->progress.walk = before;
        controller_wait_for_drain(controller);
        return;
    }

    struct change *change =
        change_open(controller->vswitch, controller, message, &flow_deletion);
    flows_delete(change, flows, OF_REMOVED_DELETE);
    change_submit(change, NULL);
    if (!last) {
        controller_pause(controller);
    }
}

struct error *
handle_flow_mod(struct controller *controller, struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    struct of_flow_mod mod;
    RETURN_IF_ERROR(of_get_flow_mod(message, &mod, &vswitch->scratch));
    mod.flow.spec.origin = NULL;

    uint8_t table = mod.flow.spec.table;
    bool deletes = mod.command >= OF_FLOW_DELETE;
    if (table == TABLE_ALL ? !deletes && controller->version != OF_10
                           : !table_exists(vswitch, table)) {
        return error_new(E_FLOW_BAD_TABLE_ID, "there is no table %d", table);
    }

    if (!deletes) {
        tables_expect(vswitch, &mod.flow.spec.instructions);
    }

    struct error *error = NULL;
    flow_vector flows = {0};
    if (mod.command == OF_FLOW_ADD) {
        error = add_flow(controller, message, &mod.flow);
    } else if (deletes) {
        delete_flows(controller, message, &mod, &flows);
    } else {
        mod.filter.out_port = PORT_ANY;
        mod.filter.out_group = GROUP_ANY;
        pick_flows(vswitch, &mod, &flows);
        error = modify_flows(controller, message, &mod, &flows);
    }
    VECTOR_FREE(&flows);

    /* The rule stands all the same, as on a switch whose buffer has lapsed. */
    if (!error && !deletes && controller->wait == WAIT_NONE &&
        mod.buffer_id != OF_NO_BUFFER) {
        return error_new(E_REQUEST_BUFFER_UNKNOWN, "there are no buffers");
    }
    return error;
}
