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

/* Open vSwitch blames the first entry on a packet's way for what its action set
 * does. Unlike a diverted packet, such a one has been admitted. */
static bool
came_from_action_set(const struct access *access,
                     const struct packet_in *packet)
{
    uint64_t mark =
        packet->metadata >> access->datapath.capabilities.metadata_bits;
    return !packet->table &&
           (mark & MARK_TRUNK || is_uplink(access, packet->in_port));
}

void
packets_receive(struct datapath_client *client, const struct packet_in *lower)
{
    struct access *access = CONTAINER_OF(client, struct access, client);
    const struct capabilities *capabilities = &access->datapath.capabilities;
    struct packet_in packet = *lower;
    if (came_from_action_set(access, lower)) {
        packet.table = access->first_table;
        packet.origin = NULL;
    } else if (lower->table < access->first_table) {
        diversions_receive(access, lower);
        return;
    }
    if (lower->table >= access->first_table + capabilities->n_tables) {
        return;
    }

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

    packet.table -= access->first_table;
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

    /* Outputs to branches wait, to go in one stream for each second tag. */
    VECTOR(const struct tail *) branches;
    uint16_t branch_tag;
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
        if (sending->branch_tag) {
            struct action set = set_transport_vlan(sending->branch_tag);
            packet_rewrite(&packet, &push);
            packet_rewrite(&packet, &set);
        }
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

/* To 'tail', or to the uplink 'port' if that is NULL. */
static struct error *
add_to_batch(struct sending *sending, const struct tail *tail, uint32_t port)
{
    const struct access *access = sending->access;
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

static int
compare_tags(const void *a, const void *b)
{
    return (*(const struct tail *const *)a)->tag -
           (*(const struct tail *const *)b)->tag;
}

static struct error *
flush_all(struct sending *sending)
{
    RETURN_IF_ERROR(flush(sending, &sending->plain));
    if (sending->branches.n) {
        qsort(sending->branches.items, sending->branches.n,
              sizeof(struct tail *), compare_tags);
    }
    VECTOR_FOR_EACH (branch, &sending->branches) {
        if ((*branch)->tag != sending->branch_tag) {
            RETURN_IF_ERROR(flush(sending, &sending->tagged));
            sending->branch_tag = (*branch)->tag;
        }
        RETURN_IF_ERROR(add_to_batch(sending, (*branch)->stem, 0));
        origin_count((*branch)->sent, 1, sending->packet.frame.size, 0);
    }
    RETURN_IF_ERROR(flush(sending, &sending->tagged));
    sending->branches.n = 0;
    sending->branch_tag = 0;
    return NULL;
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
    if (tail && tail->stem) {
        VECTOR_PUSH(&sending->branches, tail);
        return NULL;
    }
    return add_to_batch(sending, tail, port);
}

static struct error *
send_all(struct sending *sending, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_OUTPUT) {
            RETURN_IF_ERROR(add_output(sending, action->port));
        } else {
            RETURN_IF_ERROR(flush_all(sending));
            packet_rewrite(&sending->packet, action);
        }
    }
    return flush_all(sending);
}

static struct error *
check_taggable(const struct access *access, const struct packet_out *out)
{
    size_t n_tags = access->config->branching ? 2 : 1;
    if (out->size < ETH_HEADER_SIZE ||
        out->size > PACKET_MAX_SIZE - n_tags * VLAN_TAG_SIZE) {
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
    VECTOR_FREE(&sending.branches);
    return error;
}
