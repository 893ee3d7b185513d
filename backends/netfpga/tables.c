#include "backends/netfpga/tables.h"

#include <pthread.h>

#include "backends/netfpga/exact.h"
#include "backends/netfpga/wildcard.h"
#include "core/base/hash.h"
#include "core/base/hmap.h"

#define WATCHDOG_ENABLE 0x2000400

/* At line rate, a byte counter that three ports feed wraps in 11 s, and the
 * exact table's packet counter is as quick. */
#define POLL_MS 4000

enum {
    EXACT,
    WILDCARD
};

struct entry {
    struct hmap_node node;
    uint64_t id;
    struct hv_counts counts;
    size_t n_flows; /* 0 in the wildcard table. */
    struct nf_flow flows[];
};

struct table {
    struct hv_table api;
    struct nf_tables *card;
    struct hmap entries;
};

struct nf_tables {
    const struct hv_host *host;
    const struct nf_setup *setup;
    pthread_mutex_t mutex;
    struct nf_bus bus; /* Its error stays until the card is set up afresh. */
    struct table tables[NF_N_TABLES];
    struct nf_wildcard wildcard;
    struct nf_exact exact;
};

static struct table *
table_of(const struct hv_table *api)
{
    return CONTAINER_OF(api, struct table, api);
}

static bool
is_exact(const struct hv_table *api)
{
    return api->kind == HV_TABLE_EXACT;
}

static void
set_up(struct nf_tables *card, bool first_time)
{
    card->bus.error = 0;
    nf_write(&card->bus, WATCHDOG_ENABLE, 0);
    nf_wildcard_clear(&card->wildcard);
    nf_exact_clear(&card->exact, first_time);
}

/* The entries stay, with their last counts, until the agent removes them. */
static void
start_afresh(struct nf_tables *card)
{
    set_up(card, false);
    for (size_t i = 0; i < NF_N_TABLES && !card->bus.error; i++) {
        card->host->entry_deleted(card->host, &card->tables[i].api, 0);
    }
}

static void
enter(struct nf_tables *card)
{
    pthread_mutex_lock(&card->mutex);
    if (card->bus.error || nf_exact_was_wiped(&card->exact)) {
        start_afresh(card);
    }
}

/* Returns whether all went well since enter(). */
static enum hv_status
leave(struct nf_tables *card, struct hv_reason *reason)
{
    enum hv_status status = nf_bus_status(&card->bus, reason);
    if (status != HV_OK) {
        start_afresh(card);
    }
    pthread_mutex_unlock(&card->mutex);
    return status;
}

void
nf_tables_watch(struct nf_tables *card)
{
    enter(card);
    pthread_mutex_unlock(&card->mutex);
}

static struct entry *
find_entry(const struct table *table, uint64_t id)
{
    HMAP_SEARCH (entry, struct entry, node, hash_u64(id, 0), &table->entries) {
        if (entry->id == id) {
            return entry;
        }
    }
    return NULL;
}

static struct hv_counts
discard_entry(struct table *table, struct entry *entry)
{
    for (size_t i = 0; i < entry->n_flows; i++) {
        nf_exact_remove(&table->card->exact, &entry->flows[i]);
    }
    if (!entry->n_flows) {
        nf_wildcard_remove(&table->card->wildcard, &entry->counts);
    }
    struct hv_counts counts = entry->counts;
    hmap_remove(&table->entries, &entry->node);
    free(entry);
    return counts;
}

static void
discard_entries(struct table *table)
{
    if (!is_exact(&table->api)) {
        nf_wildcard_clear(&table->card->wildcard);
    }
    HMAP_FOR_EACH (entry, struct entry, node, &table->entries) {
        discard_entry(table, entry);
    }
    hmap_free(&table->entries);
}

static enum hv_status
table_check(const struct hv_table *api, const struct hv_entry *given,
            uint32_t *slots, struct hv_reason *reason)
{
    struct nf_plan plan;
    RETURN_UNLESS_OK(nf_plan(table_of(api)->card->setup, given, is_exact(api),
                             &plan, reason));
    *slots = plan.n;
    return HV_OK;
}

static enum hv_status
table_insert(struct hv_table *api, const struct hv_entry *given,
             struct hv_reason *reason)
{
    struct table *table = table_of(api);
    struct nf_tables *card = table->card;
    struct nf_plan plan;
    RETURN_UNLESS_OK(nf_plan(card->setup, given, is_exact(api), &plan, reason));

    size_t n_flows = is_exact(api) ? plan.n : 0;
    struct entry *entry =
        xzalloc(sizeof *entry + n_flows * sizeof *entry->flows);
    entry->id = given->id;
    entry->n_flows = n_flows;
    hmap_insert(&table->entries, &entry->node, hash_u64(entry->id, 0));

    enter(card);
    bool fits = is_exact(api) ||
                nf_wildcard_add(&card->wildcard, given, &plan, &entry->counts);
    for (size_t i = 0; i < n_flows && fits; i++) {
        entry->flows[i].row = plan.rows[i];
        entry->flows[i].counts = &entry->counts;
        fits = nf_exact_add(&card->exact, &entry->flows[i]);
    }
    if (!fits || card->bus.error) {
        discard_entry(table, entry);
    }
    RETURN_UNLESS_OK(leave(card, reason));
    return fits ? HV_OK
                : kit_refuse(reason, HV_FULL, "%s",
                             is_exact(api) ? "both rows for its key are taken"
                                           : "too few rows are free");
}

static enum hv_status
table_remove(struct hv_table *api, uint64_t id, struct hv_counts *counts,
             struct hv_reason *reason)
{
    struct table *table = table_of(api);
    enter(table->card);
    struct entry *entry = find_entry(table, id);
    *counts = entry ? discard_entry(table, entry) : (struct hv_counts){0};
    return leave(table->card, reason);
}

static enum hv_status
table_read(struct hv_table *api, const uint64_t *ids, size_t n,
           struct hv_counts *counts, struct hv_reason *reason)
{
    struct table *table = table_of(api);
    enter(table->card);
    for (size_t i = 0; i < n; i++) {
        struct entry *entry = find_entry(table, ids[i]);
        for (size_t j = 0; entry && j < entry->n_flows; j++) {
            nf_exact_count(&table->card->exact, &entry->flows[j]);
        }
        if (entry && !entry->n_flows) {
            nf_wildcard_count(&table->card->wildcard, &entry->counts);
        }
        counts[i] = entry ? entry->counts : (struct hv_counts){0};
    }
    return leave(table->card, reason);
}

static enum hv_status
table_clear(struct hv_table *api, struct hv_reason *reason)
{
    struct table *table = table_of(api);
    enter(table->card);
    discard_entries(table);
    return leave(table->card, reason);
}

static struct hv_table *
describe(struct nf_tables *card, size_t index)
{
    bool exact = index == EXACT;
    card->tables[index].card = card;
    card->tables[index].api = (struct hv_table){
        .name = exact ? "exact" : "wildcard",
        .kind = exact ? HV_TABLE_EXACT : HV_TABLE_WILDCARD,
        .flags = HV_COUNTS_PACKETS | HV_COUNTS_BYTES,
        .capacity =
            exact ? NF_EXACT_ROWS - 1 : nf_wildcard_capacity(card->setup),
        .poll_ms = POLL_MS,
        .match_fields = NF_MATCH_FIELDS,
        .maskable_fields = exact ? 0 : NF_MASKABLE_FIELDS,
        .actions = NF_ACTIONS,
        .set_fields = NF_SET_FIELDS,
        .check = table_check,
        .insert = table_insert,
        .remove = table_remove,
        .read = table_read,
        .clear = table_clear,
    };
    return &card->tables[index].api;
}

struct nf_tables *
nf_tables_new(const struct hv_host *host, const struct nf_setup *setup,
              const struct nf_bus *bus, struct hv_table *tables[NF_N_TABLES],
              struct hv_reason *reason)
{
    struct nf_tables *card = xzalloc(sizeof *card);
    card->host = host;
    card->setup = setup;
    card->bus = *bus;
    card->wildcard.bus = card->exact.bus = &card->bus;
    card->wildcard.setup = setup;
    set_up(card, true);
    if (nf_bus_status(&card->bus, reason) != HV_OK) {
        free(card);
        return NULL;
    }
    pthread_mutex_init(&card->mutex, NULL);
    for (size_t i = 0; i < NF_N_TABLES; i++) {
        tables[i] = describe(card, i);
    }
    return card;
}

void
nf_tables_free(struct nf_tables *card)
{
    if (card) {
        discard_entries(&card->tables[WILDCARD]);
        discard_entries(&card->tables[EXACT]);
        pthread_mutex_destroy(&card->mutex);
        free(card);
    }
}
