#include "slicing/effect.h"

#include "core/flow/consistency.h"

#define VLAN_FIELDS (BIT(FIELD_VLAN_VID) | BIT(FIELD_VLAN_PCP))
#define ND_OPTIONS (BIT(FIELD_IPV6_ND_SLL) | BIT(FIELD_IPV6_ND_TLL))
#define ND_FIELDS (BIT(FIELD_IPV6_ND_TARGET) | ND_OPTIONS)

/* Those that exist only because of the Ethernet type. */
#define PAYLOAD_FIELDS                                                         \
    (ALL_FIELDS & ~(BIT(FIELD_IP_DSCP) - 1) & ~BIT(FIELD_TUNNEL_ID))

static bool
stacks_vlans(const struct tenant *tenant)
{
    return tenant_lower(tenant)->capabilities.stacks_vlans;
}

void
effect_init(struct effect *effect, const struct tenant *tenant,
            const struct knowledge *start)
{
    *effect = (struct effect){
        .tenant = tenant,
        .start = start,
        .tagging = match_tagging(&start->match),
    };
}

static void
obscure(struct effect *effect, uint64_t set)
{
    effect->written &= ~set;
    effect->opaque |= set;
}

static void
write_field(struct effect *effect, enum field_id id, const uint8_t *value)
{
    effect->written |= BIT(id);
    effect->opaque &= ~BIT(id);
    flow_set_bytes(&effect->values, id, value);
}

static void
write_number(struct effect *effect, enum field_id id, uint64_t value)
{
    write_field(effect, id, action_set_field(id, value).value);
}

/* Devices differ in whether a new tag starts as a copy of the old. */
static void
push_tag(struct effect *effect)
{
    if (effect->n_pushed < MAX_TAGS_FOLLOWED) {
        effect->covered[effect->n_pushed] = (struct covered_tag){
            .vid = flow_get(&effect->values, FIELD_VLAN_VID),
            .pcp = flow_get(&effect->values, FIELD_VLAN_PCP),
            .tagging = effect->tagging,
            .written = effect->written & VLAN_FIELDS,
            .opaque = effect->opaque & VLAN_FIELDS,
        };
    }
    effect->n_pushed++;
    effect->tagging = TAGGING_TAGGED;
    obscure(effect, VLAN_FIELDS);
}

static void
uncover_tag(struct effect *effect, const struct covered_tag *tag)
{
    flow_set(&effect->values, FIELD_VLAN_VID, tag->vid);
    flow_set(&effect->values, FIELD_VLAN_PCP, tag->pcp);
    effect->tagging = tag->tagging;
    effect->written = (effect->written & ~VLAN_FIELDS) | tag->written;
    effect->opaque = (effect->opaque & ~VLAN_FIELDS) | tag->opaque;
}

static void
pop_tag(struct effect *effect)
{
    if (effect->tagging == TAGGING_UNTAGGED) {
        return;
    }
    bool stacks = stacks_vlans(effect->tenant);
    bool pushed = effect->n_pushed > 0;
    effect->n_pushed -= pushed;
    effect->popped |= !pushed;
    const struct covered_tag *tag =
        pushed && effect->n_pushed < MAX_TAGS_FOLLOWED
            ? &effect->covered[effect->n_pushed]
            : NULL;

    if (tag && (stacks || tag->tagging == TAGGING_UNTAGGED)) {
        uncover_tag(effect, tag);
    } else if (stacks || pushed) {
        effect->tagging = TAGGING_UNKNOWN;
        obscure(effect, VLAN_FIELDS);
    } else {
        effect->tagging = TAGGING_UNTAGGED;
        write_number(effect, FIELD_VLAN_VID, 0);
        write_number(effect, FIELD_VLAN_PCP, 0);
    }
}

/* Nothing says that a bucket's packet has a tag to write to. If it has none,
 * some devices add one and some do nothing. */
static void
write_tag(struct effect *effect, const struct action *action)
{
    if (effect->tagging == TAGGING_UNKNOWN &&
        !(effect->opaque & BIT(FIELD_VLAN_VID))) {
        effect->assumed = effect->tagging = TAGGING_TAGGED;
    }
    if (effect->tagging == TAGGING_TAGGED) {
        write_field(effect, action->field, action->value);
    } else {
        effect->tagging = TAGGING_UNKNOWN;
        obscure(effect, VLAN_FIELDS);
    }
}

/* It does no harm to count a field as written that the packet lacks: a box with
 * a term on that field asks for the header too. */
static void
set_field(struct effect *effect, const struct action *action)
{
    if (BIT(action->field) & VLAN_FIELDS) {
        write_tag(effect, action);
    } else if (BIT(action->field) & ND_OPTIONS) {
        obscure(effect, BIT(action->field)); /* The option may be missing. */
    } else {
        write_field(effect, action->field, action->value);
        obscure(effect, action->field == FIELD_ICMPV6_TYPE ? ND_FIELDS : 0);
    }
}

/* A bucket's packet may have no label, and then keeps its type. */
static void
pop_label(struct effect *effect, uint16_t new_type)
{
    bool written = effect->written & BIT(FIELD_ETH_TYPE);
    bool labelled =
        !(effect->opaque & BIT(FIELD_ETH_TYPE)) &&
        flow_has_field(written ? &effect->values : &effect->start->match.value,
                       FIELD_MPLS_LABEL);
    obscure(effect, PAYLOAD_FIELDS | BIT(FIELD_ETH_TYPE));
    if (labelled) {
        write_number(effect, FIELD_ETH_TYPE, new_type);
    }
}

/* Shares that are checked cannot use PBB, or set a type or a protocol. */
void
effect_apply(struct effect *effect, const struct action *action)
{
    switch (action->type) {
    case ACTION_PUSH_VLAN:
        push_tag(effect);
        break;
    case ACTION_POP_VLAN:
        pop_tag(effect);
        break;
    case ACTION_PUSH_MPLS:
        obscure(effect, PAYLOAD_FIELDS);
        write_number(effect, FIELD_ETH_TYPE, action->eth_type);
        break;
    case ACTION_POP_MPLS:
        pop_label(effect, action->eth_type);
        break;
    case ACTION_SET_FIELD:
        set_field(effect, action);
        break;
    default:
        break;
    }
}

bool
effect_add_managed_tag(struct effect *effect)
{
    if (stacks_vlans(effect->tenant)) {
        effect->assumed = TAGGING_UNKNOWN;
    } else if (effect->tagging == TAGGING_TAGGED ||
               effect->opaque & BIT(FIELD_VLAN_VID)) {
        return false;
    } else if (effect->tagging == TAGGING_UNKNOWN) {
        effect->assumed = TAGGING_UNTAGGED;
    }
    push_tag(effect);
    write_number(effect, FIELD_VLAN_VID,
                 VLAN_PRESENT | effect->tenant->share.config->tag.vlan);
    return true;
}

static void
find_result(const struct effect *effect, struct match *match)
{
    *match = effect->start->match;
    FIELDS_FOR_EACH (id, effect->opaque) {
        match_clear(match, id);
    }
    FIELDS_FOR_EACH (id, effect->written) {
        match_set_bytes(match, id, flow_bytes(&effect->values, id), NULL);
    }
    if (effect->tagging == TAGGING_TAGGED &&
        !match_has(match, FIELD_VLAN_VID)) {
        match_set_masked(match, FIELD_VLAN_VID, VLAN_PRESENT, VLAN_PRESENT);
    }
}

bool
effect_is_pristine(const struct effect *effect, uint64_t headers)
{
    return effect->start->pristine && !effect->assumed &&
           !((effect->written | effect->opaque) & headers) &&
           !(effect->popped && effect->tenant->space->payload_contested);
}

void
effect_result(const struct effect *effect, struct knowledge *result)
{
    find_result(effect, &result->match);
    result->pristine =
        effect_is_pristine(effect, effect->tenant->space->fields);
    result->home = effect->start->home;
}

static bool
may_hide_tag(const struct match *match)
{
    return match_tagging(match) != TAGGING_TAGGED &&
           (!match_is_exact(match, FIELD_ETH_TYPE) ||
            eth_type_is_tag(flow_get(&match->value, FIELD_ETH_TYPE)));
}

enum verdict
effect_judge(const struct effect *effect, const struct port_class *class)
{
    if (!class->fields || (effect->start->home == class &&
                           effect_is_pristine(effect, class->fields))) {
        return VERDICT_INSIDE;
    }

    struct match result;
    find_result(effect, &result);
    enum verdict verdict =
        space_judge(effect->tenant->space, class->port, &result, class->fields);
    bool doubt = class->fields & BIT(FIELD_VLAN_VID) &&
                 (effect->assumed || may_hide_tag(&result));
    doubt |= class->payload_contested &&
             eth_type_is_tag(flow_get(&result.value, FIELD_ETH_TYPE));
    return verdict == VERDICT_INSIDE && doubt ? VERDICT_UNKNOWN : verdict;
}

bool
action_matters(const struct tenant *tenant, const struct action *action)
{
    uint64_t relevant = tenant->space->fields;
    if (relevant & VLAN_FIELDS) {
        relevant |= VLAN_FIELDS;
    }
    switch (action->type) {
    case ACTION_PUSH_VLAN:
        return relevant & VLAN_FIELDS;
    case ACTION_POP_VLAN:
        return relevant & VLAN_FIELDS || tenant->space->payload_contested;
    case ACTION_COPY_TTL_IN: /* It must stay ahead of a pop. */
    case ACTION_PUSH_MPLS:
    case ACTION_POP_MPLS:
        return relevant & BIT(FIELD_ETH_TYPE);
    case ACTION_SET_FIELD:
        return relevant & BIT(action->field);
    default:
        return false;
    }
}

static void
copy_field(struct match *to, const struct match *from, enum field_id id)
{
    match_set_bytes(to, id, flow_bytes(&from->value, id),
                    flow_bytes(&from->mask, id));
}

static bool
is_consistent(const struct instructions *in, const struct match *match)
{
    struct error *error = instructions_check_consistency(in, match);
    bool consistent = !error;
    error_free(error);
    return consistent;
}

void
match_for_instructions(const struct tenant *tenant, uint8_t lower_table,
                       const struct match *known, const struct instructions *in,
                       struct match *match)
{
    const struct capabilities *lower = &tenant_lower(tenant)->capabilities;
    uint32_t types = actions_types(in->apply) | actions_types(in->write);
    enum tagging tagging = match_tagging(known);
    *match = (struct match){0};
    if (tagging == TAGGING_UNTAGGED && types & BIT(ACTION_PUSH_VLAN) &&
        !lower->stacks_vlans) {
        match_set(match, FIELD_VLAN_VID, 0);
    }
    if (is_consistent(in, match)) {
        return;
    }

    if (tagging == TAGGING_TAGGED &&
        lower->tables[lower_table].maskable_fields & BIT(FIELD_VLAN_VID)) {
        match_set_masked(match, FIELD_VLAN_VID, VLAN_PRESENT, VLAN_PRESENT);
    } else if (tagging == TAGGING_TAGGED) {
        copy_field(match, known, FIELD_VLAN_VID);
    }
    static const enum field_id protocols[] = {FIELD_ETH_TYPE, FIELD_IP_PROTO,
                                              FIELD_ICMPV6_TYPE};
    for (size_t i = 0; i < ARRAY_SIZE(protocols); i++) {
        if (match_implies_field(match, protocols[i]) &&
            !is_consistent(in, match)) {
            copy_field(match, known, protocols[i]);
        }
    }

    struct match without_tag = *match;
    match_clear(&without_tag, FIELD_VLAN_VID);
    if (tagging == TAGGING_TAGGED && is_consistent(in, &without_tag)) {
        *match = without_tag;
    }
}
