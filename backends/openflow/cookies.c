#include "backends/openflow/entry.h"

#include "backends/openflow/tally.h"
#include "core/base/hash.h"
#include "core/base/pool.h"

/* What few entries need is kept beside them, under their cookie. */
struct annex {
    struct hmap_node node;
    uint64_t cookie;
    union {
        struct written *written; /* Among the adopted. */
        struct origin *origin;   /* Among the handovers: the one before. */
    };
};

static struct annex *
annex_add(struct hmap *annexes, uint64_t cookie)
{
    struct annex *annex = pool_alloc(sizeof *annex);
    annex->cookie = cookie;
    hmap_insert(annexes, &annex->node, hash_u64(cookie, 0));
    return annex;
}

static struct annex *
annex_find(const struct hmap *annexes, uint64_t cookie)
{
    HMAP_SEARCH (annex, struct annex, node, hash_u64(cookie, 0), annexes) {
        if (annex->cookie == cookie) {
            return annex;
        }
    }
    return NULL;
}

static void
annex_free(struct hmap *annexes, struct annex *annex)
{
    hmap_remove(annexes, &annex->node);
    pool_free(annex);
}

struct written *
written_find(const struct entries *entries, uint64_t cookie)
{
    uint32_t slot = (uint32_t)cookie;
    struct written *written =
        slot < entries->by_slot.n ? entries->by_slot.items[slot] : NULL;
    if (written && written_cookie(written) == cookie) {
        return written;
    }
    struct annex *annex = annex_find(&entries->adopted, cookie);
    return annex ? annex->written : NULL;
}

static void
written_init(const struct entries *entries, struct entry *entry,
             uint16_t idle_timeout)
{
    const struct rule *rule = entry->rule;
    entry->written = (struct written){
        .instructions = instructions_ref(rule->instructions),
        .origin = origin_ref(rule->origin),
        .idle_timeout = idle_timeout,
        .hidden_bytes = rule->hidden_bytes,
        .epoch = entries->epoch,
        .round = entries->round,
    };
    if (idle_timeout) {
        rule->origin->timed_by_device = true;
    }
}

void
written_start(struct entries *entries, struct entry *entry,
              uint16_t idle_timeout)
{
    struct written *written = &entry->written;
    written_init(entries, entry, idle_timeout);
    written->slot = id_pool_take(&entries->slots);
    written->generation = ++entries->generation;
    while (entries->by_slot.n <= written->slot) {
        VECTOR_PUSH(&entries->by_slot, NULL);
    }
    entries->by_slot.items[written->slot] = written;
}

void
written_adopt(struct entries *entries, struct entry *entry,
              const struct of_flow *flow)
{
    struct written *written = &entry->written;
    written_init(entries, entry, flow->idle_timeout);
    written->slot = (uint32_t)flow->cookie;
    written->generation = flow->cookie >> 32;
    written->adopted = true;
    annex_add(&entries->adopted, flow->cookie)->written = written;
}

void
written_moved(struct entries *entries, struct written *written)
{
    if (written->adopted) {
        annex_find(&entries->adopted, written_cookie(written))->written =
            written;
    } else {
        entries->by_slot.items[written->slot] = written;
    }
}

/* Returns a reference to the origin that the next reading is for. */
static struct origin *
end_handover(struct entries *entries, struct written *written)
{
    struct annex *annex =
        annex_find(&entries->handovers, written_cookie(written));
    struct origin *origin = annex->origin;
    annex_free(&entries->handovers, annex);
    written->handed_over = false;
    return origin;
}

void
written_clear(struct entries *entries, struct written *written)
{
    if (!written->instructions) {
        return;
    }
    if (written->handed_over) {
        origin_unref(end_handover(entries, written));
    }
    if (written->adopted) {
        annex_free(&entries->adopted,
                   annex_find(&entries->adopted, written_cookie(written)));
    } else {
        entries->by_slot.items[written->slot] = NULL;
        id_pool_return(&entries->slots, written->slot);
    }
    instructions_unref(written->instructions);
    origin_unref(written->origin);
    *written = (struct written){0};
}

static bool
is_counting(const struct origin *origin)
{
    return origin && !origin->abandoned;
}

bool
written_hand_over(struct entries *entries, struct entry *entry)
{
    struct written *written = &entry->written;
    struct origin *old = written->origin;
    written->origin = origin_ref(entry->rule->origin);
    if (written->idle_timeout) {
        old->timed_by_device = false;
        written->origin->timed_by_device = true;
    }
    if (written->handed_over ||
        !(is_counting(old) || is_counting(written->origin))) {
        origin_unref(old);
        return false;
    }
    annex_add(&entries->handovers, written_cookie(written))->origin = old;
    written->handed_over = true;
    return true;
}

void
written_count(struct entries *entries, struct written *written,
              const struct of_flow_counters *counters)
{
    uint64_t packets = counter_gain(&written->packets, counters->packets);
    uint64_t bytes = counter_gain(&written->bytes, counters->bytes);
    struct origin *origin = written->handed_over
                                ? end_handover(entries, written)
                                : origin_ref(written->origin);
    origin_count(origin, packets, bytes, written->hidden_bytes);
    origin_unref(origin);
}
