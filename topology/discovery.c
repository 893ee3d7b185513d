#include "topology/discovery.h"

#include "core/base/buffer.h"
#include "core/base/cursor.h"
#include "core/base/idmap.h"
#include "core/base/timer.h"
#include "core/flow/inspect.h"
#include "core/flow/layer.h"

#define LLDP_NEAREST_BRIDGE UINT64_C(0x0180c200000e)
#define LLDP_TLV(TYPE, SIZE) ((TYPE) << 9 | (SIZE))
#define LLDP_LOCALLY_ASSIGNED 7
#define MIN_FRAME_SIZE 60
#define PROBE_DELAY 200

enum {
    LLDP_END,
    LLDP_CHASSIS,
    LLDP_PORT,
    LLDP_TTL
};

struct probed_port {
    struct id_node id;
    struct link_end *end;
};

struct discovery {
    struct datapath datapath;
    struct datapath_client client;
    struct links *links;
    struct hmap ports;
    struct rule *trap;
    struct timer round;
};

/* What tells our probes from tenants', and from another proxy's. */
static uint64_t
probe_source(void)
{
    static uint64_t address;
    if (!address) {
        address = UINT64_C(0x02) << 40 | (random_u64() & low_bits(40));
    }
    return address;
}

/* Well-formed LLDP, so that a bridge in between takes it and passes none on. */
static void
put_probe(struct buffer *frame, uint64_t token, uint32_t port)
{
    store_be(buffer_extend(frame, ETH_ADDRESS_SIZE), ETH_ADDRESS_SIZE,
             LLDP_NEAREST_BRIDGE);
    store_be(buffer_extend(frame, ETH_ADDRESS_SIZE), ETH_ADDRESS_SIZE,
             probe_source());
    buffer_put_u16(frame, ETH_TYPE_LLDP);

    buffer_put_u16(frame, LLDP_TLV(LLDP_CHASSIS, 1 + sizeof token));
    buffer_put_u8(frame, LLDP_LOCALLY_ASSIGNED);
    buffer_put_u64(frame, token);
    buffer_put_u16(frame, LLDP_TLV(LLDP_PORT, 1 + sizeof port));
    buffer_put_u8(frame, LLDP_LOCALLY_ASSIGNED);
    buffer_put_u32(frame, port);
    buffer_put_u16(frame, LLDP_TLV(LLDP_TTL, 2));
    buffer_put_u16(frame, 0); /* Nobody is to remember this chassis. */
    buffer_put_zeros(frame, MIN_FRAME_SIZE - frame->size);
}

static bool
read_probe(const struct packet_in *packet, uint64_t *token)
{
    struct cursor frame = cursor_over(packet->frame, packet->size);
    cursor_skip(&frame, ETH_ADDRESS_SIZE);
    bool is_ours = cursor_be(&frame, ETH_ADDRESS_SIZE) == probe_source() &&
                   cursor_u16(&frame) == ETH_TYPE_LLDP;
    cursor_skip(&frame, 3);
    *token = cursor_u64(&frame);
    return is_ours;
}

static bool
can_carry(const struct port *port)
{
    return !(port->config & PORT_DOWN) && !(port->state & PORT_LINK_DOWN);
}

static struct probed_port *
find_port(struct discovery *discovery, uint32_t number)
{
    return IDMAP_FIND(&discovery->ports, number, struct probed_port, id);
}

static void
send_probes(struct timer *timer)
{
    struct discovery *discovery = CONTAINER_OF(timer, struct discovery, round);
    struct transaction *transaction = transaction_open_detached("a link probe");
    struct buffer frame = {0};

    VECTOR_FOR_EACH (port, &discovery->datapath.ports) {
        struct probed_port *probed = find_port(discovery, port->number);
        if (probed && can_carry(port)) {
            struct action output = action_output(port->number);
            frame.size = 0;
            put_probe(&frame, link_end_new_token(probed->end), port->number);
            struct error *error = datapath_send_packet(
                discovery->datapath.lower, transaction,
                &(struct packet_out){.frame = frame.data,
                                     .size = frame.size,
                                     .in_port = PORT_CONTROLLER,
                                     .actions = {&output, 1}});
            if (error) {
                transaction_fail(transaction, error);
            }
        }
    }
    buffer_free(&frame);
    transaction_commit_detached(transaction);
    timer_start(timer, PROBE_INTERVAL, send_probes);
}

static void
probe_soon(struct discovery *discovery)
{
    /* Not at once, since ports tend to come up in numbers. */
    if (discovery->datapath.up &&
        (!timer_is_running(&discovery->round) ||
         timer_deadline(&discovery->round) > time_now() + PROBE_DELAY)) {
        timer_start(&discovery->round, PROBE_DELAY, send_probes);
    }
}

static void
forget_port(struct discovery *discovery, struct probed_port *probed)
{
    link_end_remove(probed->end);
    hmap_remove(&discovery->ports, &probed->id.node);
    free(probed);
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    struct discovery *discovery =
        CONTAINER_OF(client, struct discovery, client);
    struct probed_port *probed = find_port(discovery, port->number);

    if (!probed && port->number <= PORT_MAX) {
        probed = xmalloc(sizeof *probed);
        probed->end = links_add_end(discovery->links, discovery->datapath.name,
                                    port->number);
        idmap_insert(&discovery->ports, &probed->id, port->number);
    }
    if (probed && (change == PORT_REMOVED || !can_carry(port))) {
        link_end_cut(probed->end);
    } else {
        probe_soon(discovery);
    }

    if (change != PORT_REMOVED) {
        datapath_update_port(&discovery->datapath, port);
        return;
    }
    if (probed) {
        forget_port(discovery, probed);
    }
    datapath_remove_port(&discovery->datapath, port->number);
}

static void
state_changed(struct datapath_client *client, bool up)
{
    struct discovery *discovery =
        CONTAINER_OF(client, struct discovery, client);
    datapath_set_up(&discovery->datapath, up);
    timer_stop(&discovery->round);
    probe_soon(discovery);
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    struct discovery *discovery =
        CONTAINER_OF(client, struct discovery, client);
    uint64_t token;
    if (!read_probe(packet, &token)) {
        datapath_deliver(&discovery->datapath, packet);
        return;
    }
    struct probed_port *probed = find_port(discovery, packet->in_port);
    if (probed) {
        link_end_heard(probed->end, token);
    }
}

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct discovery *discovery =
        CONTAINER_OF(datapath, struct discovery, datapath);
    timer_stop(&discovery->round);
    chain_remove(&discovery->trap, transaction);
    HMAP_FOR_EACH (probed, struct probed_port, id.node, &discovery->ports) {
        forget_port(discovery, probed);
    }
    hmap_free(&discovery->ports);
    datapath->lower->client = NULL;
    datapath_uninit(datapath);
    free(discovery);
}

struct error *
discovery_new(struct links *links, struct datapath *lower,
              struct transaction *transaction, struct datapath **datapath)
{
    static const struct inspect_ops inspect = {.kind = "discovery"};
    static const struct datapath_ops ops = {
        .add_rule = layer_pass_rule,
        .destroy = destroy,
        .inspect = &inspect,
    };
    struct action to_controller = action_output(PORT_CONTROLLER);
    struct rule_spec spec = {.priority = PRIORITY_MAX,
                             .instructions.apply = {&to_controller, 1}};
    match_set(&spec.match, FIELD_ETH_SRC, probe_source());
    match_set(&spec.match, FIELD_ETH_TYPE, ETH_TYPE_LLDP);
    struct rule *trap = NULL;
    RETURN_IF_ERROR(chain_add(&trap, lower, transaction, &spec));

    struct discovery *discovery = xzalloc(sizeof *discovery);
    datapath_init(&discovery->datapath, &ops, lower->name, lower);
    discovery->links = links;
    discovery->trap = trap;
    discovery->client =
        (struct datapath_client){state_changed, port_changed, packet_in};
    lower->client = &discovery->client;
    VECTOR_FOR_EACH (port, &lower->ports) {
        port_changed(&discovery->client, port, PORT_ADDED);
    }
    *datapath = &discovery->datapath;
    return NULL;
}
