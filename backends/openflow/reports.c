#include "backends/openflow/entry.h"

#include "core/base/log.h"
#include "core/flow/packet.h"

struct error *
device_entries_read_counts(struct device *device, struct of_message *message)
{
    struct entries *entries = &device->entries;
    while (message->body.left) {
        uint64_t cookie;
        struct of_flow_counters counters;
        RETURN_IF_ERROR(of_next_flow_counters(message, &cookie, &counters));
        struct written *written = written_find(entries, cookie);
        if (written) {
            written_count(entries, written, &counters);
        }
    }
    return NULL;
}

static struct entry *
find_live_entry(const struct entries *entries, uint64_t cookie)
{
    struct written *written = written_find(entries, cookie);
    return written && !written->retired
               ? CONTAINER_OF(written, struct entry, written)
               : NULL;
}

void
device_entries_flow_removed(struct device *device,
                            const struct of_flow_removed *removed)
{
    struct entries *entries = &device->entries;
    struct written *written = written_find(entries, removed->flow.cookie);
    if (!written) {
        return;
    }
    written_count(entries, written, &removed->counters);
    if (written->retired) {
        retired_free(CONTAINER_OF(written, struct retired, written));
        return;
    }

    written_set_present(entries, written, false);
    if (removed->reason != OF_REMOVED_IDLE || !written->idle_timeout) {
        LOG_LIMITED(LOG_WARNING,
                    "backend %s: putting back an entry that the switch or "
                    "another controller removed",
                    device->line.name);
        device_audit_soon(device); /* It may not have been the only change. */
    } else if (written->origin->n_entries == 1) {
        origin_expire(written->origin, EXPIRY_IDLE);
    }

    /* Unless its owner has just given it up. */
    struct entry *entry = find_live_entry(entries, removed->flow.cookie);
    if (entry && device_takes_changes(device)) {
        entry_write(device, entry, NULL, 0);
    }
}

static const struct rule *
find_catcher(struct entries *entries, const struct packet_in *packet)
{
    if (packet->table >= entries->catchers.n) {
        return NULL;
    }
    struct flow flow;
    packet_parse(packet->frame, packet->size, &flow);
    flow_set(&flow, FIELD_IN_PORT, packet->in_port);
    flow_set(&flow, FIELD_METADATA, packet->metadata);
    flow_set(&flow, FIELD_TUNNEL_ID, packet->tunnel_id);

    /* Other entries are left out on purpose: one that was added while the
     * packet was on its way here must not swallow it. */
    const struct classifier_item *item =
        classifier_lookup(&entries->catchers.items[packet->table], &flow);
    return item ? item->rule : NULL;
}

bool
device_entries_attribute(struct device *device, struct of_packet_in *in)
{
    struct packet_in *packet = &in->packet;
    if (device->journal.version >= OF_13) {
        const struct written *written =
            written_find(&device->entries, in->cookie);
        packet->origin = written ? written->origin : NULL;
        return true;
    }

    packet->origin = NULL;
    if (packet->reason == PACKET_IN_INVALID_TTL) {
        return true;
    }
    const struct rule *rule = find_catcher(&device->entries, packet);
    if (!rule) {
        /* A switch this old sends its misses unasked. */
        return packet->reason != PACKET_IN_MISS;
    }
    packet->origin = rule->origin;
    packet->reason = rule->priority || rule->mask->n_words ? PACKET_IN_ACTION
                                                           : PACKET_IN_MISS;
    return true;
}
