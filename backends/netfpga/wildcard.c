#include "backends/netfpga/wildcard.h"

#include <linux/if_ether.h>

#define STAGED_ACTION 0x2001000
#define STAGED_MASK 0x2001028
#define STAGED_KEY 0x2001048
#define STORE_ROW 0x200106c
#define BYTES(INDEX) (0x2001070 + 4 * (INDEX))
#define PACKETS(INDEX) (0x20010f0 + 4 * (INDEX))

#define GUARD_RANK UINT64_MAX

/* The card reads no further than one 802.1Q tag. So to it, a frame with another
 * tag or an 802.3 header has an EtherType that is not the real one, and an
 * entry for any EtherType would take it from the entries that it belongs to.
 * To save rows, these guards also trap some rare types. */
static const struct kit_term guarded_types[] = {
    {ETH_P_8021Q & ETH_P_8021AD, 0xffff & ~(ETH_P_8021Q ^ ETH_P_8021AD)},
    {0, 0xf800},
};

static const struct nf_row free_row;

static int
count_ports(const struct nf_setup *setup)
{
    int n = 0;
    for (int i = 0; i < NF_PORTS; i++) {
        n += setup->numbers[i] != 0;
    }
    return n;
}

unsigned
nf_wildcard_capacity(const struct nf_setup *setup)
{
    return NF_WILDCARD_ROWS - 2 * count_ports(setup);
}

static void
store(struct nf_bus *bus, const struct nf_row *row, int index)
{
    nf_write_words(bus, STAGED_ACTION, row->action, NF_ACTION_WORDS);
    nf_write_words(bus, STAGED_MASK, row->ignored, NF_KEY_WORDS);
    nf_write_words(bus, STAGED_KEY, row->key, NF_KEY_WORDS);
    nf_write(bus, STORE_ROW, index);
}

static void
count(struct nf_wildcard *table, int index)
{
    struct nf_slot *slot = &table->slots[index];
    uint32_t packets = nf_read(table->bus, PACKETS(index));
    uint32_t bytes = nf_read(table->bus, BYTES(index));
    if (!table->bus->error) {
        slot->counts->packets += packets - slot->packets;
        slot->counts->bytes += bytes - slot->bytes;
        slot->packets = packets;
        slot->bytes = bytes;
    }
}

static void
fill(struct nf_wildcard *table, int index, struct nf_slot slot)
{
    slot.packets = slot.bytes = 0;
    table->slots[index] = slot;
    nf_write(table->bus, PACKETS(index), 0);
    nf_write(table->bus, BYTES(index), 0);
    store(table->bus, &slot.row, index);
}

static void
vacate(struct nf_wildcard *table, int index)
{
    store(table->bus, &free_row, index);
    count(table, index);
    table->slots[index].counts = NULL;
}

/* Brings the free row at 'hole' to 'goal'. Each row between them is copied
 * before it is freed, so no frame misses it and no count is lost. */
static void
shift(struct nf_wildcard *table, int hole, int goal)
{
    int step = hole < goal ? 1 : -1;
    for (; hole != goal; hole += step) {
        fill(table, hole, table->slots[hole + step]);
        vacate(table, hole + step);
    }
}

/* There is a free row. */
static void
place(struct nf_wildcard *table, struct nf_slot slot)
{
    int first = count_ports(table->setup), end = NF_WILDCARD_ROWS - first;
    int above = first - 1, below = end;
    for (int i = first; i < end; i++) {
        if (table->slots[i].counts && table->slots[i].rank > slot.rank) {
            above = i;
        } else if (table->slots[i].counts && table->slots[i].rank < slot.rank) {
            below = MIN(below, i);
        }
    }

    /* The nearest to the middle of where it may go. */
    int hole = -NF_WILDCARD_ROWS;
    for (int i = first; i < end; i++) {
        if (!table->slots[i].counts &&
            abs(2 * i - above - below) < abs(2 * hole - above - below)) {
            hole = i;
        }
    }
    int index = MIN(MAX(hole, above), below);
    shift(table, hole, index);
    fill(table, index, slot);
}

static void
add_guards(struct nf_wildcard *table, int port)
{
    for (size_t i = 0; i < ARRAY_SIZE(guarded_types); i++) {
        struct nf_slot slot = {
            .counts = &table->guards[port],
            .row = nf_row_between(NF_WIRE(port), NF_HOST(port)),
            .rank = GUARD_RANK,
        };
        nf_match_eth_type(&slot.row, guarded_types[i]);
        place(table, slot);
    }
    table->guarded_ports |= BIT(port);
}

bool
nf_wildcard_add(struct nf_wildcard *table, const struct hv_entry *entry,
                const struct nf_plan *plan, struct hv_counts *counts)
{
    bool needs_guards = !entry->traps && !kit_term(entry, HV_ETH_TYPE).mask;
    unsigned ports = needs_guards ? plan->ports : 0;
    unsigned unguarded = ports & ~table->guarded_ports;
    size_t needed =
        plan->n + __builtin_popcount(unguarded) * ARRAY_SIZE(guarded_types);
    for (int i = 0; i < NF_WILDCARD_ROWS; i++) {
        needed += table->slots[i].counts != NULL;
    }
    if (needed > nf_wildcard_capacity(table->setup)) {
        return false;
    }

    for (int port = 0; port < NF_PORTS; port++) {
        if (unguarded & BIT(port)) {
            add_guards(table, port);
        }
    }
    for (size_t i = 0; i < plan->n; i++) {
        bool is_last = i + 1 == plan->n;
        place(table, (struct nf_slot){
                         .counts = counts,
                         .row = plan->rows[i],
                         .rank = (uint64_t)entry->priority << 1 | !is_last,
                         .guarded_ports = ports,
                     });
    }
    return true;
}

/* From the last up, so that none uncovers another. */
static void
remove_rows(struct nf_wildcard *table, const struct hv_counts *counts)
{
    for (int i = NF_WILDCARD_ROWS; i--;) {
        if (table->slots[i].counts == counts) {
            vacate(table, i);
        }
    }
}

void
nf_wildcard_remove(struct nf_wildcard *table, const struct hv_counts *counts)
{
    remove_rows(table, counts);
    table->guarded_ports = 0;
    for (int i = 0; i < NF_WILDCARD_ROWS; i++) {
        if (table->slots[i].counts) {
            table->guarded_ports |= table->slots[i].guarded_ports;
        }
    }
    for (int port = 0; port < NF_PORTS; port++) {
        if (!(table->guarded_ports & BIT(port))) {
            remove_rows(table, &table->guards[port]);
        }
    }
}

void
nf_wildcard_count(struct nf_wildcard *table, const struct hv_counts *counts)
{
    for (int i = 0; i < NF_WILDCARD_ROWS; i++) {
        if (table->slots[i].counts == counts) {
            count(table, i);
        }
    }
}

void
nf_wildcard_clear(struct nf_wildcard *table)
{
    struct nf_row rows[NF_WILDCARD_ROWS] = {0};
    int n = 0;
    for (int i = 0; i < NF_PORTS; i++) {
        if (table->setup->numbers[i]) {
            rows[n++] = nf_row_between(NF_HOST(i), NF_WIRE(i));
            rows[NF_WILDCARD_ROWS - n] = nf_row_between(NF_WIRE(i), NF_HOST(i));
        }
    }
    for (int i = NF_WILDCARD_ROWS; i--;) {
        store(table->bus, &rows[i], i);
    }
    memset(table->slots, 0, sizeof table->slots);
    table->guarded_ports = 0;
}
