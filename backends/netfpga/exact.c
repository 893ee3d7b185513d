#include "backends/netfpga/exact.h"

#define ROW(INDEX) (0x1000000 + 128 * (INDEX))
#define LAST_KEY_WORD 0x1c
#define PACKETS 0x20
#define BYTES 0x24
#define ACTION 0x28

#define VALID 0x80000000 /* In the last word of the key. */

/* A read clears the bits of the packet counter below this one, but not it. */
#define CARRY BIT(24)

static void
write_row(struct nf_exact *exact, const struct nf_row *row, uint32_t index)
{
    struct nf_bus *bus = exact->bus;
    nf_write_words(bus, ROW(index), row->key, NF_KEY_WORDS - 1);
    nf_write(bus, ROW(index) + PACKETS, 0);
    nf_write(bus, ROW(index) + BYTES, 0);
    nf_write_words(bus, ROW(index) + ACTION, row->action, NF_ACTION_WORDS);
    nf_write(bus, ROW(index) + LAST_KEY_WORD,
             row->key[NF_KEY_WORDS - 1] | VALID);
}

static void
occupy(struct nf_exact *exact, struct nf_flow *flow, uint32_t index)
{
    exact->flows[index] = flow;
    flow->index = index;
    flow->carry = false;
}

void
nf_exact_count(struct nf_exact *exact, struct nf_flow *flow)
{
    if (exact->flows[flow->index] != flow) {
        return;
    }
    uint32_t word = nf_read(exact->bus, ROW(flow->index) + PACKETS);
    if (!exact->bus->error) {
        bool carry = word & CARRY;
        flow->counts->packets += word % CARRY + (carry != flow->carry) * CARRY;
        flow->carry = carry;
    }
    flow->counts->bytes += nf_read(exact->bus, ROW(flow->index) + BYTES);
}

/* Where a write may have failed, the row is remembered for nf_exact_clear(). */
static void
vacate(struct nf_exact *exact, uint32_t index)
{
    exact->flows[index] = exact->bus->error ? &exact->sentinel : NULL;
}

void
nf_exact_remove(struct nf_exact *exact, struct nf_flow *flow)
{
    if (exact->flows[flow->index] == flow) {
        nf_write(exact->bus, ROW(flow->index) + LAST_KEY_WORD, 0);
        nf_exact_count(exact, flow);
        vacate(exact, flow->index);
    }
}

/* Moves the flow to its other row, if that is free. It is never in neither. */
static bool
displace(struct nf_exact *exact, struct nf_flow *flow)
{
    for (unsigned which = 0; which < 2; which++) {
        uint32_t index = nf_hash(flow->row.key, which);
        if (!exact->flows[index]) {
            write_row(exact, &flow->row, index);
            nf_exact_remove(exact, flow);
            occupy(exact, flow, index);
            return true;
        }
    }
    return false;
}

bool
nf_exact_add(struct nf_exact *exact, struct nf_flow *flow)
{
    uint32_t first = nf_hash(flow->row.key, 0);
    uint32_t second = nf_hash(flow->row.key, 1);
    uint32_t index = first;
    if (exact->flows[first] &&
        (!exact->flows[second] || !displace(exact, exact->flows[first]))) {
        index = second;
        if (exact->flows[second] && !displace(exact, exact->flows[second])) {
            return false;
        }
    }
    if (exact->bus->error) {
        return false;
    }
    write_row(exact, &flow->row, index);
    occupy(exact, flow, index);
    return true;
}

void
nf_exact_clear(struct nf_exact *exact, bool all)
{
    for (uint32_t i = 0; i < NF_EXACT_ROWS; i++) {
        if (all || exact->flows[i]) {
            nf_write(exact->bus, ROW(i) + LAST_KEY_WORD, 0);
            vacate(exact, i);
        }
    }
    exact->sentinel = (struct nf_flow){.counts = &exact->sentinel_counts};
    nf_match_short_header(&exact->sentinel.row);
    if (!exact->bus->error) {
        nf_exact_add(exact, &exact->sentinel);
    }
}

bool
nf_exact_was_wiped(struct nf_exact *exact)
{
    uint32_t address = ROW(exact->sentinel.index) + LAST_KEY_WORD;
    return nf_read(exact->bus, address) !=
           (exact->sentinel.row.key[NF_KEY_WORDS - 1] | VALID);
}
