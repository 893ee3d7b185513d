#include "tools/benchmarks/load/responder.h"

#include "core/openflow/flow_messages.h"
#include "core/openflow/session_messages.h"
#include "core/openflow/switch_messages.h"
#include "tools/benchmarks/load/peer.h"

#define MAX_FIRST_TENANT_DPID 0xffff

/* Rules are added in batches, each with a barrier behind it. */
#define BATCH 1000
#define BATCHES_IN_FLIGHT 4

enum {
    XID_PLAIN,
    XID_READY,
    XID_BATCH,
};

struct responder {
    struct peer peer;
    uint64_t n_to_add;
    uint32_t n_distinct;
    uint32_t next;
    struct flow_timeouts timeouts;
};

typedef VECTOR(struct responder *) responder_vector;

struct responder_totals responder_totals;
static responder_vector everyone;
static responder_vector first_tenant;

static void
put_barrier(struct responder *responder, uint32_t xid)
{
    of_put_empty(peer_output(&responder->peer), load_head(xid),
                 OF_BARRIER_REQUEST);
    responder_totals.n_awaited++;
}

static void
put_rule(struct responder *responder, uint32_t number)
{
    unsigned n_tails = load_options.n_tails;
    struct flow_key key = {
        .stream = FLOW_NO_STREAM,
        .number = number,
        .in_port = n_tails ? FLOW_FIRST_TAIL + number % n_tails : FLOW_IN_PORT,
        .vlan = n_tails ? 0 : 1,
        .ipv4_dst = flow_address(0),
    };
    flow_put_rule(peer_output(&responder->peer), &key, responder->timeouts);
    responder_totals.n_added++;
}

static void
add_batch(struct responder *responder)
{
    uint64_t n = MIN(responder->n_to_add, BATCH);
    for (uint64_t i = 0; i < n; i++) {
        put_rule(responder, responder->next++ % responder->n_distinct);
    }
    if (n) {
        responder->n_to_add -= n;
        put_barrier(responder, XID_BATCH);
    }
}

static void
start(struct responder *responder, const struct of_message *message)
{
    struct of_features features;
    port_vector ports = {0};
    load_require(of_get_features(message, &features, &ports));
    VECTOR_FREE(&ports);
    if (features.dpid <= MAX_FIRST_TENANT_DPID) {
        VECTOR_PUSH(&first_tenant, responder);
    }

    if (load_options.version == OF_13) {
        struct action up = action_output(PORT_CONTROLLER);
        up.max_len = UINT16_MAX;
        struct of_flow_mod miss = {
            .command = OF_FLOW_ADD,
            .flow.spec.instructions.apply = {&up, 1},
            .buffer_id = OF_NO_BUFFER,
        };
        of_put_flow_mod(peer_output(&responder->peer), load_head(0), &miss);
    }
    put_barrier(responder, XID_READY);
}

static void
read_reply(struct of_message *message)
{
    static action_vector scratch;
    if (message->part == OF_PART_AGGREGATE) {
        responder_totals.n_packets += cursor_u64(&message->body);
        cursor_skip(&message->body, sizeof(uint64_t));
        responder_totals.n_listed += cursor_u32(&message->body);
    }
    while (message->part == OF_PART_FLOWS && message->body.left) {
        struct of_flow_stats stats;
        load_require(of_next_flow_stats(message, &stats, &scratch));
        responder_totals.n_listed++;
        responder_totals.n_packets += stats.counters.packets;
    }
    responder_totals.n_awaited -= !message->more;
}

static void
handle(struct responder *responder, struct of_message *message)
{
    struct of_flow_removed removed;

    switch (message->type) {
    case OF_FEATURES_REPLY:
        start(responder, message);
        break;
    case OF_BARRIER_REPLY:
        responder_totals.n_awaited--;
        responder_totals.n_ready += message->head.xid == XID_READY;
        if (message->head.xid == XID_BATCH) {
            add_batch(responder);
        }
        break;
    case OF_MULTIPART_REPLY:
        read_reply(message);
        break;
    case OF_FLOW_REMOVED:
        load_require(of_get_flow_removed(message, &removed));
        responder_totals.n_removed++;
        responder_totals.n_packets += removed.counters.packets;
        break;
    case OF_PORT_STATUS:
        break;
    case OF_ERROR:
        load_require(of_get_error(message));
        break;
    default:
        load_fail("a controller got a %s", of_type_name(message->type));
    }
}

static void
received(struct peer *peer, const uint8_t *data, size_t size)
{
    struct flow_key key;
    if (flow_get_packet_in(data, size, &key)) {
        flow_put_rule(peer_output(peer), &key, (struct flow_timeouts){0});
        return;
    }
    struct of_message message;
    load_require(of_open(&message, load_options.version, data, size));
    handle(CONTAINER_OF(peer, struct responder, peer), &message);
}

void
responders_accept(int fd)
{
    struct responder *responder = xzalloc(sizeof *responder);
    responder->peer.received = received;
    peer_adopt(&responder->peer, fd);
    VECTOR_PUSH(&everyone, responder);
    of_put_empty(peer_output(&responder->peer), load_head(XID_PLAIN),
                 OF_FEATURES_REQUEST);
}

void
responders_add(uint64_t count, uint64_t n_distinct,
               struct flow_timeouts timeouts)
{
    VECTOR_FOR_EACH (each, &first_tenant) {
        struct responder *responder = *each;
        responder->n_to_add = count / first_tenant.n;
        responder->n_distinct = MAX(n_distinct / first_tenant.n, 1);
        responder->next = 0;
        responder->timeouts = timeouts;
        for (int i = 0; i < BATCHES_IN_FLIGHT; i++) {
            add_batch(responder);
        }
    }
}

void
responders_stop(void)
{
    VECTOR_FOR_EACH (responder, &first_tenant) {
        (*responder)->n_to_add = 0;
    }
}

void
responders_add_one(uint32_t number)
{
    VECTOR_FOR_EACH (responder, &first_tenant) {
        put_rule(*responder, number);
        put_barrier(*responder, XID_PLAIN);
    }
}

void
responders_dismiss(void)
{
    VECTOR_FOR_EACH (responder, &everyone) {
        peer_close(&(*responder)->peer);
        free(*responder);
    }
    VECTOR_FREE(&everyone);
    VECTOR_FREE(&first_tenant);
    responder_totals = (struct responder_totals){0};
}

/* Picks the flows' rules, and not a table-miss rule. */
static struct of_flow_request
all_flows(void)
{
    struct of_flow_request request = {
        .table = TABLE_ALL,
        .filter = {0, PORT_ANY, GROUP_ANY},
    };
    match_set(&request.match, FIELD_ETH_TYPE, ETH_TYPE_IPV4);
    return request;
}

void
responders_delete(void)
{
    struct of_flow_request request = all_flows();
    struct of_flow_mod mod = {
        .command = OF_FLOW_DELETE,
        .flow.spec = {.match = request.match, .table = request.table},
        .filter = request.filter,
        .buffer_id = OF_NO_BUFFER,
    };
    VECTOR_FOR_EACH (responder, &first_tenant) {
        of_put_flow_mod(peer_output(&(*responder)->peer), load_head(XID_PLAIN),
                        &mod);
        put_barrier(*responder, XID_PLAIN);
    }
}

void
responders_ask(enum of_part part)
{
    struct of_flow_request request = all_flows();
    VECTOR_FOR_EACH (responder, &everyone) {
        of_put_flow_request(peer_output(&(*responder)->peer),
                            load_head(XID_PLAIN), part, &request);
        responder_totals.n_awaited++;
    }
}

void
responders_fence(void)
{
    VECTOR_FOR_EACH (responder, &everyone) {
        put_barrier(*responder, XID_PLAIN);
    }
}
