#include "backends/nxp/acl.h"

#include <errno.h>

#include "core/base/hash.h"
#include "core/base/hmap.h"

/* Entries have the preferences below this one, which is the last trap's. */
#define LAST_PREFERENCE UINT16_MAX

/* The room that is left beside a port's first or last filter. */
#define END_GAP 16

/* At 1 Gb/s, the chip's 32-bit counters last for 48 minutes. */
#define POLL_MS (10 * 60 * 1000)

struct filter {
    struct nxp_filter key;
    uint32_t priority;
    uint16_t preference; /* 0 while it is not in the chip. */
    uint64_t packets;    /* Under this preference, when it was last read. */
    uint64_t earlier;    /* Under those that it had before. */
};

struct entry {
    struct hmap_node node;
    uint64_t id;
    size_t n_filters;
    struct filter filters[];
};

/* A port's filters, by ascending preference. */
typedef VECTOR(struct filter *) lineup;

struct acl {
    struct hv_table table;
    const struct hv_host *host;
    const struct nxp_setup *setup;
    struct nxp_channel *channel;
    bool traps_misses;

    struct hmap entries;
    lineup lineups[NXP_MAX_PORTS];
    bool in_doubt; /* The chip may not hold what the lineups say. */
};

static struct acl *
acl_of(const struct hv_table *table)
{
    return CONTAINER_OF(table, struct acl, table);
}

static lineup *
lineup_of(struct acl *acl, const struct filter *filter)
{
    return &acl->lineups[filter->key.port - acl->setup->ports];
}

static struct entry *
find_entry(const struct acl *acl, uint64_t id)
{
    HMAP_SEARCH (entry, struct entry, node, hash_u64(id, 0), &acl->entries) {
        if (entry->id == id) {
            return entry;
        }
    }
    return NULL;
}

/* Single filters. */

/* These errors mean that someone else has changed the port's filters. */
static bool
is_meddling(int error)
{
    return error == ENOENT || error == EINVAL || error == EEXIST;
}

static enum hv_status
add_filter(struct acl *acl, const struct nxp_filter *key, uint16_t preference,
           struct hv_reason *reason)
{
    union nxp_request request;
    nxp_request_add_filter(&request, key, preference);
    int error = nxp_channel_tell(acl->channel, &request);
    acl->in_doubt |= is_meddling(error);
    return nxp_channel_status(acl->channel, error, key->port->name,
                              "add a filter", reason);
}

static enum hv_status
delete_filter(struct acl *acl, struct filter *filter, struct hv_reason *reason)
{
    union nxp_request request;
    nxp_request_delete_filter(&request, filter->key.port, filter->preference,
                              NXP_HANDLE);
    int error = nxp_channel_count(acl->channel, &request, &filter->packets);
    acl->in_doubt |= error != 0;
    filter->earlier += filter->packets;
    filter->packets = 0;
    return nxp_channel_status(acl->channel, error, filter->key.port->name,
                              "delete a filter", reason);
}

static enum hv_status
read_filter(struct acl *acl, struct filter *filter, struct hv_reason *reason)
{
    union nxp_request request;
    nxp_request_get_filter(&request, filter->key.port, filter->preference);
    int error = nxp_channel_count(acl->channel, &request, &filter->packets);
    acl->in_doubt |= is_meddling(error);
    return nxp_channel_status(acl->channel, error, filter->key.port->name,
                              "read a filter", reason);
}

static enum hv_status
move_filter(struct acl *acl, struct filter *filter, uint16_t preference,
            struct hv_reason *reason)
{
    RETURN_UNLESS_OK(add_filter(acl, &filter->key, preference, reason));
    RETURN_UNLESS_OK(delete_filter(acl, filter, reason));
    filter->preference = preference;
    return HV_OK;
}

/* Their order. Priorities have 32 bits, and preferences only 16. */

/* The filters from 'first' up to 'end', and the preferences around them. */
struct span {
    size_t first, end;
    unsigned before, after;
};

static struct span
span_around(const lineup *filters, size_t place, size_t reach)
{
    size_t first = place - MIN(place, reach);
    size_t end = MIN(filters->n, place + reach);
    return (struct span){
        first, end, first ? filters->items[first - 1]->preference : 0,
        end < filters->n ? filters->items[end]->preference : LAST_PREFERENCE};
}

/* Spaces out the filters around 'place' evenly, with a gap for one more. A wide
 * span must be sparser than a narrow one, so that moves stay few on average. */
static enum hv_status
spread(struct acl *acl, const lineup *filters, size_t place,
       struct hv_reason *reason)
{
    struct span span;
    unsigned step, level = 0;
    do {
        span = span_around(filters, place, BIT(level));
        step = (span.after - span.before) / (span.end - span.first + 2);
    } while (step < 2 + level++ && span.end - span.first < filters->n);

    /* In this order, no filter passes another. */
    for (size_t n = 0; n < 2 * (span.end - span.first); n++) {
        bool forward = span.first + n < span.end;
        size_t i = forward ? span.first + n : 2 * span.end - span.first - 1 - n;
        struct filter *filter = filters->items[i];
        unsigned to = span.before + step * (i - span.first + 1 + (i >= place));
        if (forward ? to < filter->preference : to > filter->preference) {
            RETURN_UNLESS_OK(move_filter(acl, filter, to, reason));
        }
    }
    return HV_OK;
}

static enum hv_status
place_filter(struct acl *acl, struct filter *filter, struct hv_reason *reason)
{
    lineup *filters = lineup_of(acl, filter);
    size_t place = 0;
    while (place < filters->n &&
           filters->items[place]->priority >= filter->priority) {
        place++;
    }
    struct span gap = span_around(filters, place, 0);
    if (gap.after - gap.before < 2) {
        RETURN_UNLESS_OK(spread(acl, filters, place, reason));
        gap = span_around(filters, place, 0);
    }

    unsigned step = (gap.after - gap.before) / 2;
    if (filters->n && (place == 0 || place == filters->n)) {
        step = MIN(step, END_GAP);
    }
    uint16_t preference = place ? gap.before + step : gap.after - step;
    RETURN_UNLESS_OK(add_filter(acl, &filter->key, preference, reason));

    filter->preference = preference;
    VECTOR_PUSH(filters, filter);
    memmove(filters->items + place + 1, filters->items + place,
            (filters->n - 1 - place) * sizeof *filters->items);
    filters->items[place] = filter;
    return HV_OK;
}

/* A failure leaves the table in doubt. */
static void
withdraw_entry(struct acl *acl, struct entry *entry, struct hv_reason *reason)
{
    for (size_t i = 0; i < entry->n_filters; i++) {
        struct filter *filter = &entry->filters[i];
        if (filter->preference) {
            delete_filter(acl, filter, reason);
            lineup *filters = lineup_of(acl, filter);
            size_t n_kept = 0;
            VECTOR_FOR_EACH (other, filters) {
                if (*other != filter) {
                    filters->items[n_kept++] = *other;
                }
            }
            filters->n = n_kept;
        }
    }
}

/* The whole table. */

/* Linux would remove a qdisc's filters from the first on, and so uncover those
 * behind them. Any that cannot be deleted here go with the qdisc. */
static enum hv_status
strip_port(struct acl *acl, const struct nxp_port *port,
           struct hv_reason *reason)
{
    union nxp_request request;
    nxp_filter_names names = {0};
    nxp_channel_list_filters(acl->channel, port, &names);
    while (names.n) {
        struct nxp_filter_name name = names.items[--names.n];
        nxp_request_delete_filter(&request, port, name.preference, name.handle);
        nxp_channel_tell(acl->channel, &request);
    }
    VECTOR_FREE(&names);

    nxp_request_delete_qdisc(&request, port);
    int error = nxp_channel_tell(acl->channel, &request);
    bool had_none = error == ENOENT || error == EINVAL;
    return nxp_channel_status(acl->channel, had_none ? 0 : error, port->name,
                              "delete the ingress qdisc", reason);
}

static enum hv_status
reset_ports(struct acl *acl, struct hv_reason *reason)
{
    acl->in_doubt = true;
    for (size_t i = 0; i < acl->setup->n_ports; i++) {
        const struct nxp_port *port = &acl->setup->ports[i];
        RETURN_UNLESS_OK(strip_port(acl, port, reason));
        VECTOR_FOR_EACH (filter, &acl->lineups[i]) {
            (*filter)->preference = 0;
        }
        VECTOR_FREE(&acl->lineups[i]);

        union nxp_request request;
        nxp_request_add_qdisc(&request, port);
        RETURN_UNLESS_OK(nxp_channel_status(
            acl->channel, nxp_channel_tell(acl->channel, &request), port->name,
            "add an ingress qdisc", reason));
        struct nxp_filter trap = {.port = port, .traps = true};
        if (acl->traps_misses) {
            RETURN_UNLESS_OK(add_filter(acl, &trap, LAST_PREFERENCE, reason));
        }
    }
    acl->in_doubt = false;
    return HV_OK;
}

/* Ends any doubt by starting afresh. The entries stay, with their last counts,
 * until the agent removes them. */
static enum hv_status
settle(struct acl *acl, struct hv_reason *reason)
{
    if (acl->in_doubt) {
        RETURN_UNLESS_OK(reset_ports(acl, reason));
        acl->host->entry_deleted(acl->host, &acl->table, 0);
    }
    return HV_OK;
}

static void
free_entries(struct acl *acl)
{
    HMAP_FOR_EACH (entry, struct entry, node, &acl->entries) {
        hmap_remove(&acl->entries, &entry->node);
        free(entry);
    }
    hmap_free(&acl->entries);
}

static struct hv_counts
counts_of(const struct entry *entry)
{
    struct hv_counts counts = {0};
    for (size_t i = 0; entry && i < entry->n_filters; i++) {
        counts.packets += entry->filters[i].earlier + entry->filters[i].packets;
    }
    return counts;
}

static enum hv_status
acl_check(const struct hv_table *table, const struct hv_entry *given,
          uint32_t *slots, struct hv_reason *reason)
{
    struct nxp_plan plan;
    RETURN_UNLESS_OK(
        nxp_plan_filters(acl_of(table)->setup, given, &plan, reason));
    *slots = plan.n;
    return HV_OK;
}

static enum hv_status
acl_insert(struct hv_table *table, const struct hv_entry *given,
           struct hv_reason *reason)
{
    struct acl *acl = acl_of(table);
    struct nxp_plan plan;
    RETURN_UNLESS_OK(nxp_plan_filters(acl->setup, given, &plan, reason));
    RETURN_UNLESS_OK(settle(acl, reason));

    /* Linux would accept one too many, and push the last out of the chip. */
    size_t needed = plan.n;
    for (size_t i = 0; i < acl->setup->n_ports; i++) {
        needed += acl->lineups[i].n;
    }
    if (needed > table->capacity) {
        return kit_refuse(reason, HV_FULL, "the TCAM is full");
    }

    struct entry *entry =
        xzalloc(sizeof *entry + plan.n * sizeof *entry->filters);
    entry->id = given->id;
    entry->n_filters = plan.n;
    for (size_t i = 0; i < plan.n; i++) {
        entry->filters[i].key = plan.filters[i];
        entry->filters[i].priority = given->priority;
        if (place_filter(acl, &entry->filters[i], reason) != HV_OK) {
            struct hv_reason later = {0};
            withdraw_entry(acl, entry, &later);
            free(entry);
            settle(acl, &later);
            return HV_FAILED;
        }
    }
    hmap_insert(&acl->entries, &entry->node, hash_u64(entry->id, 0));
    return HV_OK;
}

static enum hv_status
acl_remove(struct hv_table *table, uint64_t id, struct hv_counts *counts,
           struct hv_reason *reason)
{
    struct acl *acl = acl_of(table);
    struct entry *entry = find_entry(acl, id);
    if (entry) {
        withdraw_entry(acl, entry, reason);
        hmap_remove(&acl->entries, &entry->node);
    }
    *counts = counts_of(entry);
    free(entry);
    return settle(acl, reason);
}

static enum hv_status
acl_read(struct hv_table *table, const uint64_t *ids, size_t n,
         struct hv_counts *counts, struct hv_reason *reason)
{
    struct acl *acl = acl_of(table);
    for (size_t i = 0; i < n; i++) {
        struct entry *entry = find_entry(acl, ids[i]);
        for (size_t j = 0; entry && j < entry->n_filters; j++) {
            if (entry->filters[j].preference && !acl->in_doubt &&
                read_filter(acl, &entry->filters[j], reason) != HV_OK &&
                !acl->in_doubt) {
                return HV_FAILED;
            }
        }
        counts[i] = counts_of(entry);
    }
    return settle(acl, reason);
}

static enum hv_status
acl_clear(struct hv_table *table, struct hv_reason *reason)
{
    RETURN_UNLESS_OK(reset_ports(acl_of(table), reason));
    free_entries(acl_of(table));
    return HV_OK;
}

struct hv_table *
nxp_acl_new(const struct hv_host *host, const struct nxp_setup *setup,
            struct nxp_channel *channel, uint32_t tcam_size, bool traps_misses)
{
    /* A filter that moves is in two places for a moment. */
    uint32_t reserved = 1 + (traps_misses ? setup->n_ports : 0);

    struct acl *acl = xzalloc(sizeof *acl);
    acl->table = (struct hv_table){
        .name = "acl",
        .kind = HV_TABLE_ACL,
        .flags = HV_COUNTS_PACKETS,
        .capacity = tcam_size - reserved,
        .poll_ms = POLL_MS,
        .match_fields = NXP_MATCH_FIELDS,
        .maskable_fields = NXP_MASKABLE_FIELDS,
        .actions = HV_BIT(HV_OUTPUT),
        .check = acl_check,
        .insert = acl_insert,
        .remove = acl_remove,
        .read = acl_read,
        .clear = acl_clear,
    };
    acl->host = host;
    acl->setup = setup;
    acl->channel = channel;
    acl->traps_misses = traps_misses;
    return &acl->table;
}

void
nxp_acl_free(struct hv_table *table)
{
    if (!table) {
        return;
    }
    struct acl *acl = acl_of(table);
    for (size_t i = 0; i < acl->setup->n_ports; i++) {
        struct hv_reason reason = {0};
        if (strip_port(acl, &acl->setup->ports[i], &reason) != HV_OK) {
            acl->host->log(acl->host, HV_LOG_WARNING, reason.text);
        }
        VECTOR_FREE(&acl->lineups[i]);
    }
    free_entries(acl);
    free(acl);
}
