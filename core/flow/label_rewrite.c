/* Each reads what it needs from the frame, and then has standard actions with
 * constant values do the writing. */
#include "core/flow/label_rewrite.h"

#include "core/base/cursor.h"
#include "core/flow/labels.h"
#include "core/flow/packet_layout.h"

enum {
    IPV4_TTL_AT = 8,
    IPV6_TTL_AT = 7,
    ECN_BITS = 2,
};

/* The outermost header past Ethernet. */
struct header {
    enum {
        HEADER_OTHER,
        HEADER_IP,
        HEADER_LABEL,
    } kind;
    uint32_t entry; /* Of a label. */
    uint8_t ttl;
    uint8_t exp;
};

static struct header
header_of_entry(uint32_t entry)
{
    return (struct header){HEADER_LABEL, entry, entry & UINT8_MAX,
                           entry >> MPLS_TC_SHIFT & MPLS_EXP_MAX};
}

static struct header
read_header(const struct packet *packet)
{
    struct flow flow;
    struct packet_layout layout;
    packet_dissect(packet->frame.data, packet->frame.size, &flow, &layout);
    const uint8_t *network = packet->frame.data + layout.network;
    uint16_t type = flow_get(&flow, FIELD_ETH_TYPE);

    if (layout.network && type == ETH_TYPE_MPLS) {
        return header_of_entry(load_be(network, MPLS_HEADER_SIZE));
    }
    if (!layout.ip_end) {
        return (struct header){.kind = HEADER_OTHER};
    }
    unsigned tos = flow_get(&flow, FIELD_IP_DSCP) << ECN_BITS |
                   flow_get(&flow, FIELD_IP_ECN);
    return (struct header){
        .kind = HEADER_IP,
        .ttl = network[type == ETH_TYPE_IPV4 ? IPV4_TTL_AT : IPV6_TTL_AT],
        .exp = tos & MPLS_EXP_MAX,
    };
}

uint32_t
label_read_stack(const struct packet *packet)
{
    struct flow flow;
    struct packet_layout layout;
    packet_dissect(packet->frame.data, packet->frame.size, &flow, &layout);
    if (flow_get(&flow, FIELD_ETH_TYPE) != ETH_TYPE_MPLS) {
        return 0;
    }
    if (!layout.network || flow_get(&flow, FIELD_MPLS_BOS)) {
        return MPLS_LABELLED;
    }
    struct cursor in = cursor_over(packet->frame.data, packet->frame.size);
    cursor_skip(&in, layout.network + MPLS_HEADER_SIZE);
    return MPLS_LABELLED | cursor_u32(&in) >> MPLS_LABEL_SHIFT;
}

static void
write_field(struct packet *packet, enum field_id id, uint32_t value)
{
    struct action action = action_set_field(id, value);
    packet_rewrite(packet, &action);
}

static void
write_ttl(struct packet *packet, enum action_type type, uint8_t ttl)
{
    packet_rewrite(packet, &(struct action){.type = type, .ttl = ttl});
}

static void
copy_inward(struct packet *packet, struct header popped, unsigned flags)
{
    struct header next = read_header(packet);
    if (next.kind != HEADER_OTHER && flags & POP_COPY_TTL) {
        write_ttl(packet,
                  next.kind == HEADER_IP ? ACTION_SET_IP_TTL
                                         : ACTION_SET_MPLS_TTL,
                  popped.ttl);
    }
    if (next.kind == HEADER_IP && flags & POP_COPY_EXP) {
        write_field(packet, FIELD_IP_DSCP, popped.exp >> ECN_BITS);
        write_field(packet, FIELD_IP_ECN, popped.exp & low_bits(ECN_BITS));
    } else if (next.kind == HEADER_LABEL && flags & POP_COPY_EXP) {
        write_field(packet, FIELD_MPLS_TC, popped.exp);
    }
}

static enum rewrite_result
pop(struct packet *packet, const struct action *action, struct header top)
{
    if (action->flags & POP_DEC_TTL) {
        if (top.ttl <= 1) {
            return REWRITE_INVALID_TTL;
        }
        top = header_of_entry(top.entry - 1);
        write_ttl(packet, ACTION_SET_MPLS_TTL, top.ttl);
    }
    packet->has_popped = true;
    packet->popped = top.entry;

    if (!(action->flags & POP_KEEP)) {
        struct action standard = {
            .type = ACTION_POP_MPLS,
            .eth_type = top.entry & BIT(MPLS_BOS_SHIFT) ? action->eth_type
                                                        : ETH_TYPE_MPLS,
        };
        packet_rewrite(packet, &standard);
        copy_inward(packet, top, action->flags);
    }
    return REWRITE_DONE;
}

/* Where a push takes a value from, or NULL for the action's own. */
static const struct header *
choose_source(const struct header *popped, bool wants_popped,
              const struct header *next, bool wants_next)
{
    if (wants_popped && popped) {
        return popped;
    }
    return wants_next && next->kind != HEADER_OTHER ? next : NULL;
}

static enum rewrite_result
push(struct packet *packet, const struct action *action, struct header next)
{
    static const struct action standard = {.type = ACTION_PUSH_MPLS,
                                           .eth_type = ETH_TYPE_MPLS};
    unsigned flags = action->flags;
    struct header last = header_of_entry(packet->popped);
    const struct header *popped = packet->has_popped ? &last : NULL;
    const struct header *ttl = choose_source(popped, flags & PUSH_TTL_POPPED,
                                             &next, flags & PUSH_TTL_NEXT);
    const struct header *exp = choose_source(popped, flags & PUSH_EXP_POPPED,
                                             &next, flags & PUSH_EXP_NEXT);

    enum rewrite_result result = packet_rewrite(packet, &standard);
    if (result != REWRITE_DONE) {
        return result;
    }
    write_field(packet, FIELD_MPLS_LABEL, action->label);
    write_field(packet, FIELD_MPLS_TC, exp ? exp->exp : action->exp);
    write_ttl(packet, ACTION_SET_MPLS_TTL, ttl ? ttl->ttl : action->ttl);
    return ttl && flags & PUSH_DEC_TTL
               ? packet_rewrite(packet,
                                &(struct action){.type = ACTION_DEC_MPLS_TTL})
               : REWRITE_DONE;
}

enum rewrite_result
label_rewrite(struct packet *packet, const struct action *action)
{
    struct header outer = read_header(packet);
    if (action->type == ACTION_PUSH_LABEL) {
        return push(packet, action, outer);
    }
    if (outer.kind != HEADER_LABEL) {
        return REWRITE_DONE;
    }
    if (action->type == ACTION_POP_LABEL) {
        return pop(packet, action, outer);
    }
    if (action->type == ACTION_SET_LABEL) {
        write_field(packet, FIELD_MPLS_LABEL, action->label);
    } else {
        assert(action->type == ACTION_SET_EXP);
        write_field(packet, FIELD_MPLS_TC, action->exp);
    }
    return REWRITE_DONE;
}
