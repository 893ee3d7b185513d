#include "backends/openflow/entry.h"

#include "backends/openflow/dialect.h"
#include "core/base/pool.h"

#define FILL_BATCH 2048

static void
drop_missing(struct entries *entries, size_t keep)
{
    while (entries->missing.n > keep) {
        struct entry *entry =
            entries->missing.items[--entries->missing.n].entry;
        entry->missing = false;
        if (!entry->rule) {
            pool_free(entry);
        }
    }
    if (!keep) {
        VECTOR_FREE(&entries->missing);
    }
}

void
device_entries_forget(struct device *device)
{
    drop_missing(&device->entries, 0);
    HMAP_FOR_EACH (entry, struct entry, node, &device->entries.by_key) {
        entry->written.present = false;
    }
}

static struct entry *
find_wanted(const struct entries *entries, const struct of_flow_stats *stats)
{
    if (stats->foreign_match) {
        return NULL;
    }
    struct rule *key = rule_new(&stats->flow.spec);
    struct entry *entry = entry_find(entries, key);
    rule_free(key);
    return entry;
}

static bool
is_as_wanted(struct device *device, const struct entry *entry,
             const struct of_flow_stats *stats)
{
    struct rule_spec wanted;
    rule_unpack(entry->rule, &wanted);
    struct error *error = dialect_rule(device->journal.version, &wanted,
                                       &device->entries.scratch);
    assert(!error); /* device_entries_add() has tried it. */

    return !stats->foreign_instructions && !stats->flow.hard_timeout &&
           stats->flow.idle_timeout == entry->written.idle_timeout &&
           entry->written.origin == wanted.origin &&
           entry->written.hidden_bytes == wanted.hidden_bytes &&
           instructions_equal(&wanted.instructions,
                              &stats->flow.spec.instructions);
}

static void
compare(struct device *device, struct of_flow_stats *stats)
{
    if (device->journal.version == OF_10) {
        stats->flow.spec.table = 0;
    }
    struct entry *entry = find_wanted(&device->entries, stats);
    if (!entry) {
        struct of_head head = journal_note(&device->journal, (struct note){0});
        of_put_flow_purge(journal_output(&device->journal), head, stats);
        return;
    }

    /* One that differs is not removed but overwritten, which leaves no gap. */
    struct written *written = &entry->written;
    if (written == written_find(&device->entries, stats->flow.cookie)) {
        written_count(written, &stats->counters);
        if (is_as_wanted(device, entry, stats)) {
            instructions_unref(written->instructions);
            written->instructions = instructions_ref(entry->rule->instructions);
            written->present = true;
        }
    }
}

struct error *
device_entries_read_dump(struct device *device, struct of_message *message)
{
    action_vector scratch = {0};
    struct error *error = NULL;
    while (message->body.left && !error) {
        struct of_flow_stats stats;
        error = of_next_flow_stats(message, &stats, &scratch);
        if (!error) {
            compare(device, &stats);
        }
    }
    VECTOR_FREE(&scratch);
    return error;
}

static int
compare_ranks(const void *a, const void *b)
{
    uint32_t x = ((const struct missing_entry *)a)->rank;
    uint32_t y = ((const struct missing_entry *)b)->rank;
    return (x > y) - (x < y);
}

/* Later tables and higher priorities go first, so that no packet takes a path
 * that is only half there. */
void
device_entries_find_missing(struct device *device)
{
    struct entries *entries = &device->entries;
    HMAP_FOR_EACH (entry, struct entry, node, &entries->by_key) {
        if (!entry->written.present) {
            uint32_t rank = entry->rule->table << 16 | entry->rule->priority;
            entry->missing = true;
            VECTOR_PUSH(&entries->missing, (struct missing_entry){rank, entry});
        }
    }
    if (entries->missing.n) {
        qsort(entries->missing.items, entries->missing.n,
              sizeof *entries->missing.items, compare_ranks);
    }
}

bool
device_entries_fill(struct device *device)
{
    struct entries *entries = &device->entries;
    size_t keep = entries->missing.n - MIN(entries->missing.n, FILL_BATCH);
    for (size_t i = entries->missing.n; i-- > keep;) {
        struct entry *entry = entries->missing.items[i].entry;
        if (entry->rule && !entry->written.present) {
            entry_write(device, entry, NULL, entry_idle_timeout(entry));
        }
    }
    drop_missing(entries, keep);
    return !keep;
}
