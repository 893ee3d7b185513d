#include "backends/openflow/entry.h"

#include "backends/openflow/dialect.h"
#include "core/base/pool.h"

#define SEARCH_BATCH 8192
#define FILL_BATCH 2048

void
device_entries_forget(struct device *device)
{
    struct entries *entries = &device->entries;
    entries->epoch = MAX(entries->epoch + 1, 1);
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
            written_set_present(&device->entries, written, true);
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

static void
push_missing(struct entries *entries, struct missing_entry new)
{
    size_t hole = entries->missing.n;
    VECTOR_PUSH(&entries->missing, new);
    struct missing_entry *heap = entries->missing.items;
    for (; hole && heap[(hole - 1) / 2].rank < new.rank;
         hole = (hole - 1) / 2) {
        heap[hole] = heap[(hole - 1) / 2];
    }
    heap[hole] = new;
}

static struct entry *
pop_missing(struct entries *entries)
{
    struct missing_entry *heap = entries->missing.items;
    struct entry *first = heap->entry;
    size_t n = --entries->missing.n;
    size_t hole = 0;
    for (size_t child; (child = 2 * hole + 1) < n; hole = child) {
        child += child + 1 < n && heap[child + 1].rank > heap[child].rank;
        if (heap[child].rank <= heap[n].rank) {
            break;
        }
        heap[hole] = heap[child];
    }
    heap[hole] = heap[n];
    return first;
}

/* Later tables and higher priorities go first, so that no packet takes a path
 * that is only half there. */
static void
queue_if_missing(struct hmap_node *node, void *entries)
{
    struct entry *entry = CONTAINER_OF(node, struct entry, node);
    if (!entry->missing && !written_is_present(entries, &entry->written)) {
        uint32_t rank = entry->rule->table << 16 | entry->rule->priority;
        entry->missing = true;
        push_missing(entries, (struct missing_entry){rank, entry});
    }
}

/* Whatever an earlier connection left in the heap may stay there. */
void
device_entries_find_missing(struct device *device)
{
    device->entries.search = (struct hmap_scan){0};
    device->entries.searching = true;
}

bool
device_entries_fill(struct device *device)
{
    struct entries *entries = &device->entries;
    if (entries->searching &&
        !hmap_scan(&entries->by_key, &entries->search, SEARCH_BATCH,
                   queue_if_missing, entries)) {
        return false;
    }
    entries->searching = false;

    for (size_t i = 0; i < FILL_BATCH && entries->missing.n; i++) {
        struct entry *entry = pop_missing(entries);
        entry->missing = false;
        if (!entry->rule) {
            pool_free(entry);
        } else if (!written_is_present(entries, &entry->written)) {
            entry_write(device, entry, NULL, entry_idle_timeout(entry));
        }
    }
    if (!entries->missing.n) {
        VECTOR_FREE(&entries->missing);
    }
    return !entries->missing.n;
}
