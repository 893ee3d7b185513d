/* Action sets.
 *
 * One that a single rule makes is just a list. One that builds up over several
 * tables runs after all of them, where nothing could check it. So the rewrites
 * that matter to the flowspace, and the exit, are deferred: a rule writes their
 * number into a slot of the metadata, and two tables at the end carry them out.
 * The other actions stay in the device's action set, and so does an output that
 * is safe for any packet.
 *
 * A share starts to defer with the first rule that needs it. Until then its
 * pipeline ends where the tenant's does. */
#include "slicing/script.h"

enum {
    PRIORITY_EMPTY,
    PRIORITY_FILLED,
    PRIORITY_GROUP, /* A group silences an output. */
};

static bool
is_plain(const struct tenant *tenant, struct actions write)
{
    ACTIONS_FOR_EACH (action, &write) {
        if (action_is_exit(action) ? !exit_is_plain(tenant, action)
                                   : action_matters(tenant, action)) {
            return false;
        }
    }
    return true;
}

bool
rule_needs_deferral(const struct tenant *tenant, const struct rule *rule)
{
    return !rule_is_self_contained(rule) &&
           !is_plain(tenant, rule->instructions->write);
}

static struct error *
add_default(struct tenant *tenant, struct transaction *transaction,
            uint8_t table, uint8_t next)
{
    struct rule_spec spec = {
        .instructions.goto_table = next,
        .priority = PRIORITY_EMPTY,
        .table = table,
    };
    bits_match(tenant->layout.share, tenant->number, &spec.match);
    return lower_add_checked(tenant, transaction, &spec,
                             &tenant->deferral_rules);
}

struct error *
deferral_start(struct tenant *tenant, struct transaction *transaction)
{
    const struct layout *layout = &tenant->layout;
    if (!layout->exit_table) {
        return error_new(
            E_INSTRUCTION_UNSUPPORTED,
            "the device has too few tables to keep this action set "
            "in the slice; use apply-actions");
    }
    tenant->defers = true;
    RETURN_IF_ERROR(add_default(tenant, transaction, layout->exit_table, 0));
    return layout->rewrite_table
               ? add_default(tenant, transaction, layout->rewrite_table,
                             layout->exit_table)
               : NULL;
}

void
deferral_stop(struct tenant *tenant, struct transaction *transaction)
{
    tenant->defers = false;
    chain_remove(&tenant->deferral_rules, transaction);
}

/* Makes 'spec' the rule for a value of the slot, and has 'tail' write that. */
static struct error *
fill_slot(struct job *job, enum slot slot, struct rule_spec *spec,
          struct buffer *key, struct instructions *tail, struct part **part)
{
    struct bits bits = job->tenant->layout.slots[slot];
    key_put_rule(key, spec);
    RETURN_IF_ERROR(part_obtain(job, PART_REWRITES + slot, key, part));
    bits_write(bits, (*part)->id, tail);
    if ((*part)->n_refs > 1) {
        return NULL;
    }
    spec->priority = slot == SLOT_GROUP ? PRIORITY_GROUP : PRIORITY_FILLED;
    bits_match(bits, (*part)->id, &spec->match);
    return part_add_rule(job, *part, spec, false);
}

static struct error *
defer_exit(struct job *job, const struct action *exit,
           struct instructions *tail)
{
    const struct knowledge nothing = {0};
    struct script script = {
        .table = job->tenant->layout.exit_table,
        .known = &nothing,
        .last_exit = exit,
    };
    struct compiled compiled = {0};
    struct error *error = script_compile(job, &script, &compiled);
    if (!error) {
        struct rule_spec spec = {.instructions = compiled.instructions,
                                 .table = script.table};
        struct buffer key = {0};
        struct part *part;
        error = fill_slot(job,
                          exit->type == ACTION_GROUP ? SLOT_GROUP : SLOT_OUTPUT,
                          &spec, &key, tail, &part);
    }
    compiled_free(&compiled);
    return error;
}

/* The data of a PART_REWRITES: who writes it. */
struct writer {
    uint64_t fields;
    uint32_t types;
    uint8_t table;
    bool clears;
};

static bool
overrides(const struct writer *later, const struct writer *earlier)
{
    return later->table <= earlier->table || later->clears ||
           !(earlier->types & ~later->types ||
             earlier->fields & ~later->fields);
}

/* The slot holds one rule's rewrites, so those of two cannot add up. */
static struct error *
check_writer(const struct tenant *tenant, const struct writer *new)
{
    LIST_FOR_EACH (part, struct part, kind_node,
                   &tenant->parts.by_kind[PART_REWRITES]) {
        const struct writer *old = part->data;
        if (!overrides(new, old) || !overrides(old, new)) {
            return error_new(
                E_INSTRUCTION_EPERM,
                "tables %d and %d would write different kinds of "
                "rewrite that the slice depends on into one action "
                "set; use apply-actions in one of them",
                MIN(old->table, new->table), MAX(old->table, new->table));
        }
    }
    return NULL;
}

static struct error *
defer_rewrites(struct job *job, const struct rule *rule,
               struct actions rewrites, struct script *script)
{
    struct tenant *tenant = job->tenant;
    struct writer writer = {
        .types = actions_types(rewrites),
        .table = rule->table,
        .clears = rule->instructions->clear,
    };
    ACTIONS_FOR_EACH (action, &rewrites) {
        writer.fields |=
            action->type == ACTION_SET_FIELD ? BIT(action->field) : 0;
    }

    struct match known = script->known->match;
    ACTIONS_FOR_EACH (action, &script->actions) {
        match_after_action(&known, action);
    }
    struct rule_spec spec = {
        .instructions = {.apply = rewrites,
                         .goto_table = tenant->layout.exit_table},
        .table = tenant->layout.rewrite_table,
    };
    match_for_instructions(tenant, spec.table, &known, &spec.instructions,
                           &spec.match);

    struct buffer key = {0};
    struct part *part;
    buffer_put_u8(&key, writer.table);
    buffer_put_u8(&key, writer.clears);
    RETURN_IF_ERROR(
        fill_slot(job, SLOT_REWRITES, &spec, &key, &script->tail, &part));
    if (part->data) {
        return NULL;
    }
    part->data = xmemdup(&writer, sizeof writer);
    return check_writer(tenant, &writer);
}

/* Leaves in 'write' what stays in the device's action set. */
static struct error *
defer(struct job *job, const struct rule *rule, struct actions set,
      struct script *script, action_vector *write)
{
    const struct tenant *tenant = job->tenant;
    const struct layout *layout = &tenant->layout;
    struct instructions *tail = &script->tail;
    for (enum slot slot = 0; slot < N_SLOTS && tail->clear; slot++) {
        bits_write(layout->slots[slot], 0, tail);
    }
    if (!tail->goto_table) {
        tail->goto_table =
            layout->rewrite_table ? layout->rewrite_table : layout->exit_table;
    }

    action_vector rewrites = {0};
    struct error *error = NULL;
    for (size_t i = 0; i < set.n && !error; i++) {
        const struct action *action = &set.items[i];
        if (!action_is_exit(action)) {
            action_vector *to =
                action_matters(tenant, action) ? &rewrites : write;
            VECTOR_PUSH(to, *action);
        } else if (action->type == ACTION_OUTPUT &&
                   exit_is_plain(tenant, action)) {
            bits_write(layout->slots[SLOT_OUTPUT], 0, tail);
            VECTOR_PUSH(write, *action);
        } else {
            error = defer_exit(job, action, tail);
        }
    }
    if (!error && rewrites.n) {
        error = defer_rewrites(job, rule, actions_of(&rewrites), script);
    }
    VECTOR_FREE(&rewrites);
    return error;
}

struct error *
script_handle_action_set(struct job *job, const struct rule *rule,
                         struct script *script, action_vector *apply,
                         action_vector *write)
{
    const struct tenant *tenant = job->tenant;
    struct actions written = script->tail.write;
    action_vector set = {0};
    action_set_write(&set, written);

    struct error *error = NULL;
    if (tenant->defers && !rule_is_self_contained(rule)) {
        error = defer(job, rule, action_set_effective(&set), script, write);
    } else if (!is_plain(tenant, written)) {
        actions_append(apply, script->actions);
        actions_append(apply, action_set_effective(&set));
        script->actions = actions_of(apply);
    } else {
        actions_append(write, written);
        VECTOR_FOR_EACH (action, write) {
            if (action->type == ACTION_GROUP) {
                action->group = group_lower_id(tenant, action->group);
            }
        }
    }
    script->tail.write = actions_of(write);
    VECTOR_FREE(&set);
    return error;
}
