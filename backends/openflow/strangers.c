#include "backends/openflow/entry.h"

#define PURGE_BATCH 2048

/* Past this much memory they are deleted as they come. */
#define MAX_BYTES ((size_t)1 << 28)
#define MAX_UNTRUSTED_BYTES ((size_t)1 << 16)

struct stranger {
    struct rule *key;
    uint64_t cookie;
    bool foreign_match; /* The key lacks a part of it. */
    size_t match_size;
    uint8_t wire_match[];
};

static void
stranger_free(struct stranger *stranger)
{
    rule_free(stranger->key);
    free(stranger);
}

void
strangers_free(struct strangers *strangers)
{
    VECTOR_FOR_EACH (stranger, &strangers->all) {
        stranger_free(*stranger);
    }
    VECTOR_FREE(&strangers->all);
    *strangers = (struct strangers){0};
}

static void
delete_flow(struct device *device, const struct of_flow_stats *stats)
{
    struct of_head head = journal_note(&device->journal, (struct note){0});
    of_put_flow_purge(journal_output(&device->journal), head, stats);
    device->repair.n_removed++;
}

void
strangers_add(struct device *device, const struct rule *key,
              const struct of_flow_stats *stats)
{
    struct strangers *strangers = &device->entries.strangers;
    if (strangers->n_bytes >
        (device->line.config->untrusted ? MAX_UNTRUSTED_BYTES : MAX_BYTES)) {
        delete_flow(device, stats);
        return;
    }

    size_t size = sizeof(struct stranger) + stats->wire_match.left;
    struct stranger *stranger = xmalloc(size);
    *stranger = (struct stranger){
        .key = rule_clone(key),
        .cookie = stats->flow.cookie,
        .foreign_match = stats->foreign_match,
        .match_size = stats->wire_match.left,
    };
    memcpy(stranger->wire_match, stats->wire_match.data, stranger->match_size);
    VECTOR_PUSH(&strangers->all, stranger);

    /* The key keeps its actions and its mask alive. */
    const struct instructions *in = key->instructions;
    strangers->n_bytes += size + sizeof *key + sizeof(struct flow) +
                          (in->apply.n + in->write.n) * sizeof(struct action);
    strangers->sorted = false;
}

void
strangers_recognize(struct device *device)
{
    struct entries *entries = &device->entries;
    size_t n_kept = 0;
    VECTOR_FOR_EACH (stranger, &entries->strangers.all) {
        struct written *written = written_find(entries, (*stranger)->cookie);
        if (written && !written->retired && written->round != entries->round) {
            written->round = entries->round;
            stranger_free(*stranger);
        } else {
            entries->strangers.all.items[n_kept++] = *stranger;
        }
    }
    entries->strangers.all.n = n_kept;
}

static int
compare_ranks(const void *a, const void *b)
{
    const struct rule *x = (*(struct stranger *const *)a)->key;
    const struct rule *y = (*(struct stranger *const *)b)->key;
    return (y->table << 16 | y->priority) - (x->table << 16 | x->priority);
}

/* From the first table and the lowest priority, as in any other change. */
bool
strangers_purge(struct device *device)
{
    struct strangers *strangers = &device->entries.strangers;
    if (!strangers->sorted && strangers->all.n) {
        qsort(strangers->all.items, strangers->all.n, sizeof(struct stranger *),
              compare_ranks);
        strangers->sorted = true;
    }
    for (size_t i = 0; i < PURGE_BATCH && strangers->all.n; i++) {
        struct stranger *stranger = strangers->all.items[--strangers->all.n];

        /* Unless a rule has come to have its key. */
        if (stranger->foreign_match ||
            !entry_find(&device->entries, stranger->key)) {
            struct of_flow_stats stats = {
                .flow.spec = {.table = stranger->key->table,
                              .priority = stranger->key->priority},
                .wire_match =
                    cursor_over(stranger->wire_match, stranger->match_size),
            };
            delete_flow(device, &stats);
        }
        stranger_free(stranger);
    }
    if (!strangers->all.n) {
        strangers_free(strangers);
    }
    return !strangers->all.n;
}
