#include "translators/pipeline/view.h"

#include "core/flow/consistency.h"

#define TAG_FIELDS (BIT(FIELD_VLAN_VID) | BIT(FIELD_VLAN_PCP))

/* The fields that decide which others there are. */
#define TYPE_FIELDS                                                            \
    (BIT(FIELD_ETH_TYPE) | BIT(FIELD_IP_PROTO) | BIT(FIELD_ICMPV6_TYPE))

static int32_t
arrived_value(const struct match *arrival, enum field_id id)
{
    return match_is_exact(arrival, id) ? (int32_t)flow_get(&arrival->value, id)
                                       : AS_ARRIVED;
}

void
view_init(struct view *view, const struct match *arrival, bool stacks_vlans)
{
    memset(view, 0, offsetof(struct view, values));
    view->arrival = arrival;
    view->stacks_vlans = stacks_vlans;

    enum tagging tagging = match_tagging(arrival);
    if (tagging == TAGGING_TAGGED) {
        view->beneath = stacks_vlans ? BENEATH_UNKNOWN : BENEATH_NOTHING;
        view->tags[view->n_tags++] = (struct tag){
            .type = AS_ARRIVED,
            .vid = arrived_value(arrival, FIELD_VLAN_VID),
            .pcp = arrived_value(arrival, FIELD_VLAN_PCP),
        };
    } else if (tagging == TAGGING_UNKNOWN) {
        view->beneath = BENEATH_ARRIVAL;
    }
}

/* Returns whether the field is no longer the one that arrived. */
static bool
get_known_tag_field(struct match *known, enum field_id id, int32_t value)
{
    if (value >= 0) {
        match_set(known, id, value);
    } else if (value == AS_BENEATH) {
        uint64_t present = id == FIELD_VLAN_VID ? VLAN_PRESENT : 0;
        match_set_masked(known, id, present, present);
    }
    return value != AS_ARRIVED;
}

static uint64_t
get_known_tag(const struct view *view, struct match *known)
{
    if (view->n_tags) {
        const struct tag *tag = &view->tags[view->n_tags - 1];
        bool vid = get_known_tag_field(known, FIELD_VLAN_VID, tag->vid);
        bool pcp = get_known_tag_field(known, FIELD_VLAN_PCP, tag->pcp);
        return (vid ? BIT(FIELD_VLAN_VID) : 0) |
               (pcp ? BIT(FIELD_VLAN_PCP) : 0);
    }
    if (view->beneath == BENEATH_ARRIVAL) {
        return 0;
    }
    match_clear(known, FIELD_VLAN_VID);
    match_clear(known, FIELD_VLAN_PCP);
    if (view->beneath == BENEATH_NOTHING) {
        match_set(known, FIELD_VLAN_VID, 0);
    }
    return TAG_FIELDS;
}

uint64_t
view_get_known(const struct view *view, struct match *known)
{
    *known = *view->arrival;
    FIELDS_FOR_EACH (id, view->lost) {
        match_clear(known, id);
    }
    FIELDS_FOR_EACH (id, view->set) {
        match_set_bytes(known, id, flow_bytes(&view->values, id), NULL);
    }
    return view->lost | view->set | get_known_tag(view, known);
}

/* The field of the header that 'action' needs, for one that needs a header. */
static enum field_id
needed_field(const struct action *action)
{
    switch (action->type) {
    case ACTION_SET_FIELD:
        return action->field;
    case ACTION_SET_IP_TTL:
    case ACTION_DEC_IP_TTL:
        return FIELD_IP_PROTO;
    case ACTION_POP_PBB:
        return FIELD_PBB_ISID;
    default:
        return FIELD_MPLS_LABEL;
    }
}

/* Whether any packet of 'known' has the field. */
static bool
may_have_field(const struct match *known, enum field_id id)
{
    static const uint8_t guesses[][2] = {
        {IP_PROTO_TCP},
        {IP_PROTO_UDP},
        {IP_PROTO_SCTP},
        {IP_PROTO_ICMPV4},
        {IP_PROTO_ICMPV6, ICMPV6_ND_SOLICIT},
        {IP_PROTO_ICMPV6, ICMPV6_ND_ADVERT},
    };
    bool possible = !match_has(known, FIELD_ETH_TYPE);
    struct flow flow = known->value;
    for (size_t i = 0; !possible && i < ARRAY_SIZE(guesses); i++) {
        if (!match_has(known, FIELD_IP_PROTO)) {
            flow_set(&flow, FIELD_IP_PROTO, guesses[i][0]);
        }
        if (!match_has(known, FIELD_ICMPV6_TYPE)) {
            flow_set(&flow, FIELD_ICMPV6_TYPE, guesses[i][1]);
        }
        possible = flow_has_field(&flow, id);
    }
    return possible;
}

static bool
sets_any(const struct action *action, uint64_t set)
{
    return action->type == ACTION_SET_FIELD && BIT(action->field) & set;
}

enum effect
view_effect(const struct view *view, const struct action *action)
{
    if (BIT(action->type) & LEGACY_ACTIONS) {
        return EFFECT_UNCERTAIN;
    }
    if (action->type == ACTION_SET_QUEUE) {
        return EFFECT_FOLLOWED;
    }
    if (action->type == ACTION_PUSH_VLAN) {
        return view->n_tags < VIEW_MAX_TAGS ? EFFECT_FOLLOWED
                                            : EFFECT_UNCERTAIN;
    }
    if (action->type == ACTION_POP_VLAN || action_sets_tag(action)) {
        if (view->n_tags) {
            return EFFECT_FOLLOWED;
        }
        return view->beneath == BENEATH_NOTHING ? EFFECT_NONE
                                                : EFFECT_UNCERTAIN;
    }

    struct match changed;
    const struct match *known = view->arrival;
    if ((view->set | view->lost) & TYPE_FIELDS) {
        view_get_known(view, &changed);
        known = &changed;
    }
    if (!action_is_consistent(action, known)) {
        return may_have_field(known, needed_field(action)) ? EFFECT_UNCERTAIN
                                                           : EFFECT_NONE;
    }
    return sets_any(action, ~TYPE_FIELDS) ? EFFECT_FOLLOWED : EFFECT_BARRIER;
}

/* A new tag starts as a copy of the one that it covers, or as zero. */
static struct tag
new_tag(const struct view *view, const struct tag *covered, int32_t type)
{
    if (covered) {
        return (struct tag){type, covered->vid, covered->pcp, TAG_FIELDS};
    }
    return view->beneath == BENEATH_NOTHING
               ? (struct tag){type, VLAN_PRESENT, 0, 0}
               : (struct tag){type, AS_BENEATH, AS_BENEATH, TAG_FIELDS};
}

/* Loses the fields whose prerequisites are from 'first' to 'last'. */
static void
lose_headers(struct view *view, enum prerequisite first, enum prerequisite last)
{
    FIELDS_FOR_EACH (id, ALL_FIELDS) {
        if (fields[id].prerequisite >= first &&
            fields[id].prerequisite <= last) {
            view->lost |= BIT(id);
            view->set &= ~BIT(id);
        }
    }
}

static void
set_eth_type(struct view *view, uint16_t eth_type)
{
    lose_headers(view, NEEDS_IP, NEEDS_PBB);
    view->set |= BIT(FIELD_ETH_TYPE);
    flow_set(&view->values, FIELD_ETH_TYPE, eth_type);
}

/* Whether the field can be given back the value that arrived. */
static bool
is_restorable(const struct view *view, enum field_id id)
{
    return !(view->lost & BIT(id)) && match_is_exact(view->arrival, id);
}

static bool
same_value(const uint8_t *value, const struct flow *flow, enum field_id id)
{
    return !memcmp(value, flow_bytes(flow, id), fields[id].size);
}

static void
set_tag_field(struct tag *tag, const struct action *action)
{
    if (action->field == FIELD_VLAN_VID) {
        tag->vid = (int32_t)action_value(action) | VLAN_PRESENT;
    } else {
        tag->pcp = (int32_t)action_value(action);
    }
    tag->copied &= ~BIT(action->field);
}

static void
set_field(struct view *view, const struct action *action)
{
    enum field_id id = action->field;
    if (id == FIELD_ETH_TYPE) {
        lose_headers(view, NEEDS_IP, NEEDS_PBB);
    } else if (id == FIELD_IP_PROTO) {
        lose_headers(view, NEEDS_TCP, NEEDS_ND_ADVERT);
        view->lost |= BIT(FIELD_IPV6_EXTHDR);
    } else if (id == FIELD_ICMPV6_TYPE) {
        lose_headers(view, NEEDS_ND, NEEDS_ND_ADVERT);
    }
    flow_set_bytes(&view->values, id, action->value);
    view->set |= BIT(id);
    if (is_restorable(view, id) &&
        same_value(action->value, &view->arrival->value, id)) {
        view->set &= ~BIT(id);
    }
}

static void
pop_pbb(struct view *view)
{
    uint64_t ethernet =
        BIT(FIELD_ETH_DST) | BIT(FIELD_ETH_SRC) | BIT(FIELD_ETH_TYPE);
    lose_headers(view, NEEDS_IP, NEEDS_PBB);
    view->lost |= ethernet;
    view->set &= ~ethernet;
    view->n_tags = 0;
    view->beneath = BENEATH_UNKNOWN;
}

void
view_apply(struct view *view, const struct action *action)
{
    switch (action->type) {
    case ACTION_SET_FIELD:
        if (action_sets_tag(action)) {
            set_tag_field(&view->tags[view->n_tags - 1], action);
        } else {
            set_field(view, action);
        }
        break;
    case ACTION_SET_QUEUE:
        view->has_queue = true;
        view->queue = action->queue;
        break;
    case ACTION_POP_VLAN:
        view->n_tags--;
        break;
    case ACTION_PUSH_VLAN:
        view->tags[view->n_tags] =
            new_tag(view, view->n_tags ? &view->tags[view->n_tags - 1] : NULL,
                    action->eth_type);
        view->n_tags++;
        break;
    case ACTION_PUSH_PBB:
        view->n_tags = 0;
        view->beneath = BENEATH_NOTHING;
        /* Fall through. */
    case ACTION_PUSH_MPLS:
    case ACTION_POP_MPLS:
        set_eth_type(view, action->eth_type);
        break;
    case ACTION_POP_PBB:
        pop_pbb(view);
        break;
    default:
        break;
    }
}

bool
view_equal(const struct view *a, const struct view *b)
{
    bool equal = a->n_tags == b->n_tags &&
                 !memcmp(a->tags, b->tags, a->n_tags * sizeof *a->tags) &&
                 a->has_queue == b->has_queue && a->queue == b->queue &&
                 a->set == b->set;
    FIELDS_FOR_EACH (id, equal ? a->set : 0) {
        equal &= same_value(flow_bytes(&a->values, id), &b->values, id);
    }
    return equal;
}

/* A device that cannot stack tags knows only one kind. */
static int32_t
tag_type(const struct view *view, const struct tag *tag)
{
    return tag->type == AS_ARRIVED && !view->stacks_vlans ? ETH_TYPE_VLAN
                                                          : tag->type;
}

static bool
can_rewrite_tag(const struct view *view, const struct tag *from,
                const struct tag *to)
{
    return tag_type(view, from) == tag_type(view, to) &&
           (to->vid >= 0 || to->vid == from->vid) &&
           (to->pcp >= 0 || to->pcp == from->pcp);
}

static void
rewrite_tag(const struct tag *from, const struct tag *to, action_vector *out)
{
    uint32_t unsure = from->copied & ~to->copied;
    if (to->vid != from->vid ||
        (to->vid >= 0 && unsure & BIT(FIELD_VLAN_VID))) {
        VECTOR_PUSH(out, action_set_field(FIELD_VLAN_VID, to->vid));
    }
    if (to->pcp != from->pcp ||
        (to->pcp >= 0 && unsure & BIT(FIELD_VLAN_PCP))) {
        VECTOR_PUSH(out, action_set_field(FIELD_VLAN_PCP, to->pcp));
    }
}

static bool
transition_tags(const struct view *from, const struct view *to,
                action_vector *out)
{
    /* The tags that agree stay, and so does the next if it can be rewritten. */
    size_t n_shared = MIN(from->n_tags, to->n_tags);
    size_t n_kept = 0;
    while (n_kept < n_shared &&
           !memcmp(&from->tags[n_kept], &to->tags[n_kept], sizeof *to->tags)) {
        n_kept++;
    }
    n_kept += n_kept < n_shared &&
              can_rewrite_tag(to, &from->tags[n_kept], &to->tags[n_kept]);

    for (size_t i = n_kept; i < from->n_tags; i++) {
        VECTOR_PUSH(out, (struct action){.type = ACTION_POP_VLAN});
    }
    if (n_kept) {
        rewrite_tag(&from->tags[n_kept - 1], &to->tags[n_kept - 1], out);
    }
    for (size_t i = n_kept; i < to->n_tags; i++) {
        const struct tag *tag = &to->tags[i];
        struct tag pushed = new_tag(to, i ? tag - 1 : NULL, tag_type(to, tag));
        bool may_stack = i || to->beneath != BENEATH_NOTHING;
        if (pushed.type == AS_ARRIVED || !can_rewrite_tag(to, &pushed, tag) ||
            (may_stack && !to->stacks_vlans)) {
            return false;
        }
        VECTOR_PUSH(out, action_push_vlan(pushed.type));
        rewrite_tag(&pushed, tag, out);
    }
    return true;
}

bool
view_transition(const struct view *from, const struct view *to,
                action_vector *out)
{
    if (!transition_tags(from, to, out) || from->has_queue > to->has_queue) {
        return false;
    }
    FIELDS_FOR_EACH (id, from->set | to->set) {
        bool is_set = to->set & BIT(id);
        if (!is_set && !is_restorable(to, id)) {
            return false;
        }
        const uint8_t *value =
            flow_bytes(is_set ? &to->values : &to->arrival->value, id);
        if (!(from->set & BIT(id)) || !same_value(value, &from->values, id)) {
            struct action action = {.type = ACTION_SET_FIELD, .field = id};
            memcpy(action.value, value, fields[id].size);
            VECTOR_PUSH(out, action);
        }
    }
    if (to->has_queue && (!from->has_queue || from->queue != to->queue)) {
        VECTOR_PUSH(
            out, (struct action){.type = ACTION_SET_QUEUE, .queue = to->queue});
    }
    return true;
}

/* First counts what is gone for good, and then the tags to push or pop. */
unsigned
view_distance(const struct view *view)
{
    unsigned n_gone = view->has_queue;
    FIELDS_FOR_EACH (id, view->set) {
        n_gone += !is_restorable(view, id);
    }

    unsigned n_steps = view->n_tags;
    if (match_tagging(view->arrival) == TAGGING_TAGGED) {
        struct tag none = {0};
        const struct tag *tag = view->n_tags ? &view->tags[0] : &none;
        n_gone += view->stacks_vlans && tag->type != AS_ARRIVED;
        n_gone += !match_is_exact(view->arrival, FIELD_VLAN_VID) &&
                  tag->vid != AS_ARRIVED;
        n_gone += !match_is_exact(view->arrival, FIELD_VLAN_PCP) &&
                  tag->pcp != AS_ARRIVED;
        n_steps = view->stacks_vlans ? n_steps : !n_steps;
    }
    return n_gone * 2 * VIEW_MAX_TAGS + n_steps;
}
