/* From priorities of rules to ranks of slices.
 *
 * In FlowVisor a packet belongs to the slices of the first rule that matches
 * it. So a slice may keep a rule only if, for each earlier rule that overlaps
 * it and is not the slice's own, a slice that kept that one can outrank it. */
#include "config/flowvisor_private.h"

/* Holds the packets that a rule keeps from all writers. */
#define NOBODY "(nobody)"

/* A few bits of a rule, which rule most overlaps out from within the cache. */
struct summary {
    uint64_t value;
    uint64_t mask;
};

struct ranking {
    struct fv_import *import;
    size_t nobody;
    size_t n_slices;
    bool *outranks; /* A row for each slice; reflexive and transitive. */
    struct summary *digests;
    VECTOR(struct fv_rule *) earlier; /* What overlaps the present rule. */
};

static int
compare_rules(const void *a_, const void *b_)
{
    const struct fv_rule *a = a_;
    const struct fv_rule *b = b_;
    if (a->priority != b->priority) {
        return a->priority > b->priority ? -1 : 1;
    }
    if (a->index != b->index) {
        return a->index < b->index ? -1 : 1;
    }
    return memcmp(a->match.value.bytes, b->match.value.bytes,
                  sizeof a->match.value.bytes);
}

static uint64_t
low_bytes(const struct flow *flow, uint8_t dpid)
{
    static const enum field_id telling[] = {FIELD_IN_PORT, FIELD_ETH_SRC,
                                            FIELD_ETH_DST, FIELD_IPV4_SRC,
                                            FIELD_IPV4_DST};
    uint64_t bytes = flow_get(flow, FIELD_VLAN_VID) << 8 | dpid;
    for (size_t i = 0; i < ARRAY_SIZE(telling); i++) {
        bytes = bytes << 8 | (uint8_t)flow_get(flow, telling[i]);
    }
    return bytes;
}

static struct summary
digest_of(const struct fv_rule *rule)
{
    return (struct summary){
        low_bytes(&rule->match.value, rule->dpid),
        low_bytes(&rule->match.mask,
                  rule->dpid == FV_EVERY_SWITCH ? 0 : UINT8_MAX),
    };
}

static bool
rules_overlap(const struct fv_rule *a, const struct fv_rule *b)
{
    return (a->dpid == b->dpid || a->dpid == FV_EVERY_SWITCH ||
            b->dpid == FV_EVERY_SWITCH) &&
           match_overlaps(&a->match, &b->match);
}

static bool
rule_covers(const struct fv_rule *outer, const struct fv_rule *inner)
{
    return (outer->dpid == inner->dpid || outer->dpid == FV_EVERY_SWITCH) &&
           match_covers(&outer->match, &inner->match);
}

/* Fills in 'earlier', or returns a rule that covers the one at 'index'. */
static const struct fv_rule *
find_earlier(struct ranking *ranking, size_t index)
{
    struct fv_rule *rules = ranking->import->rules.items;
    struct summary ours = ranking->digests[index];
    ranking->earlier.n = 0;
    for (size_t i = 0; i < index; i++) {
        struct summary theirs = ranking->digests[i];
        if ((ours.value ^ theirs.value) & ours.mask & theirs.mask ||
            rules[i].dead || !rules_overlap(&rules[i], &rules[index])) {
            continue;
        }
        if (rule_covers(&rules[i], &rules[index])) {
            return &rules[i];
        }
        VECTOR_PUSH(&ranking->earlier, &rules[i]);
    }
    return NULL;
}

static bool *
row(const struct ranking *ranking, size_t slice)
{
    return &ranking->outranks[slice * ranking->n_slices];
}

static void
put_above(struct ranking *ranking, size_t upper, size_t lower)
{
    if (row(ranking, upper)[lower]) {
        return;
    }
    for (size_t i = 0; i < ranking->n_slices; i++) {
        if (row(ranking, i)[upper] && !row(ranking, i)[lower]) {
            for (size_t j = 0; j < ranking->n_slices; j++) {
                row(ranking, i)[j] |= row(ranking, lower)[j];
            }
        }
    }
}

/* Whether the rule gives the same slice as much as 'wanted'. */
static bool
also_grants(const struct fv_rule *rule, const struct fv_grant *wanted)
{
    VECTOR_FOR_EACH (grant, &rule->grants) {
        if (grant->slice == wanted->slice) {
            return grant->write || !wanted->write;
        }
    }
    return false;
}

static size_t
count_writers(const struct fv_rule *rule)
{
    size_t n = 0;
    VECTOR_FOR_EACH (grant, &rule->grants) {
        n += grant->write;
    }
    return n;
}

/* A writer that kept the rule and may outrank 'slice', or SIZE_MAX. */
static size_t
find_superior(const struct ranking *ranking, const struct fv_rule *rule,
              size_t slice)
{
    VECTOR_FOR_EACH (grant, &rule->grants) {
        if (grant->write && grant->kept && !row(ranking, slice)[grant->slice]) {
            return grant->slice;
        }
    }
    return SIZE_MAX;
}

static void
keep(struct ranking *ranking, const struct fv_rule *rule,
     struct fv_grant *grant)
{
    grant->kept = true;
    VECTOR_PUSH(&ranking->import->slices.items[grant->slice].rules, rule);
}

/* An earlier rule whose packets the grant would take, if there is one. */
static const struct fv_rule *
find_obstacle(const struct ranking *ranking, const struct fv_grant *grant)
{
    VECTOR_FOR_EACH (each, &ranking->earlier) {
        const struct fv_rule *earlier = *each;
        if (!also_grants(earlier, grant) &&
            (!grant->write ||
             (count_writers(earlier) &&
              find_superior(ranking, earlier, grant->slice) == SIZE_MAX))) {
            return earlier;
        }
    }
    return NULL;
}

/* Ranks a writer of each earlier rule above the grant's slice. */
static void
yield_to_earlier(struct ranking *ranking, const struct fv_rule *rule,
                 const struct fv_grant *grant)
{
    const struct fv_rule *tied = NULL;
    VECTOR_FOR_EACH (each, &ranking->earlier) {
        struct fv_rule *earlier = *each;
        if (also_grants(earlier, grant)) {
            continue;
        }
        if (!count_writers(earlier)) {
            VECTOR_PUSH(&earlier->grants,
                        (struct fv_grant){ranking->nobody, .write = true});
            keep(ranking, earlier,
                 &earlier->grants.items[earlier->grants.n - 1]);
        }
        put_above(ranking, find_superior(ranking, earlier, grant->slice),
                  grant->slice);
        tied = earlier->priority == rule->priority ? earlier : tied;
    }
    if (tied) {
        fv_warn(ranking->import,
                "FlowSpaceRule[%zu] and [%zu] overlap at the same priority; "
                "the first gets the packets",
                tied->index, rule->index);
    }
}

static void
leave_out(struct ranking *ranking, const struct fv_rule *rule,
          const struct fv_grant *grant, const char *why,
          const struct fv_rule *other)
{
    struct buffer text = {0};
    fv_print_match(&rule->match, &text);
    buffer_printf(&text, ": %s", why);
    if (other) {
        buffer_printf(&text, " FlowSpaceRule[%zu]", other->index);
    }
    fv_warn(ranking->import, "FlowSpaceRule[%zu]: slice %s does not get %s",
            rule->index, ranking->import->slices.items[grant->slice].name,
            buffer_string(&text));
    buffer_free(&text);
}

static void
decide(struct ranking *ranking, const struct fv_rule *rule,
       struct fv_grant *grant)
{
    const struct fv_rule *obstacle = find_obstacle(ranking, grant);
    if (!grant->write && ranking->import->slices.items[grant->slice].writes) {
        leave_out(ranking, rule, grant,
                  "a slice that writes cannot have a part that it only reads",
                  NULL);
    } else if (obstacle) {
        leave_out(ranking, rule, grant,
                  "no ranking of the slices would keep from it the packets of",
                  obstacle);
    } else {
        if (grant->write) {
            yield_to_earlier(ranking, rule, grant);
        }
        keep(ranking, rule, grant);
    }
}

static void
place_rule(struct ranking *ranking, size_t index)
{
    struct fv_rule *rule = &ranking->import->rules.items[index];
    const struct fv_rule *cover = find_earlier(ranking, index);
    rule->dead = cover;
    VECTOR_FOR_EACH (grant, &rule->grants) {
        if (!cover) {
            decide(ranking, rule, grant);
        } else if (!also_grants(cover, grant)) {
            leave_out(ranking, rule, grant, "all of that goes first to", cover);
        }
    }
    if (!cover && count_writers(rule) > 1) {
        fv_warn(ranking->import,
                "FlowSpaceRule[%zu] has several writers; only the one of the "
                "highest rank gets its packets",
                rule->index);
    }
}

/* Whoever outranks more slices goes higher, and then the first in the file. */
static void
assign_ranks(struct ranking *ranking)
{
    size_t n = ranking->n_slices;
    size_t *weights = xcalloc(n, sizeof *weights);
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            weights[i] += row(ranking, i)[j];
        }
    }
    struct fv_slice *slices = ranking->import->slices.items;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            slices[i].rank += slices[j].writes && slices[j].rules.n &&
                              (weights[j] < weights[i] ||
                               (weights[j] == weights[i] && j >= i));
        }
        if (!slices[i].enabled && weights[i] > 1) {
            fv_warn(ranking->import,
                    "while slice %s is disabled, lower ranks may get its "
                    "packets",
                    slices[i].name);
        }
    }
    free(weights);
}

void
fv_rank(struct fv_import *import)
{
    struct ranking ranking = {.import = import, .nobody = import->slices.n};
    VECTOR_PUSH(&import->slices, (struct fv_slice){.name = NOBODY,
                                                   .enabled = true,
                                                   .max_rules = FV_UNSET,
                                                   .max_rate = FV_UNSET,
                                                   .writes = true});
    ranking.n_slices = import->slices.n;
    ranking.outranks = xcalloc(ranking.n_slices, ranking.n_slices);
    for (size_t i = 0; i < ranking.n_slices; i++) {
        row(&ranking, i)[i] = true;
    }

    size_t n_rules = import->rules.n;
    if (n_rules) {
        qsort(import->rules.items, n_rules, sizeof *import->rules.items,
              compare_rules);
    }
    ranking.digests = xcalloc(n_rules, sizeof *ranking.digests);
    for (size_t i = 0; i < n_rules; i++) {
        ranking.digests[i] = digest_of(&import->rules.items[i]);
        place_rule(&ranking, i);
    }
    assign_ranks(&ranking);

    if (!import->slices.items[ranking.nobody].rules.n) {
        import->slices.n--;
    }
    VECTOR_FREE(&ranking.earlier);
    free(ranking.digests);
    free(ranking.outranks);
}
