#include "translators/mpls/plan.h"

#define MAX_WAYS ((1U << (PLAN_ID_SHIFT - WAY_SHIFT)) - 1)

/* These bound the work for one rule, and so its entries and groups. */
#define MAX_TRANSLATIONS 256
#define MAX_GROUPS 256

/* Above any table's miss, with room for all the steps of a plan. */
#define STAGE_PRIORITY (2 * MAX_TRANSLATIONS)

/* Some of a rule's packets, at one table. */
struct place {
    struct match match;
    struct known_headers headers;
    struct actions actions; /* What is left to do. */
    uint16_t priority;      /* In table 0. */
    uint8_t table;
    uint8_t way;

    bool pristine;
    bool counted;
    bool sees_dscp; /* It can come by way of the DSCP table. */
    bool opens;     /* It ends in the first stage. */
};

/* How far a plan had got. */
struct mark {
    size_t n_steps;
    size_t n_groups;
};

static bool plan_place(struct label_plan *, const struct place *);

static struct mark
mark_of(const struct label_plan *plan)
{
    return (struct mark){plan->steps.n, plan->translation.groups.n};
}

static void
go_back(struct label_plan *plan, struct mark mark)
{
    group_vector *groups = &plan->translation.groups;
    while (plan->steps.n > mark.n_steps) {
        free((void *)plan->steps.items[--plan->steps.n].actions.items);
    }
    while (groups->n > mark.n_groups) {
        group_free(groups->items[--groups->n]);
    }
}

static bool
fail(struct label_plan *plan, const char *obstacle)
{
    plan->translation.obstacle = obstacle;
    return false;
}

/* In a stage, each step ranks below those before it. */
static struct plan_step *
add_step(struct label_plan *plan, const struct place *place,
         struct actions actions)
{
    struct plan_step step = {
        .match = place->match,
        .actions = {xmemdup(actions.items, actions.n * sizeof *actions.items),
                    actions.n},
        .priority =
            place->table ? STAGE_PRIORITY - plan->steps.n : place->priority,
        .table = place->table,
        .way_in = place->way,
        .role = place->counted ? STEP_PASSES : STEP_COUNTS,
        .pristine = place->pristine,
    };
    VECTOR_PUSH(&plan->steps, step);
    return &plan->steps.items[plan->steps.n - 1];
}

static void
add_punt(struct label_plan *plan, const struct place *place)
{
    add_step(plan, place, (struct actions){0})->role = STEP_PUNTS;
}

/* Moving on to a stage. */

/* What a later table can match of a packet that has been worked on. The port
 * tells the layers below whose it is. */
static struct match
match_after_work(const struct match *before, uint16_t type)
{
    struct match match = {0};
    if (match_has(before, FIELD_IN_PORT)) {
        match_set(&match, FIELD_IN_PORT,
                  flow_get(&before->value, FIELD_IN_PORT));
    }
    match_set(&match, FIELD_ETH_TYPE, type);
    return match;
}

static bool
reads_dscp_bit(const struct label_plan *plan, size_t first, uint8_t way)
{
    for (size_t i = first; i < plan->steps.n; i++) {
        const struct plan_step *step = &plan->steps.items[i];
        if (step->way_in == way && match_has(&step->match, FIELD_METADATA)) {
            return true;
        }
    }
    return false;
}

/* Links 'place', after the 'work' that it has done, to 'next', and has
 * 'plan_next' plan that. */
static bool
move_on(struct label_plan *plan, const struct place *place, struct actions work,
        struct place next,
        bool (*plan_next)(struct label_plan *, const struct place *))
{
    if (place->table == plan->stages.last || plan->n_ways == MAX_WAYS) {
        return fail(plan, "there is no table to spare");
    }
    if (actions_types(work) & LEGACY_ACTIONS) {
        return fail(plan, "OpenFlow 1.0's actions must come in the last table");
    }
    next.table = place->table ? place->table + 1 : first_stage(&plan->stages);
    next.way = ++plan->n_ways;
    next.sees_dscp = !place->table;
    match_clear(&next.match, FIELD_METADATA);
    if (work.n) {
        for (unsigned i = 0; i < next.headers.n; i++) {
            next.headers.items[i].visible = i == next.headers.n - 1;
            next.headers.items[i].has_ip_proto = false;
        }
        next.match =
            match_after_work(&place->match, outer_header(&next.headers)->type);
        next.pristine = false;
        next.counted = true;
    }

    size_t first = plan->steps.n;
    if (!plan_next(plan, &next)) {
        return false;
    }
    bool by_dscp = reads_dscp_bit(plan, first, next.way);
    struct plan_step *link = add_step(plan, place, work);
    link->goto_table = by_dscp ? plan->stages.dscp_table : next.table;
    link->way_out = next.way;
    link->role = work.n ? link->role : STEP_PASSES;
    return true;
}

/* Splitting into cases. */

static bool
split_by_type(struct label_plan *plan, const struct place *place)
{
    static const uint16_t types[] = {ETH_TYPE_MPLS, ETH_TYPE_IPV4,
                                     ETH_TYPE_IPV6, TYPE_OTHER};
    if (!place->table) {
        return move_on(plan, place, (struct actions){0}, *place, split_by_type);
    }
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        struct place part = *place;
        outer_header(&part.headers)->type = types[i];
        if (types[i] != TYPE_OTHER) {
            match_set(&part.match, FIELD_ETH_TYPE, types[i]);
        }
        if (!plan_place(plan, &part)) {
            return false;
        }
    }
    return true;
}

static bool
split_label(struct label_plan *plan, const struct place *place,
            enum field_id id)
{
    for (unsigned value = 0; value < BIT(fields[id].n_bits); value++) {
        struct place part = *place;
        struct known_header *label = outer_header(&part.headers);
        *(id == FIELD_MPLS_TC ? &label->exp : &label->bottom) = (int8_t)value;
        match_set(&part.match, id, value);
        if (!plan_place(plan, &part)) {
            return false;
        }
    }
    return true;
}

static bool
split_by_tos(struct label_plan *plan, const struct place *place)
{
    bool has_dscp = match_is_exact(&place->match, FIELD_IP_DSCP);
    if (!has_dscp && !place->table) {
        return move_on(plan, place, (struct actions){0}, *place, split_by_tos);
    }
    if (!has_dscp && !place->sees_dscp) {
        return fail(plan, "only the first stage can read the ToS");
    }
    for (unsigned exp = 0; exp <= MPLS_EXP_MAX; exp++) {
        unsigned ecn_bits = fields[FIELD_IP_ECN].n_bits;
        struct match narrow = {0};
        match_set(&narrow, FIELD_IP_ECN, exp);
        match_set_masked(&narrow, has_dscp ? FIELD_IP_DSCP : FIELD_METADATA,
                         exp >> ecn_bits, DSCP_BIT);

        struct place part = *place;
        outer_header(&part.headers)->exp = (int8_t)exp;
        if (match_intersect(&part.match, &narrow) && !plan_place(plan, &part)) {
            return false;
        }
    }
    return true;
}

static bool
answer(struct label_plan *plan, const struct place *place,
       enum translation_end question)
{
    if (question == ASKS_TYPE) {
        return split_by_type(plan, place);
    }
    if (question == ASKS_BOTTOM) {
        return split_label(plan, place, FIELD_MPLS_BOS);
    }
    return flow_get(&place->match.value, FIELD_ETH_TYPE) == ETH_TYPE_MPLS
               ? split_label(plan, place, FIELD_MPLS_TC)
               : split_by_tos(plan, place);
}

static bool
plan_on_device(struct label_plan *plan, const struct place *place)
{
    if (++plan->n_translations > MAX_TRANSLATIONS ||
        plan->translation.groups.n > MAX_GROUPS) {
        return fail(plan, "there are too many cases");
    }
    struct mark mark = mark_of(plan);
    struct place after = *place;
    action_vector work = {0};
    enum translation_end end = labels_translate(
        &plan->translation, &after.actions, &after.headers, &work);

    bool planned = end == TRANSLATED;
    if (end == TRANSLATED) {
        add_step(plan, place, actions_of(&work))->goto_table =
            place->opens ? first_stage(&plan->stages) : 0;
    } else if (end == ASKS_NEXT_TABLE) {
        planned = move_on(plan, place, actions_of(&work), after, plan_place);
    } else if (end != ASKS_SOFTWARE) {
        go_back(plan, mark);
        planned = answer(plan, place, end);
    }
    VECTOR_FREE(&work);
    return planned;
}

/* Returns false if the packets need software but can no longer be punted. */
static bool
plan_place(struct label_plan *plan, const struct place *place)
{
    struct mark mark = mark_of(plan);
    if (plan_on_device(plan, place)) {
        return true;
    }
    go_back(plan, mark);
    if (place->pristine) {
        add_punt(plan, place);
    }
    return place->pristine;
}

/* "Not MPLS" is a last case too. A labelled packet is for a lower rule of the
 * client's, and no goto leads back there. */
static bool
split_off_labelled(struct label_plan *plan, const struct place *place)
{
    struct place labelled = *place;
    match_set(&labelled.match, FIELD_ETH_TYPE, ETH_TYPE_MPLS);
    add_punt(plan, &labelled);
    fail(plan, "no device can match the absence of a label");
    return plan_place(plan, place);
}

/* Whole plans. */

static struct place
first_place(const struct match *match, uint16_t priority,
            struct actions actions)
{
    struct place place = {
        .match = *match,
        .headers = known_headers_of(match),
        .actions = actions,
        .priority = priority,
        .pristine = true,
    };
    match_clear(&place.match, FIELD_MPLS_STACK);
    return place;
}

static void
sum_up(struct label_plan *plan)
{
    VECTOR_FOR_EACH (step, &plan->steps) {
        plan->punts |= step->role == STEP_PUNTS;
        plan->uses_dscp_table |=
            step->goto_table && step->goto_table == plan->stages.dscp_table;
    }
}

void
label_plan_punt(struct label_plan *plan, const struct match *match,
                uint16_t priority, const char *obstacle)
{
    struct place place = first_place(match, priority, (struct actions){0});
    label_plan_clear(plan);
    add_punt(plan, &place);
    plan->punts = true;
    plan->translation.obstacle = obstacle;
}

void
label_plan_rule(struct label_plan *plan, const struct match *match,
                uint16_t priority, struct actions actions)
{
    struct place place = first_place(match, priority, actions);
    if (match_is_unlabelled(match)) {
        if (!move_on(plan, &place, (struct actions){0}, place,
                     split_off_labelled)) {
            add_punt(plan, &place);
        }
    } else if (match_has(match, FIELD_MPLS_STACK)) {
        fail(plan, "no device can see the second label and keep the first");
        add_punt(plan, &place);
    } else {
        plan_place(plan, &place);
    }
    sum_up(plan);
}

bool
label_plan_opener(struct label_plan *plan, const struct match *match,
                  uint16_t priority, const struct action *pop)
{
    struct place place = first_place(match, priority, (struct actions){pop, 1});
    place.pristine = false;
    place.counted = true;
    place.opens = true;
    return plan->stages.last ? plan_place(plan, &place)
                             : fail(plan, "there is no table to spare");
}

bool
label_plan_opened(struct label_plan *plan, const struct match *match,
                  const struct action *pop, struct actions rest)
{
    struct match second = match_after_work(match, ETH_TYPE_MPLS);
    match_set(&second, FIELD_MPLS_LABEL,
              flow_get(&match->value, FIELD_MPLS_STACK));
    struct place place = first_place(&second, 0, rest);
    place.table = first_stage(&plan->stages);
    place.pristine = false;
    place.headers.has_popped = true;
    place.headers.popped_exp = NOT_KNOWN;
    place.headers.popped_ttl_is_outer = pop->flags & POP_COPY_TTL;
    return plan->stages.last ? plan_place(plan, &place)
                             : fail(plan, "there is no table to spare");
}

void
label_plan_clear(struct label_plan *plan)
{
    go_back(plan, (struct mark){0});
    VECTOR_FREE(&plan->steps);
    VECTOR_FREE(&plan->translation.groups);
    plan->uses_dscp_table = plan->punts = false;
    plan->n_ways = plan->n_translations = 0;
}
