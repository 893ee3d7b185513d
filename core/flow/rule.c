#include "core/flow/rule.h"

#include "core/base/hash.h"
#include "core/base/pool.h"

static size_t
values_size(const struct mask *mask)
{
    return mask->n_words * sizeof(uint64_t);
}

struct rule *
rule_new(const struct rule_spec *spec)
{
    const struct mask *mask = mask_intern(&spec->match.mask);
    struct rule *rule = pool_alloc(sizeof *rule + values_size(mask));
    *rule = (struct rule){
        .priority = spec->priority,
        .table = spec->table,
        .hidden_bytes = spec->hidden_bytes,
        .origin = origin_ref(spec->origin),
        .instructions = instructions_intern(&spec->instructions),
        .mask = mask,
    };
    mask_pack(mask, &spec->match.value, rule->values);
    return rule;
}

struct rule *
rule_clone(const struct rule *rule)
{
    size_t size = sizeof *rule + values_size(rule->mask);
    struct rule *clone = memcpy(pool_alloc(size), rule, size);
    clone->holder = NULL;
    clone->derived = NULL;
    clone->sibling = NULL;
    origin_ref(clone->origin);
    instructions_ref(clone->instructions);
    mask_ref(clone->mask);
    return clone;
}

void
rule_free(struct rule *rule)
{
    if (rule) {
        assert(!rule->holder);
        origin_unref(rule->origin);
        instructions_unref(rule->instructions);
        mask_unref(rule->mask);
        pool_free(rule);
    }
}

void
rule_get_match(const struct rule *rule, struct match *match)
{
    const struct mask *mask = rule->mask;
    match->mask = mask->bits;
    match->value = (struct flow){0};
    for (size_t i = 0; i < mask->n_words; i++) {
        match->value.words[mask->words[i]] = rule->values[i];
    }
}

void
rule_unpack(const struct rule *rule, struct rule_spec *spec)
{
    rule_get_match(rule, &spec->match);
    spec->instructions = *rule->instructions;
    spec->origin = rule->origin;
    spec->priority = rule->priority;
    spec->table = rule->table;
    spec->hidden_bytes = rule->hidden_bytes;
}

uint64_t
rule_get_field(const struct rule *rule, enum field_id id)
{
    struct flow flow;
    size_t first = fields[id].offset / sizeof(uint64_t);
    flow.words[first] = 0;
    flow.words[MIN(first + 1, FLOW_WORDS - 1)] = 0;
    for (size_t i = 0; i < rule->mask->n_words; i++) {
        flow.words[rule->mask->words[i]] = rule->values[i];
    }
    return flow_get(&flow, id);
}

bool
rule_accepts(const struct rule *rule, const struct flow *flow)
{
    const struct mask *mask = rule->mask;
    for (size_t i = 0; i < mask->n_words; i++) {
        size_t word = mask->words[i];
        if ((flow->words[word] & mask->bits.words[word]) != rule->values[i]) {
            return false;
        }
    }
    return true;
}

bool
rule_is_within(const struct rule *rule, const struct match *match)
{
    const struct mask *mask = rule->mask;
    uint64_t beyond = 0;
    for (size_t i = 0; i < mask->n_words; i++) {
        size_t word = mask->words[i];
        beyond |= (rule->values[i] ^ match->value.words[word]) &
                  match->mask.words[word];
    }
    for (size_t i = 0; i < FLOW_WORDS && !beyond; i++) {
        beyond = match->mask.words[i] & ~mask->bits.words[i];
    }
    return !beyond;
}

bool
rule_same_match(const struct rule *a, const struct rule *b)
{
    return a->mask == b->mask &&
           !memcmp(a->values, b->values, values_size(a->mask));
}

uint32_t
rule_hash_match(const struct rule *rule, uint32_t basis)
{
    return hash_bytes(rule->values, values_size(rule->mask),
                      (uint64_t)rule->mask->node.hash << 32 | basis);
}

void
rule_set_add(rule_set *set, struct rule *rule)
{
    rule->slot = set->n;
    VECTOR_PUSH(set, rule);
}

void
rule_set_remove(rule_set *set, struct rule *rule)
{
    assert(rule->slot < set->n && set->items[rule->slot] == rule);
    struct rule *last = set->items[--set->n];
    set->items[rule->slot] = last;
    last->slot = rule->slot;
}
