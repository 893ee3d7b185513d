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
    entries->auditing = false;
    strangers_free(&entries->strangers);
}

void
device_entries_start_round(struct device *device)
{
    struct entries *entries = &device->entries;
    entries->round = (entries->round + 1) & low_bits(ROUND_BITS);
    entries->auditing = true;
}

static bool
acts_as_wanted(struct device *device, const struct entry *entry,
               const struct of_flow_stats *stats)
{
    struct rule_spec wanted;
    rule_unpack(entry->rule, &wanted);
    struct error *error = dialect_rule(device->journal.version, &wanted,
                                       &device->entries.scratch);
    assert(!error); /* device_entries_add() has tried it. */

    return !stats->foreign_instructions &&
           instructions_equal(&wanted.instructions,
                              &stats->flow.spec.instructions);
}

/* Whether an earlier run may have written the flow for this entry. Zero is the
 * cookie of those who do not care, and all ones stands for none. */
static bool
is_adoptable(const struct entries *entries, const struct entry *entry,
             const struct of_flow *flow)
{
    return !entry->written.instructions && flow->cookie &&
           flow->cookie != UINT64_MAX && !written_find(entries, flow->cookie) &&
           !flow->hard_timeout &&
           (!flow->idle_timeout ||
            flow->idle_timeout == entry_idle_timeout(entry));
}

static bool
has_same_terms(const struct entry *entry, const struct of_flow *flow)
{
    const struct written *written = &entry->written;
    return !flow->hard_timeout && flow->idle_timeout == written->idle_timeout &&
           written->origin == entry->rule->origin &&
           written->hidden_bytes == entry->rule->hidden_bytes;
}

/* One that differs is not removed but overwritten, which leaves no gap. */
static void
compare_entry(struct device *device, struct entry *entry,
              const struct of_flow_stats *stats)
{
    struct entries *entries = &device->entries;
    struct written *written = &entry->written;
    if (entries->auditing && written->round == entries->round) {
        return; /* The dump may be older than what was written. */
    }
    bool is_right = acts_as_wanted(device, entry, stats);
    if (is_right && is_adoptable(entries, entry, &stats->flow)) {
        written_adopt(entries, entry, &stats->flow);
        device->repair.n_adopted++;
    }
    if (written != written_find(entries, stats->flow.cookie)) {
        return;
    }

    written_count(entries, written, &stats->counters);
    if (!has_same_terms(entry, &stats->flow)) {
        return;
    }
    if (is_right) {
        instructions_unref(written->instructions);
        written->instructions = instructions_ref(entry->rule->instructions);
        written->round = entries->round;
        written_set_present(entries, written, true);
    } else if (entries->auditing && written_is_present(entries, written)) {
        entry_modify(device, entry, NULL);
        device->repair.n_written++;
    }
}

static void
compare(struct device *device, struct of_flow_stats *stats)
{
    struct entries *entries = &device->entries;
    if (device->journal.version == OF_10) {
        stats->flow.spec.table = 0;
    }
    struct rule *key = rule_new(&stats->flow.spec);
    struct entry *entry =
        stats->foreign_match ? NULL : entry_find(entries, key);
    if (entry) {
        compare_entry(device, entry, stats);
    } else if (!idmap_find(&entries->ended, (uint32_t)stats->flow.cookie)) {
        strangers_add(device, key, stats);
    }
    rule_free(key);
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
queue_if_missing(struct hmap_node *node, void *entries_)
{
    struct entries *entries = entries_;
    struct entry *entry = CONTAINER_OF(node, struct entry, node);
    if (entries->auditing && entry->written.round != entries->round) {
        written_set_present(entries, &entry->written, false);
    }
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
    entries->auditing = false;

    for (size_t i = 0; i < FILL_BATCH && entries->missing.n; i++) {
        struct entry *entry = pop_missing(entries);
        entry->missing = false;
        if (!entry->rule) {
            pool_free(entry);
        } else if (!written_is_present(entries, &entry->written)) {
            entry_write(device, entry, NULL, entry_idle_timeout(entry));
            device->repair.n_written++;
        }
    }
    if (!entries->missing.n) {
        VECTOR_FREE(&entries->missing);
    }
    return !entries->missing.n;
}
