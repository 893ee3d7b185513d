#include "tests/unit/translators/access/network.h"

#include "core/flow/text.h"
#include "tests/unit/support/require.h"

static struct listener *
listener_of(struct datapath_client *client)
{
    return CONTAINER_OF(client, struct listener, client);
}

static void
ignore_state(struct datapath_client *client, bool up)
{
}

static void
count_port_change(struct datapath_client *client, const struct port *port,
                  enum port_change change)
{
    listener_of(client)->n_port_changes[change]++;
}

static void
keep_packet(struct datapath_client *client, const struct packet_in *packet)
{
    struct packet_in copy = *packet;
    copy.frame = xmemdup(packet->frame, packet->size);
    VECTOR_PUSH(&listener_of(client)->packet_ins, copy);
}

void
listener_attach(struct listener *listener, struct datapath *datapath)
{
    *listener = (struct listener){
        .client = {ignore_state, count_port_change, keep_packet},
    };
    datapath->client = &listener->client;
}

void
listener_forget_packets(struct listener *listener)
{
    VECTOR_FOR_EACH (packet, &listener->packet_ins) {
        free((void *)packet->frame);
    }
    VECTOR_FREE(&listener->packet_ins);
}

void
network_init(struct network *network)
{
    *network = (struct network){
        .lower = model_new(
            &(struct model_options){.n_ports = FOREIGN_PORT, .n_tables = 5}),
        .config.trunk = TRUNK,
    };
    VECTOR_PUSH(&network->config.uplinks, UPLINK);
    VECTOR_PUSH(&network->config.uplinks, OTHER_UPLINK);
}

void
network_start(struct network *network, unsigned n_tails)
{
    for (unsigned i = 0; i < n_tails; i++) {
        VECTOR_PUSH(&network->config.tails,
                    (struct tail_config){.port = 101 + i, .vlan = 11 + i});
        network->port_of_vlan[11 + i] = 101 + i;
    }
    struct error *error = access_new("pon", &network->config, network->lower,
                                     &network->transaction, &network->access);
    REQUIRE(!error, "%s", error->reason);
    listener_attach(&network->listener, network->access);
}

void
network_clear(struct network *network)
{
    while (network->rules.n) {
        struct rule *rule = network->rules.items[--network->rules.n];
        datapath_remove_rule(&network->transaction, rule);
        rule_free(rule);
    }
}

void
network_free(struct network *network)
{
    network_clear(network);
    datapath_destroy(network->access, &network->transaction);
    model_free(network->lower);
    listener_forget_packets(&network->listener);
    VECTOR_FREE(&network->rules);
    VECTOR_FREE(&network->config.uplinks);
    VECTOR_FREE(&network->config.tails);
}

static uint16_t
vlan_of_port(const struct network *network, uint32_t port)
{
    for (unsigned vlan = 1; vlan < VLAN_ID_MASK; vlan++) {
        if (network->port_of_vlan[vlan] == port) {
            return vlan;
        }
    }
    return 0;
}

void
network_add_tail(struct network *network, uint32_t port, uint16_t vlan)
{
    struct tail_spec spec = {.port = port, .vlan = vlan};
    struct error *error = access_add_tails(network->access, &spec, 1);
    REQUIRE(!error, "%s", error->reason);
    network->port_of_vlan[vlan] = port;
}

void
network_remove_tail(struct network *network, uint32_t port)
{
    access_remove_tail(network->access, port);
    network->port_of_vlan[vlan_of_port(network, port)] = 0;
}

int
network_try(struct network *network, const char *text, struct origin *origin)
{
    struct rule *rule = NULL;
    struct error *error = rule_parse(text, &rule);
    REQUIRE(!error, "%s", error->reason);
    rule->origin = origin_ref(origin);

    error = capabilities_check_rule(&network->access->capabilities, rule);
    if (!error) {
        error = datapath_add_rule(network->access, &network->transaction, rule);
    }
    if (error) {
        int code = error->code;
        error_free(error);
        rule_free(rule);
        return code;
    }
    VECTOR_PUSH(&network->rules, rule);
    return 0;
}

void
network_add(struct network *network, const char *rule)
{
    int code = network_try(network, rule, NULL);
    REQUIRE(!code, "%s is refused with %#x", rule, code);
}

void
network_set_group(struct network *network, const char *text)
{
    struct group *group = NULL;
    struct error *error = group_parse(text, &group);
    if (!error) {
        error =
            datapath_set_group(network->access, &network->transaction, group);
    }
    REQUIRE(!error, "%s", error->reason);
    group_free(group);
}

void
network_receive(struct network *network, uint32_t port, const uint8_t *frame,
                size_t size)
{
    enum {
        ADDRESSES = 2 * ETH_ADDRESS_SIZE
    };
    uint16_t vlan = vlan_of_port(network, port);
    struct buffer wire = {0};
    buffer_put(&wire, frame, ADDRESSES);
    if (vlan) {
        buffer_put_u16(&wire, ETH_TYPE_VLAN);
        buffer_put_u16(&wire, vlan);
    }
    buffer_put(&wire, frame + ADDRESSES, size - ADDRESSES);
    model_receive(network->lower, vlan ? TRUNK : port, wire.data, wire.size);
    buffer_free(&wire);
}

sent_frames
network_take_sent(struct network *network)
{
    sent_frames frames = model_take_sent(network->lower);
    VECTOR_FOR_EACH (frame, &frames) {
        REQUIRE(frame->port != FOREIGN_PORT, "a frame left the network");
        if (frame->port == TRUNK) {
            uint8_t *tag = frame->data + (size_t)2 * ETH_ADDRESS_SIZE;
            REQUIRE(load_be(tag, 2) == ETH_TYPE_VLAN, "no transport tag");
            uint16_t vlan = load_be(tag + 2, 2) & VLAN_ID_MASK;
            frame->port = network->port_of_vlan[vlan];
            REQUIRE(frame->port, "VLAN %d has no tail", vlan);
            frame->size -= VLAN_TAG_SIZE;
            memmove(tag, tag + VLAN_TAG_SIZE,
                    frame->size - (tag - frame->data));
        }
    }
    sent_frames_sort(&frames);
    return frames;
}
