#include "backends/linux/policer.h"

#define BYTES_PER_KILOBIT 125

/* RFC 2597's code points are a class, a drop precedence and a zero bit. */
enum {
    AF_CLASS_SHIFT = 3,
    AF_MAX_CLASS = 4,
    AF_MAX_PRECEDENCE = 3,
};

void
policer_set(struct policer *policer, const struct meter *meter)
{
    if (!policer->meter || !meter_equal(policer->meter, meter)) {
        uint64_t unit = meter->flags & METER_PACKETS ? 1 : BYTES_PER_KILOBIT;
        for (size_t i = 0; i < meter->n_bands; i++) {
            const struct band *band = &meter->bands[i];
            uint64_t burst = meter->flags & METER_BURST && band->burst
                                 ? band->burst
                                 : band->rate;
            policer->buckets[i] = (struct rate){
                .per_second = MIN(band->rate * unit, UINT32_MAX),
                .burst = MIN(burst * unit, UINT32_MAX),
            };
        }
    }
    struct meter *clone = meter_clone(meter);
    meter_free(policer->meter);
    policer->meter = clone;
}

void
policer_free(struct policer *policer)
{
    meter_free(policer->meter);
}

/* Only assured forwarding has a drop precedence to raise. */
static void
remark(struct packet *packet, unsigned steps)
{
    struct flow flow;
    packet_get_flow(packet, &flow);
    unsigned dscp = flow_get(&flow, FIELD_IP_DSCP);
    unsigned class = dscp >> AF_CLASS_SHIFT;
    unsigned precedence = dscp >> 1 & AF_MAX_PRECEDENCE;
    if (class && class <= AF_MAX_CLASS && precedence && !(dscp & 1)) {
        precedence = MIN(precedence + steps, AF_MAX_PRECEDENCE);
        struct action action = action_set_field(
            FIELD_IP_DSCP, class << AF_CLASS_SHIFT | precedence << 1);
        packet_rewrite(packet, &action);
    }
}

bool
policer_admits(struct policer *policer, struct packet *packet)
{
    const struct meter *meter = policer->meter;
    size_t size = packet->frame.size;
    uint32_t cost = meter->flags & METER_PACKETS ? 1 : size;

    /* Of the bands that the traffic is over, the fastest applies. */
    const struct band *applied = NULL;
    for (size_t i = 0; i < meter->n_bands; i++) {
        const struct band *band = &meter->bands[i];
        if ((!band->rate || !rate_take_many(&policer->buckets[i], cost)) &&
            (!applied || band->rate > applied->rate)) {
            applied = band;
        }
    }

    origin_count(meter->origin, 1, size, 0);
    if (!applied) {
        return true;
    }
    origin_count(applied->origin, 1, size, 0);
    if (applied->type == BAND_DSCP_REMARK) {
        remark(packet, applied->precedence);
    }
    return applied->type != BAND_DROP;
}
