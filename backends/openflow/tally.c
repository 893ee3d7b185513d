#include "backends/openflow/tally.h"

struct tally {
    size_t n_refs;
    unsigned hidden_bytes;
    size_t n;
    struct account {
        struct origin *origin;
        struct of_count last;
    } accounts[];
};

static struct tally *
tally_new(struct origin *total, size_t n_parts)
{
    struct tally *tally =
        xzalloc(sizeof *tally + (n_parts + 1) * sizeof *tally->accounts);
    tally->n_refs = 1;
    tally->n = n_parts + 1;
    tally->accounts[0].origin = origin_ref(total);
    return tally;
}

static struct tally *
keep_if_wanted(struct tally *tally)
{
    for (size_t i = 0; i < tally->n; i++) {
        if (tally->accounts[i].origin) {
            return tally;
        }
    }
    free(tally);
    return NULL;
}

struct tally *
tally_of_group(const struct group *group)
{
    struct tally *tally = tally_new(group->origin, group->n_buckets);
    tally->hidden_bytes = group->hidden_bytes;
    for (size_t i = 0; i < group->n_buckets; i++) {
        tally->accounts[i + 1].origin = origin_ref(group->buckets[i].origin);
    }
    return keep_if_wanted(tally);
}

struct tally *
tally_of_meter(const struct meter *meter)
{
    struct tally *tally = tally_new(meter->origin, meter->n_bands);
    for (size_t i = 0; i < meter->n_bands; i++) {
        tally->accounts[i + 1].origin = origin_ref(meter->bands[i].origin);
    }
    return keep_if_wanted(tally);
}

struct tally *
tally_ref(struct tally *tally)
{
    if (tally) {
        tally->n_refs++;
    }
    return tally;
}

void
tally_unref(struct tally *tally)
{
    if (tally && !--tally->n_refs) {
        for (size_t i = 0; i < tally->n; i++) {
            origin_unref(tally->accounts[i].origin);
        }
        free(tally);
    }
}

bool
tally_same_origins(const struct tally *a, const struct tally *b)
{
    if (!a || !b) {
        return a == b;
    }
    bool same = a->n == b->n && a->hidden_bytes == b->hidden_bytes;
    for (size_t i = 0; same && i < a->n; i++) {
        same = a->accounts[i].origin == b->accounts[i].origin;
    }
    return same;
}

void
tally_read(struct tally *tally, struct of_count total,
           const struct of_count *parts, size_t n_parts, bool passes_on)
{
    for (size_t i = 0; tally && i < MIN(tally->n, n_parts + 1); i++) {
        struct account *account = &tally->accounts[i];
        struct of_count now = i ? parts[i - 1] : total;
        uint64_t packets = counter_gain(&account->last.packets, now.packets);
        uint64_t bytes = counter_gain(&account->last.bytes, now.bytes);
        if (passes_on) {
            origin_count(account->origin, packets, bytes, tally->hidden_bytes);
        }
    }
}

uint64_t
counter_gain(uint64_t *last, uint64_t now)
{
    if (now == COUNTER_UNKNOWN) {
        return 0;
    }
    /* A count that went back was reset by somebody else. */
    uint64_t gain = now >= *last ? now - *last : now;
    *last = now;
    return gain;
}
