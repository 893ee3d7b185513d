#include "translators/mpls/translate.h"

#define ECN_BITS 2

/* As long as a tenant's own chains of groups may be. */
#define MAX_GROUP_CHAIN 16

/* Returns from the calling function unless 'CALL' got through. */
#define TRY(CALL)                                                              \
    do {                                                                       \
        enum translation_end end_ = (CALL);                                    \
        if (end_ != TRANSLATED) {                                              \
            return end_;                                                       \
        }                                                                      \
    } while (0)

/* One list of actions, on its way. An action asks all that it must before it
 * writes or learns anything, so that it can be taken up in another table. */
struct course {
    struct translation *translation;
    struct actions rest; /* What follows the action in hand. */
    struct known_headers *headers;
    action_vector *out;
    const struct action *last_reader;
};

static bool
is_ip(uint16_t type)
{
    return type == ETH_TYPE_IPV4 || type == ETH_TYPE_IPV6;
}

/* Whether it has a TTL, and something that stands for EXP. */
static bool
is_ip_or_label(uint16_t type)
{
    return is_ip(type) || type == ETH_TYPE_MPLS;
}

static struct known_header
fresh_header(uint16_t eth_type)
{
    return (struct known_header){
        .type = is_ip_or_label(eth_type) ? eth_type : TYPE_OTHER,
        .exp = NOT_KNOWN,
        .bottom = NOT_KNOWN,
    };
}

struct known_headers
known_headers_of(const struct match *match)
{
    const struct flow *value = &match->value;
    struct known_header header = fresh_header(flow_get(value, FIELD_ETH_TYPE));
    header.visible = true;
    header.has_ip_proto = match_has(match, FIELD_IP_PROTO);
    header.ip_proto = flow_get(value, FIELD_IP_PROTO);
    if (!match_has(match, FIELD_ETH_TYPE)) {
        header.type = TYPE_NOT_KNOWN;
    }
    if (match_is_exact(match, FIELD_MPLS_BOS)) {
        header.bottom = (int8_t)flow_get(value, FIELD_MPLS_BOS);
    }
    if (match_is_exact(match, FIELD_MPLS_TC)) {
        header.exp = (int8_t)flow_get(value, FIELD_MPLS_TC);
    }
    return (struct known_headers){.items = {header}, .n = 1};
}

/* Questions. Only the visible header can be of a type that is not known. */

static enum translation_end
need_type(const struct known_header *header)
{
    return header->type == TYPE_NOT_KNOWN ? ASKS_TYPE : TRANSLATED;
}

static enum translation_end
need(const struct known_header *header, int value,
     enum translation_end question)
{
    if (value != NOT_KNOWN) {
        return TRANSLATED;
    }
    return header->visible ? question : ASKS_NEXT_TABLE;
}

static enum translation_end
give_up(const struct course *course, const char *obstacle)
{
    course->translation->obstacle = obstacle;
    return ASKS_SOFTWARE;
}

static bool
device_has(const struct course *course, enum action_type type)
{
    return course->translation->lower->tables->apply.types & BIT(type);
}

static const struct group *
find_vport(const struct course *course, const struct action *action)
{
    const struct mpls_client *client = course->translation->client;
    return client->find_vport(client, action->vport);
}

/* The last action that takes a popped label's EXP, or leads to one that does.
 */
static const struct action *
find_last_reader(const struct course *course, struct actions actions)
{
    for (size_t i = actions.n; i--;) {
        const struct action *action = &actions.items[i];
        bool reads = action->type == ACTION_PUSH_LABEL &&
                     action->flags & PUSH_EXP_POPPED;
        const struct group *vport =
            action->type == ACTION_VPORT ? find_vport(course, action) : NULL;
        for (size_t j = 0; !reads && vport && j < vport->n_buckets; j++) {
            reads = find_last_reader(course, vport->buckets[j].actions);
        }
        if (reads) {
            return action;
        }
    }
    return NULL;
}

static bool
reads_popped_exp(const struct course *course, struct actions rest)
{
    return course->last_reader && course->last_reader >= rest.items;
}

/* Writing. */

static void
emit(const struct course *course, enum action_type type, uint16_t eth_type)
{
    VECTOR_PUSH(course->out,
                (struct action){.type = type, .eth_type = eth_type});
}

static void
emit_field(const struct course *course, enum field_id id, uint32_t value)
{
    VECTOR_PUSH(course->out, action_set_field(id, value));
}

static void
emit_ttl(const struct course *course, uint8_t ttl)
{
    VECTOR_PUSH(course->out,
                (struct action){.type = ACTION_SET_MPLS_TTL, .ttl = ttl});
}

static void
emit_exp(const struct course *course, int exp)
{
    struct known_header *header = outer_header(course->headers);
    header->exp = (int8_t)exp;
    if (is_ip(header->type)) {
        emit_field(course, FIELD_IP_DSCP, exp >> ECN_BITS);
        emit_field(course, FIELD_IP_ECN, exp & low_bits(ECN_BITS));
    } else {
        emit_field(course, FIELD_MPLS_TC, exp);
    }
}

/* Pops. */

static struct actions
without_first(struct actions actions)
{
    return (struct actions){actions.items + 1, actions.n - 1};
}

/* Whether a pop and the push after it only rewrite the top label. That is the
 * one way in which a device can keep a popped TTL and leave the next alone. */
static bool
is_swap(const struct action *pop, struct actions rest)
{
    if (pop->flags & ~POP_DEC_TTL || !rest.n ||
        rest.items->type != ACTION_PUSH_LABEL) {
        return false;
    }
    unsigned flags = rest.items->flags;
    return (flags & PUSH_TTL_POPPED || !(flags & PUSH_TTL_NEXT)) &&
           (flags & PUSH_EXP_POPPED || !(flags & PUSH_EXP_NEXT));
}

static void
remember_pop(struct known_headers *headers, bool ttl_is_outer)
{
    headers->has_popped = true;
    headers->popped_exp = outer_header(headers)->exp;
    headers->popped_ttl_is_outer = ttl_is_outer;
}

static enum translation_end
swap(struct course *course, const struct action *pop)
{
    const struct known_header *top = outer_header(course->headers);
    const struct action *push = course->rest.items;
    if (reads_popped_exp(course, without_first(course->rest))) {
        TRY(need(top, top->exp, ASKS_EXP));
    }
    course->rest = without_first(course->rest);

    bool keeps_ttl = push->flags & PUSH_TTL_POPPED;
    bool decrements = keeps_ttl && push->flags & PUSH_DEC_TTL;
    remember_pop(course->headers, keeps_ttl && !decrements);
    if (pop->flags & POP_DEC_TTL) {
        emit(course, ACTION_DEC_MPLS_TTL, 0);
    }
    if (decrements) {
        emit(course, ACTION_DEC_MPLS_TTL, 0);
    } else if (!keeps_ttl) {
        emit_ttl(course, push->ttl);
    }
    emit_field(course, FIELD_MPLS_LABEL, push->label);
    if (!(push->flags & PUSH_EXP_POPPED)) {
        emit_exp(course, push->exp);
    }
    return TRANSLATED;
}

static void
uncover(struct known_headers *headers, uint16_t eth_type)
{
    struct known_header next = fresh_header(eth_type);
    bool was_pushed = headers->n > 1;
    headers->n -= was_pushed;
    if (!was_pushed || outer_header(headers)->type != next.type) {
        *outer_header(headers) = next;
    }
}

static enum translation_end
pop(struct course *course, const struct action *action)
{
    struct known_headers *headers = course->headers;
    struct known_header top = *outer_header(headers);
    unsigned flags = action->flags;
    if (is_swap(action, course->rest)) {
        return swap(course, action);
    }

    bool removes = !(flags & POP_KEEP);
    if (removes) {
        TRY(need(&top, top.bottom, ASKS_BOTTOM));
    }
    uint16_t next = top.bottom ? action->eth_type : ETH_TYPE_MPLS;
    bool copies = removes && is_ip_or_label(next);
    bool copies_ttl = copies && flags & POP_COPY_TTL;
    bool copies_exp = copies && flags & POP_COPY_EXP;
    bool can_copy_ttl = device_has(course, ACTION_COPY_TTL_IN);
    if (copies_ttl && !can_copy_ttl && !course->translation->ignores_ttl) {
        return give_up(course, "the device cannot copy a TTL inward");
    }
    if (copies_exp || reads_popped_exp(course, course->rest)) {
        TRY(need(&top, top.exp, ASKS_EXP));
    }

    remember_pop(headers, !removes || copies_ttl);
    if (flags & POP_DEC_TTL) {
        emit(course, ACTION_DEC_MPLS_TTL, 0);
    }
    if (copies_ttl && can_copy_ttl) {
        emit(course, ACTION_COPY_TTL_IN, 0);
    }
    if (removes) {
        emit(course, ACTION_POP_MPLS, next);
        uncover(headers, next);
    }
    if (copies_exp) {
        emit_exp(course, top.exp);
    }
    return TRANSLATED;
}

/* Pushes. */

/* No table sees how many labels lie beneath the top one, so this can only go by
 * the fewest that there may be. One push is taken on trust. */
static enum translation_end
check_depth(const struct course *course)
{
    const struct known_headers *headers = course->headers;
    const struct known_header *base = headers->items;
    if (headers->n > 1 && base->visible) {
        TRY(need_type(base));
        if (base->type == ETH_TYPE_MPLS) {
            TRY(need(base, base->bottom, ASKS_BOTTOM));
        }
    }
    unsigned depth = headers->n - 1;
    if (base->type == ETH_TYPE_MPLS) {
        depth += base->bottom ? 1 : 2;
    }
    return depth < MAX_DEVICE_LABELS
               ? TRANSLATED
               : give_up(course, "the stack would be too deep for the device");
}

/* A standard push starts with the TTL of the header that it covers, and with
 * the EXP of a label. */
static enum translation_end
push(struct course *course, const struct action *action)
{
    struct known_headers *headers = course->headers;
    struct known_header next = *outer_header(headers);
    unsigned flags = action->flags;
    bool ttl_popped = flags & PUSH_TTL_POPPED && headers->has_popped;
    bool exp_popped = flags & PUSH_EXP_POPPED && headers->has_popped;
    bool ttl_next = flags & PUSH_TTL_NEXT && !ttl_popped;
    bool exp_next = flags & PUSH_EXP_NEXT && !exp_popped;

    TRY(check_depth(course));
    if (ttl_next || exp_next) {
        TRY(need_type(&next));
    }
    ttl_next &= is_ip_or_label(next.type);
    exp_next &= is_ip_or_label(next.type);
    if (exp_next && is_ip(next.type)) {
        TRY(need(&next, next.exp, ASKS_EXP));
    }
    if ((exp_popped && headers->popped_exp == NOT_KNOWN) ||
        (ttl_popped && !headers->popped_ttl_is_outer &&
         !course->translation->ignores_ttl)) {
        return give_up(course, "no device remembers a label that it popped");
    }

    struct known_header label = fresh_header(ETH_TYPE_MPLS);
    if (is_ip_or_label(next.type)) {
        label.bottom = is_ip(next.type) ? 1 : 0;
    }
    label.exp = next.exp;
    outer_header(headers)->has_ip_proto = false;
    headers->items[headers->n++] = label;
    headers->popped_ttl_is_outer = false;

    emit(course, ACTION_PUSH_MPLS, ETH_TYPE_MPLS);
    if (!ttl_popped && !ttl_next) {
        emit_ttl(course, action->ttl);
    } else if (flags & PUSH_DEC_TTL) {
        emit(course, ACTION_DEC_MPLS_TTL, 0);
    }
    emit_field(course, FIELD_MPLS_LABEL, action->label);
    if (exp_popped) {
        emit_exp(course, headers->popped_exp);
    } else if (!exp_next) {
        emit_exp(course, action->exp);
    } else if (is_ip(next.type)) {
        emit_exp(course, next.exp);
    }
    return TRANSLATED;
}

/* Other actions. */

/* The layer below would go by the rule's match, which a push or pop outdates.
 */
static enum translation_end
set_ip_field(const struct course *course, struct action action)
{
    struct known_header *header = outer_header(course->headers);
    TRY(need_type(header));
    struct flow flow = {0};
    flow_set(&flow, FIELD_ETH_TYPE, header->type);
    flow_set(&flow, FIELD_IP_PROTO, header->ip_proto);

    if (fields[action.field].prerequisite == NEEDS_TCP && is_ip(header->type)) {
        if (!header->has_ip_proto) {
            return give_up(course, "the device cannot know whether it is TCP");
        }
        if (header->ip_proto == IP_PROTO_UDP) {
            action.field =
                action.field == FIELD_TCP_SRC ? FIELD_UDP_SRC : FIELD_UDP_DST;
        }
    }
    if (flow_has_field(&flow, action.field)) {
        action.type = ACTION_SET_FIELD;
        VECTOR_PUSH(course->out, action);
        if (action.field == FIELD_IP_DSCP) {
            header->exp = NOT_KNOWN;
            header->visible = false;
        }
    }
    return TRANSLATED;
}

static enum translation_end
translate_bucket(const struct course *course, struct bucket *bucket)
{
    struct known_headers headers = *course->headers;
    struct actions actions = bucket->actions;
    action_vector list = {0};
    enum translation_end end =
        labels_translate(course->translation, &actions, &headers, &list);
    if (end == ASKS_NEXT_TABLE) {
        end = give_up(course, "a copy of a packet cannot go to another table");
    } else if (end == TRANSLATED &&
               actions_types(actions_of(&list)) & LEGACY_ACTIONS) {
        end = give_up(course, "a group cannot hold OpenFlow 1.0's actions");
    }
    bucket->actions = end == TRANSLATED
                          ? labels_pack_bucket(&course->translation->groups,
                                               actions_of(&list))
                          : (struct actions){0};
    VECTOR_FREE(&list);
    return end;
}

static unsigned
chain_length(const group_vector *groups, uint32_t index)
{
    const struct group *group = groups->items[index];
    unsigned longest = 0;
    for (size_t i = 0; i < group->n_buckets; i++) {
        ACTIONS_FOR_EACH (action, &group->buckets[i].actions) {
            unsigned length = action->type == ACTION_GROUP
                                  ? chain_length(groups, action->group)
                                  : 0;
            longest = MAX(longest, length);
        }
    }
    return longest + 1;
}

/* Only a group works on a copy of the packet. */
static enum translation_end
branch(const struct course *course, const struct group *vport)
{
    bool watches = vport->type == GROUP_FAST_FAILOVER ||
                   course->translation->lower->groups.features & GROUP_LIVENESS;
    struct bucket *buckets = xcalloc(vport->n_buckets, sizeof *buckets);
    enum translation_end end = TRANSLATED;
    for (size_t i = 0; i < vport->n_buckets && end == TRANSLATED; i++) {
        buckets[i] = vport->buckets[i];
        buckets[i].origin = NULL;
        buckets[i].watch_port = watches ? buckets[i].watch_port : PORT_ANY;
        end = translate_bucket(course, &buckets[i]);
    }
    group_vector *groups = &course->translation->groups;
    struct action action =
        labels_add_group(groups, vport->type, buckets, vport->n_buckets);
    VECTOR_PUSH(course->out, action);
    TRY(end);
    return chain_length(groups, action.group) > MAX_GROUP_CHAIN
               ? give_up(course, "it would take too long a chain of groups")
               : TRANSLATED;
}

static enum translation_end
work_on_label(struct course *course, const struct action *action)
{
    const struct known_header *top = outer_header(course->headers);
    TRY(need_type(top));
    if (top->type != ETH_TYPE_MPLS) {
        return TRANSLATED;
    }
    if (action->type == ACTION_POP_LABEL) {
        return pop(course, action);
    }
    if (action->type == ACTION_SET_LABEL) {
        emit_field(course, FIELD_MPLS_LABEL, action->label);
    } else {
        emit_exp(course, action->exp);
    }
    return TRANSLATED;
}

static enum translation_end
translate_action(struct course *course, const struct action *action)
{
    switch (action->type) {
    case ACTION_PUSH_LABEL:
        return push(course, action);
    case ACTION_POP_LABEL:
    case ACTION_SET_LABEL:
    case ACTION_SET_EXP:
        return work_on_label(course, action);
    case ACTION_VPORT:
        return branch(course, find_vport(course, action));
    case ACTION_LEGACY_SET_FIELD:
        return set_ip_field(course, *action);
    default:
        VECTOR_PUSH(course->out, *action);
        return TRANSLATED;
    }
}

enum translation_end
labels_translate(struct translation *translation, struct actions *actions,
                 struct known_headers *headers, action_vector *out)
{
    struct course course = {translation, *actions, headers, out, NULL};
    course.last_reader = find_last_reader(&course, *actions);
    while (actions->n) {
        course.rest = without_first(*actions);
        TRY(translate_action(&course, actions->items));
        *actions = course.rest;
    }
    return TRANSLATED;
}
