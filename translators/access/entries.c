/* What an output must do depends on where the packet came from: the trunk is
 * reached through PORT_IN_PORT from the trunk, and nothing goes back to its
 * sender. So a rule without in_port gets an entry for the uplinks, one for each
 * tail that it names, and one for each block of VLANs in between. */
#include "translators/access/private.h"

/* Lets a rule flood from every tail four times over. */
enum {
    MAX_PARTS_PER_RULE = 1 << 20
};

/* One rule on its way down. */
struct translation {
    struct derivation derivation;
    const struct rule *rule;
    struct rule_spec spec; /* What all its entries share. */
    struct rule **chain;

    bool set_starts_empty;              /* Once the rule has cleared it. */
    const struct action *written_group; /* What the rule writes, or NULL. */
    const struct action *written_output;
};

struct error *
derivation_spend(struct derivation *derivation, size_t n_parts)
{
    derivation->n_parts += n_parts;
    if (derivation->n_parts > MAX_PARTS_PER_RULE) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the rule grows too large on this many tails");
    }
    return NULL;
}

static void
use_groups(struct access *access, const struct rule *entry, bool uses)
{
    lower_groups_use(access, entry->instructions->apply, uses);
    lower_groups_use(access, entry->instructions->write, uses);
}

static void
remove_entries(struct access *access, struct transaction *transaction,
               struct rule **chain)
{
    for (const struct rule *entry = *chain; entry; entry = entry->sibling) {
        use_groups(access, entry, false);
    }
    chain_remove(chain, transaction);
}

/* Actions. */

/* Whether the actions from 'start' on work on a tag that was there before. A
 * pop of the transport tag leaves the switch unable to tell that there is one.
 */
static bool
needs_tag_later(const struct instructions *in, size_t start)
{
    for (size_t i = start; i < in->apply.n + in->write.n; i++) {
        const struct action *action = i < in->apply.n
                                          ? &in->apply.items[i]
                                          : &in->write.items[i - in->apply.n];
        if (action->type == ACTION_PUSH_VLAN) {
            return false;
        }
        if (action->type == ACTION_POP_VLAN || action_sets_vlan(action)) {
            return true;
        }
    }
    return false;
}

static struct error *
translate_fanout(struct translation *t, const struct fanout *fanout,
                 action_vector *out)
{
    const struct instructions *in = t->rule->instructions;
    if (needs_tag_later(in, fanout->end)) {
        return fanout_to_group(&t->derivation, fanout, out);
    }

    bool tagged = false;
    RETURN_IF_ERROR(fanout_to_list(&t->derivation, fanout, out, &tagged));
    bool is_last = fanout->end == in->apply.n && !in->goto_table &&
                   !in->write.n && t->set_starts_empty;
    if (tagged && !is_last) {
        VECTOR_PUSH(out, (struct action){.type = ACTION_POP_VLAN});
    }
    return NULL;
}

static struct error *
translate_plain(struct translation *t, struct action action, action_vector *out)
{
    if (action.type == ACTION_GROUP) {
        RETURN_IF_ERROR(upper_groups_translate(&t->derivation, action.group,
                                               &action.group));
    }
    VECTOR_PUSH(out, action);
    return NULL;
}

static struct error *
translate_apply(struct translation *t, action_vector *out)
{
    struct actions apply = t->rule->instructions->apply;
    const struct fanout *fanout = t->derivation.access->fanouts.items;
    for (size_t i = 0; i < apply.n;) {
        if (apply.items[i].type == ACTION_OUTPUT) {
            RETURN_IF_ERROR(translate_fanout(t, fanout, out));
            i = fanout++->end;
        } else {
            RETURN_IF_ERROR(translate_plain(t, apply.items[i++], out));
        }
    }
    return NULL;
}

static struct error *
translate_write(struct translation *t, bool group_in_set, action_vector *out)
{
    ACTIONS_FOR_EACH (action, &t->rule->instructions->write) {
        if (action->type != ACTION_OUTPUT && action->type != ACTION_GROUP) {
            VECTOR_PUSH(out, *action);
        }
    }
    if (t->written_group) {
        return translate_plain(t, *t->written_group, out);
    }
    if (t->written_output && !group_in_set) {
        return output_to_set(
            &t->derivation, t->written_output,
            t->set_starts_empty ? SET_TAKES_OUTPUT : SET_NEEDS_GROUP, out);
    }
    return NULL;
}

/* Entries. */

static struct error *
add_entry(struct translation *t, uint64_t mark, uint64_t mark_mask)
{
    struct derivation *derivation = &t->derivation;
    struct access *access = derivation->access;
    access->apply.n = 0;
    access->write.n = 0;
    RETURN_IF_ERROR(translate_apply(t, &access->apply));
    RETURN_IF_ERROR(
        translate_write(t, mark & MARK_GROUP_IN_SET, &access->write));

    size_t n_actions = access->apply.n + access->write.n;
    if (n_actions > MAX_PARTS) {
        return error_new(E_ACTION_TOO_MANY,
                         "with their tags, the outputs take over %d actions",
                         MAX_PARTS);
    }
    RETURN_IF_ERROR(derivation_spend(derivation, n_actions));

    unsigned shift = access->datapath.capabilities.metadata_bits;
    struct rule_spec *spec = &t->spec;
    layer_confine_metadata(spec, shift);
    match_set_masked(
        &spec->match, FIELD_METADATA,
        flow_get(&spec->match.value, FIELD_METADATA) | mark << shift,
        flow_get(&spec->match.mask, FIELD_METADATA) | mark_mask << shift);
    if (spec->instructions.goto_table &&
        (t->written_group || spec->instructions.clear)) {
        uint64_t bit = (uint64_t)MARK_GROUP_IN_SET << shift;
        spec->instructions.metadata |= t->written_group ? bit : 0;
        spec->instructions.metadata_mask |= bit;
    }
    spec->instructions.apply = actions_of(&access->apply);
    spec->instructions.write = actions_of(&access->write);
    spec->hidden_bytes = t->rule->hidden_bytes +
                         ingress_tags(derivation->ingress) * VLAN_TAG_SIZE;

    RETURN_IF_ERROR(chain_add(t->chain, access->datapath.lower,
                              derivation->transaction, spec));
    use_groups(access, *t->chain, true);
    return NULL;
}

/* A written output becomes a group, which must not replace a group of the
 * client's: there the group wins. */
static struct error *
add_for_ingress(struct translation *t, struct ingress ingress, uint64_t mark,
                uint64_t mark_mask)
{
    t->derivation.ingress = ingress;
    if (t->written_output && !t->written_group && !t->set_starts_empty) {
        mark_mask |= MARK_GROUP_IN_SET;
        RETURN_IF_ERROR(add_entry(t, mark | MARK_GROUP_IN_SET, mark_mask));
    }
    return add_entry(t, mark, mark_mask);
}

static struct error *
add_for_block(struct translation *t, struct block block, uint16_t sender)
{
    const struct access *access = t->derivation.access;
    uint64_t mark = MARK_TRUNK | block.first;
    uint64_t mask = MARK_TRUNK | (MARK_VLAN & ~(block.size - 1));
    if (!sender && access->config->branching) {
        /* Their frames have more bytes that are not to be counted. */
        mask |= MARK_BRANCH;
        RETURN_IF_ERROR(add_for_ingress(t, (struct ingress){true, 0, true},
                                        mark | MARK_BRANCH, mask));
    }
    bool branch = sender && access->tail_by_vlan[sender]->stem;
    return add_for_ingress(t, (struct ingress){true, sender, branch}, mark,
                           mask);
}

static struct error *
add_for_tails(struct translation *t, struct block block)
{
    const struct access *access = t->derivation.access;
    if (!vlan_sets_meet(&t->derivation.named, &access->reachable, block)) {
        bool needed =
            block.size == N_VLANS || vlan_set_any(&access->present, block);
        return needed ? add_for_block(t, block, 0) : NULL;
    }
    if (block.size == 1) {
        return add_for_block(t, block, block.first);
    }
    uint16_t half = block.size / 2;
    RETURN_IF_ERROR(add_for_tails(t, (struct block){block.first, half}));
    return add_for_tails(t, (struct block){block.first + half, half});
}

static struct error *
add_entries(struct translation *t)
{
    const struct access *access = t->derivation.access;
    const struct instructions *in = t->rule->instructions;
    RETURN_IF_ERROR(upper_groups_survey(&t->derivation, in->apply));
    RETURN_IF_ERROR(upper_groups_survey(&t->derivation, in->write));

    if (!(t->rule->mask->fields & BIT(FIELD_IN_PORT))) {
        outputs_survey(&t->derivation, in->apply);
        outputs_survey(&t->derivation, in->write);
        if (access->config->uplinks.n) {
            RETURN_IF_ERROR(
                add_for_ingress(t, (struct ingress){0}, 0, MARK_TRUNK));
        }
        return add_for_tails(t, ALL_VLANS);
    }

    uint32_t in_port = flow_get(&t->spec.match.value, FIELD_IN_PORT);
    const struct tail *tail = find_tail(access, in_port);
    if (tail && !tail->leaving) {
        match_clear(&t->spec.match, FIELD_IN_PORT);
        return add_for_block(t, block_around(tail->spec.vlan, 1),
                             tail->spec.vlan);
    }
    return is_uplink(access, in_port)
               ? add_for_ingress(t, (struct ingress){0}, 0, 0)
               : NULL;
}

/* Goes by the tails that may yet come, so that none of them evicts the rule. */
static struct error *
check_tags(const struct access *access, const struct rule_spec *spec)
{
    if (!access->datapath.capabilities.stacks_vlans &&
        match_tagging(&spec->match) == TAGGING_TAGGED) {
        return error_new(E_MATCH_BAD_VALUE,
                         "the head-end switch cannot stack VLAN tags, so only "
                         "untagged frames can be matched");
    }

    const struct instructions *in = &spec->instructions;
    for (size_t i = 0; !access->has_groups && i < in->apply.n; i++) {
        const struct action *action = &in->apply.items[i];
        if (action->type == ACTION_OUTPUT && action->port != PORT_CONTROLLER &&
            !is_uplink(access, action->port) && needs_tag_later(in, i)) {
            return error_new(E_ACTION_UNSUPPORTED_ORDER,
                             "without groups, a VLAN tag cannot be changed "
                             "after an output to a tail");
        }
    }
    return NULL;
}

static struct error *
derive(struct access *access, struct transaction *transaction,
       const struct rule *rule, struct rule **chain)
{
    const struct instructions *in = rule->instructions;
    struct translation t = {
        .derivation = {.access = access, .transaction = transaction},
        .rule = rule,
        .chain = chain,
        .set_starts_empty =
            in->clear || rule->table <= access->last_clean_table,
    };
    ACTIONS_FOR_EACH (action, &in->write) {
        if (action->type == ACTION_GROUP) {
            t.written_group = action;
        } else if (action->type == ACTION_OUTPUT) {
            t.written_output = action;
        }
    }

    rule_unpack(rule, &t.spec);
    t.spec.table += access->first_table;
    t.spec.instructions.goto_table += in->goto_table ? access->first_table : 0;
    RETURN_IF_ERROR(check_tags(access, &t.spec));
    if (!access->datapath.capabilities.stacks_vlans) {
        match_clear(&t.spec.match, FIELD_VLAN_VID); /* All are untagged. */
    }

    fanouts_find(access, in->apply, &access->fanouts);
    struct error *error = add_entries(&t);
    fanouts_clear(&access->fanouts);
    upper_groups_forget(&t.derivation);
    return error;
}

struct error *
entries_derive(struct access *access, struct transaction *transaction,
               struct rule *const *rules, size_t n)
{
    struct rule *only = NULL;
    struct rule **chains = n > 1 ? xcalloc(n, sizeof(struct rule *)) : &only;

    struct error *error = NULL;
    for (size_t i = 0; i < n && !error; i++) {
        error = derive(access, transaction, rules[i], &chains[i]);
    }
    for (size_t i = 0; i < n; i++) {
        if (error) {
            remove_entries(access, transaction, &chains[i]);
        } else {
            remove_entries(access, transaction, &rules[i]->derived);
            rules[i]->derived = chains[i];
        }
    }
    lower_groups_sweep(access, transaction);

    if (n > 1) {
        free(chains);
    }
    return error;
}

void
entries_withdraw(struct access *access, struct transaction *transaction,
                 struct rule *rule)
{
    remove_entries(access, transaction, &rule->derived);
    lower_groups_sweep(access, transaction);
}
