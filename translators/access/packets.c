#include "core/flow/packet.h"
#include "translators/access/private.h"

enum {
    /* Actions that fit into a packet-out beside the largest frame, and the most
     * to put beside a smaller one. */
    MIN_BATCH = 16,
    MAX_BATCH = 1024,
    MAX_ACTION_BYTES = 16,
};

/* Below, a table-miss rule matches our metadata and so is not one. */
static bool
came_from_miss_rule(const struct access *access, const struct packet_in *packet)
{
    const struct rule *rule = access->miss_rules[packet->table];
    return rule && rule->origin && rule->origin == packet->origin &&
           instructions_output_to(rule->instructions, PORT_CONTROLLER);
}

void
packets_receive(struct datapath_client *client, const struct packet_in *lower)
{
    struct access *access = CONTAINER_OF(client, struct access, client);
    const struct capabilities *capabilities = &access->datapath.capabilities;
    if (!lower->table || lower->table > capabilities->n_tables) {
        return;
    }

    struct packet_in packet = *lower;
    uint64_t mark = lower->metadata >> capabilities->metadata_bits;
    if (lower->in_port == access->config->trunk) {
        const struct tail *tail = access->tail_by_vlan[mark & MARK_VLAN];
        if (!tail || !tail->admission || tail->config & PORT_NO_PACKET_IN) {
            return;
        }
        packet.in_port = tail->spec.port;
    } else if (!is_uplink(access, lower->in_port)) {
        return;
    }

    packet.table--;
    packet.metadata &= low_bits(capabilities->metadata_bits);
    if (packet.reason == PACKET_IN_ACTION &&
        came_from_miss_rule(access, &packet)) {
        packet.reason = PACKET_IN_MISS;
    }
    datapath_deliver(&access->datapath, &packet);
}

/* A packet-out on its way down. It becomes one stream of packet-outs for the
 * uplinks, and one with the transport tag for the trunk. */
struct sending {
    struct access *access;
    struct transaction *transaction;
    struct packet packet;
    bool flood;
    size_t max_batch;
    action_vector plain;
    action_vector tagged;
};

static struct error *
flush(struct sending *sending, action_vector *batch)
{
    if (!batch->n) {
        return NULL;
    }
    struct packet packet;
    packet_clone(&packet, &sending->packet);
    if (batch == &sending->tagged) {
        struct action push = action_push_vlan(ETH_TYPE_VLAN);
        packet_rewrite(&packet, &push);
    }
    struct packet_out out = {
        .frame = packet.frame.data,
        .size = packet.frame.size,
        .in_port = PORT_CONTROLLER,
        .actions = actions_of(batch),
        .flood = sending->flood,
    };
    struct error *error = datapath_send_packet(sending->access->datapath.lower,
                                               sending->transaction, &out);
    packet_free(&packet);
    batch->n = 0;
    return error;
}

static struct error *
flush_both(struct sending *sending)
{
    RETURN_IF_ERROR(flush(sending, &sending->plain));
    return flush(sending, &sending->tagged);
}

static struct error *
add_output(struct sending *sending, uint32_t port)
{
    const struct access *access = sending->access;
    const struct tail *tail = find_tail(access, port);
    if (tail ? !vlan_set_has(&access->reachable, tail->spec.vlan)
             : !is_uplink(access, port)) {
        return NULL;
    }

    action_vector *batch = tail ? &sending->tagged : &sending->plain;
    if (!batch->n && sending->packet.has_queue) {
        VECTOR_PUSH(batch, (struct action){.type = ACTION_SET_QUEUE,
                                           .queue = sending->packet.queue});
    }
    if (tail) {
        VECTOR_PUSH(batch, set_transport_vlan(tail->spec.vlan));
    }
    VECTOR_PUSH(batch, action_output(tail ? access->config->trunk : port));
    return batch->n >= sending->max_batch ? flush(sending, batch) : NULL;
}

static struct error *
send_all(struct sending *sending, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_OUTPUT) {
            RETURN_IF_ERROR(add_output(sending, action->port));
        } else {
            RETURN_IF_ERROR(flush_both(sending));
            packet_rewrite(&sending->packet, action);
        }
    }
    return flush_both(sending);
}

static struct error *
check_taggable(const struct access *access, const struct packet_out *out)
{
    if (out->size < ETH_HEADER_SIZE ||
        out->size > PACKET_MAX_SIZE - VLAN_TAG_SIZE) {
        ACTIONS_FOR_EACH (action, &out->actions) {
            if (action->type == ACTION_OUTPUT &&
                find_tail(access, action->port)) {
                return error_new(E_REQUEST_BAD_PACKET,
                                 "a frame of %zu bytes cannot go to a tail",
                                 out->size);
            }
        }
    }
    return NULL;
}

struct error *
packets_send(struct datapath *datapath, struct transaction *transaction,
             const struct packet_out *out)
{
    struct access *access = access_of(datapath);
    RETURN_IF_ERROR(check_taggable(access, out));

    size_t room = PACKET_MAX_SIZE - MIN(out->size, PACKET_MAX_SIZE);
    struct sending sending = {
        .access = access,
        .transaction = transaction,
        .flood = out->flood,
        .max_batch = MIN(MIN_BATCH + room / MAX_ACTION_BYTES, MAX_BATCH),
    };
    packet_init(&sending.packet, out->frame, out->size, PORT_CONTROLLER);
    struct error *error = send_all(&sending, out->actions);
    packet_free(&sending.packet);
    VECTOR_FREE(&sending.plain);
    VECTOR_FREE(&sending.tagged);
    return error;
}
