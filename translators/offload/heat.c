/* How busy rules are: by the hardware's counts, and by a sample of the frames
 * that reach the software. The software's own counts would not do, since they
 * are of rules and not of paths. */
#include "core/flow/packet.h"
#include "translators/offload/cache.h"

enum {
    SAMPLES_PER_SECOND = 2000,
    MAX_STRIDE = 1 << 16,

    COLD_AFTER = 128, /* Steps, of which each leaves three quarters. */

    /* An entry that is not counted keeps the heat that it had for longer. When
     * it is displaced in the end, the software finds out how busy it is. */
    UNCOUNTED_SECONDS_PER_STEP = 16,

    /* The hysteresis. */
    MARGIN_FACTOR = 2,
    MARGIN_PACKETS = 4,
};

uint64_t
candidate_get_heat(struct candidate *candidate)
{
    struct heat *heat = &candidate->heat;
    bool is_counted =
        !candidate_is_offloaded(candidate) ||
        candidate->entry->table->driver->flags & HV_COUNTS_PACKETS;
    int64_t step = is_counted ? 1 : UNCOUNTED_SECONDS_PER_STEP;
    int64_t n_steps = (time_now() / MS_PER_SECOND - heat->second) / step;
    heat->second += n_steps * step;
    if (n_steps >= COLD_AFTER) {
        heat->value = 0;
    }
    for (; n_steps > 0 && heat->value; n_steps--) {
        heat->value -= (heat->value + 3) / 4;
    }
    return heat->value;
}

void
candidate_add_heat(struct candidate *candidate, uint64_t packets)
{
    candidate->heat.value = candidate_get_heat(candidate) + packets;
}

uint64_t
hw_entry_get_heat(const struct hw_entry *entry)
{
    return entry->traps || list_is_empty(&entry->candidates)
               ? 0
               : candidate_get_heat(CONTAINER_OF(entry->candidates.next,
                                                 struct candidate, in_entry));
}

bool
heat_outweighs(uint64_t gain, uint64_t loss)
{
    return gain > MARGIN_FACTOR * loss + MARGIN_PACKETS;
}

static void
sample(struct cache *cache, uint32_t port, const uint8_t *frame, size_t size)
{
    struct flow flow;
    packet_parse(frame, size, &flow);
    flow_set(&flow, FIELD_IN_PORT, port);
    struct classifier_item *item = classifier_lookup(&cache->candidates, &flow);
    if (!item) {
        return;
    }
    struct candidate *candidate = CONTAINER_OF(item, struct candidate, item);
    candidate_add_heat(candidate, cache->stride);
    if ((!list_is_empty(&candidate->in_queue) ||
         candidate_is_offloaded(candidate)) &&
        list_is_empty(&candidate->in_warm)) {
        list_push_back(&cache->warm, &candidate->in_warm);
    }
}

void
heat_note_frame(struct cache *cache, uint32_t port, const uint8_t *frame,
                size_t size)
{
    cache->cpu_packets++;
    if (--cache->countdown) {
        return;
    }
    sample(cache, port, frame, size);
    if (++cache->n_samples > SAMPLES_PER_SECOND) {
        cache->n_samples /= 2;
        cache->stride = MIN(2 * cache->stride, MAX_STRIDE);
    }

    /* Uneven steps, lest they keep time with the traffic. */
    cache->noise = cache->noise * 1664525 + 1013904223;
    cache->countdown = 1 + (cache->noise >> 8) % (2 * cache->stride - 1);
}

void
heat_adapt_sampling(struct cache *cache)
{
    uint64_t n_frames = cache->cpu_packets - cache->cpu_packets_at_tick;
    cache->cpu_packets_at_tick = cache->cpu_packets;
    cache->stride = MIN(n_frames / SAMPLES_PER_SECOND + 1, MAX_STRIDE);
    cache->countdown = MIN(cache->countdown, 2 * cache->stride - 1);
    cache->n_samples = 0;
}
