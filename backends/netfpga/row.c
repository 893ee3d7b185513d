#include "backends/netfpga/row.h"

#define ALL_PORTS 0xf

/* The host's queues are the odd ones. */
static const struct kit_term any_wire = {.value = 0, .mask = 1};

int
nf_find_port(const struct nf_setup *setup, uint32_t number)
{
    for (int i = 0; i < NF_PORTS; i++) {
        if (number && setup->numbers[i] == number) {
            return i;
        }
    }
    return -1;
}

void
nf_deposit(uint32_t *words, unsigned bit, unsigned width, uint64_t value)
{
    while (width) {
        unsigned shift = bit % 32, taken = MIN(width, 32 - shift);
        uint32_t mask = low_bits(taken) << shift;
        words[bit / 32] = (words[bit / 32] & ~mask) | (value << shift & mask);
        value >>= taken;
        bit += taken;
        width -= taken;
    }
}

struct nf_row
nf_row_between(unsigned source, unsigned output)
{
    struct nf_row row = {0};
    nf_match_anything(&row);
    nf_match_source(&row, (struct kit_term){source, UINT8_MAX});
    nf_set_outputs(&row, BIT(output));
    return row;
}

static unsigned
ingress_ports(const struct nf_setup *setup, struct kit_term in_port)
{
    unsigned ports = 0;
    for (int i = 0; i < NF_PORTS; i++) {
        if (setup->numbers[i] &&
            (setup->numbers[i] & in_port.mask) == in_port.value) {
            ports |= BIT(i);
        }
    }
    return ports;
}

static void
add_row(struct nf_plan *plan, struct nf_row row, struct kit_term source,
        unsigned outputs)
{
    nf_match_source(&row, source);
    nf_set_outputs(&row, outputs);
    plan->rows[plan->n++] = row;
}

/* The card would send a frame back where it came from, so a port that is among
 * the outputs needs a row of its own. The other ports can share one. */
enum hv_status
nf_plan(const struct nf_setup *setup, const struct hv_entry *entry, bool exact,
        struct nf_plan *plan, struct hv_reason *reason)
{
    struct kit_term in_port = kit_term(entry, HV_IN_PORT);
    plan->n = 0;
    plan->ports = ingress_ports(setup, in_port);
    if (!plan->ports) {
        return kit_refuse(reason, HV_UNFIT_MATCH,
                          "its ingress port is not on the card");
    }
    struct nf_row row;
    RETURN_UNLESS_OK(nf_encode_match(entry, exact, &row, reason));
    if (!setup->assume_no_fragments) {
        RETURN_UNLESS_OK(kit_check_fragments(entry, reason));
    }
    unsigned outputs;
    RETURN_UNLESS_OK(nf_encode_actions(setup, entry, &row, &outputs, reason));

    bool can_share = !exact && !entry->traps && plan->ports == ALL_PORTS;
    for (int i = 0; i < NF_PORTS; i++) {
        unsigned own = BIT(NF_WIRE(i));
        if (plan->ports & BIT(i) && (!can_share || outputs & own)) {
            add_row(plan, row, (struct kit_term){NF_WIRE(i), UINT8_MAX},
                    entry->traps   ? BIT(NF_HOST(i))
                    : in_port.mask ? outputs
                                   : outputs & ~own);
        }
    }
    if (can_share && plan->n < NF_PORTS) {
        add_row(plan, row, any_wire, outputs);
    }
    return HV_OK;
}
