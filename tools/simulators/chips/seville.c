/* How the chip forwards. */
#include "tools/simulators/chips/seville.h"

#define BROADCAST 0xffffffffffff
#define MULTICAST BIT(40)

struct header {
    enum is2_type type;
    uint64_t dst_mac, src_mac;
    uint16_t vid, ether_type;
    uint8_t protocol;
    uint32_t src_ip, dst_ip;
    uint16_t src_port, dst_port;
};

static bool
has_own_key_type(uint16_t type)
{
    return type == 0x0806 || type == 0x8035 || type == 0x8809 ||
           type == 0x8902 || type == 0x88ee;
}

/* A later fragment's payload is taken for ports. */
static struct header
classify(const struct seville_port *port, const uint8_t *frame, size_t size)
{
    uint8_t bytes[128] = {0};
    memcpy(bytes, frame, MIN(size, sizeof bytes));
    const uint8_t *type = bytes + 12;
    for (int i = 0;
         i < 2 && (load_be(type, 2) == 0x8100 || load_be(type, 2) == 0x88a8);
         i++) {
        type += 4;
    }

    /* A port that is unaware of VLANs gives every frame its own. */
    struct header header = {.type = IS2_ETYPE,
                            .dst_mac = load_be(bytes, 6),
                            .src_mac = load_be(bytes + 6, 6),
                            .vid = port->bridged ? 4094 : 0,
                            .ether_type = load_be(type, 2)};
    const uint8_t *ip = type + 2;
    const uint8_t *l4 = ip;
    if (port->mac_mode) {
        return header;
    }
    if (header.ether_type == 0x0800) {
        header.type = IS2_IPV4;
        header.protocol = ip[9];
        header.src_ip = load_be(ip + 12, 4);
        header.dst_ip = load_be(ip + 16, 4);
        l4 += (ip[0] & 15) * 4;
    } else if (header.ether_type == 0x86dd) {
        header.type = IS2_IPV6;
        header.protocol = ip[6];
        l4 += 40;
    } else if (header.ether_type < 0x0600 ||
               has_own_key_type(header.ether_type)) {
        header.type = IS2_OTHER;
    }
    header.src_port = load_be(l4, 2);
    header.dst_port = load_be(l4 + 2, 2);
    return header;
}

static bool
fits(struct ternary key, uint64_t value)
{
    return !((key.value ^ value) & key.mask);
}

static bool
matches(const struct is2_rule *rule, const struct header *header)
{
    return (rule->type == IS2_ANY || rule->type == header->type) &&
           fits(rule->vid, header->vid) && fits(rule->pcp, 0) &&
           fits(rule->dst_mac, header->dst_mac) &&
           fits(rule->src_mac, header->src_mac) &&
           fits(rule->ether_type, header->ether_type) &&
           fits(rule->protocol, header->protocol) &&
           fits(rule->src_ip, header->src_ip) &&
           fits(rule->dst_ip, header->dst_ip) &&
           fits(rule->src_port, header->src_port) &&
           fits(rule->dst_port, header->dst_port);
}

static struct seville_filter *
look_up(struct seville *seville, unsigned port, const struct header *header)
{
    for (size_t i = 0; i < MIN(seville->filters.n, seville->tcam_size); i++) {
        struct seville_filter *filter = &seville->filters.items[i];
        if (filter->ports & BIT(port) && matches(&filter->rule, header)) {
            return filter;
        }
    }
    return NULL;
}

struct seville_station *
seville_find_station(struct seville *seville, uint64_t address)
{
    VECTOR_FOR_EACH (station, &seville->stations) {
        if (station->address == address) {
            return station;
        }
    }
    return NULL;
}

/* The chip's hash is not known, so the low bits stand in for it. Nobody is told
 * of an address that finds its row full. */
void
seville_add_station(struct seville *seville, uint64_t address, unsigned port,
                    bool locked)
{
    unsigned n_in_row = 0;
    VECTOR_FOR_EACH (other, &seville->stations) {
        n_in_row += other->in_chip && other->address % SEVILLE_MAC_ROWS ==
                                          address % SEVILLE_MAC_ROWS;
    }
    VECTOR_PUSH(&seville->stations,
                (struct seville_station){address, port, locked,
                                         n_in_row < SEVILLE_MAC_BUCKETS});
}

/* Returns the ports that the bridge sends to. A bridge's ports are promiscuous,
 * so the CPU gets what is flooded. */
static unsigned
switch_frame(struct seville *seville, unsigned port,
             const struct header *header, bool *to_cpu)
{
    if (seville->ports[port].learns &&
        !seville_find_station(seville, header->src_mac)) {
        seville_add_station(seville, header->src_mac, port, false);
    }
    const struct seville_station *station =
        seville_find_station(seville, header->dst_mac);
    *to_cpu = !station || !station->in_chip;
    if (!*to_cpu) {
        return BIT(station->port) & ~BIT(port);
    }

    unsigned outputs = 0;
    for (unsigned i = 0; i < seville->chip.n_ports; i++) {
        const struct seville_port *other = &seville->ports[i];
        if (other->bridged && i != port &&
            (header->dst_mac == BROADCAST  ? other->floods_broadcast
             : header->dst_mac & MULTICAST ? other->floods_multicast
                                           : other->floods_unicast)) {
            outputs |= BIT(i);
        }
    }
    return outputs;
}

static void
receive(struct chip *chip, enum chip_side side, unsigned port,
        const uint8_t *frame, size_t size)
{
    struct seville *seville = CONTAINER_OF(chip, struct seville, chip);
    if (side == CHIP_HOST) {
        chip->emit(chip, CHIP_WIRE, port, frame, size);
        return;
    }
    struct header header = classify(&seville->ports[port], frame, size);
    if (header.dst_mac >> 4 == 0x0180c200000) {
        chip->emit(chip, CHIP_HOST, port, frame, size);
        return;
    }

    /* A standalone port is taken not to be promiscuous. */
    bool to_cpu = header.dst_mac == BROADCAST;
    unsigned outputs = 0;
    if (seville->ports[port].bridged && seville->bridge.up) {
        outputs = switch_frame(seville, port, &header, &to_cpu);
    }
    struct seville_filter *filter = look_up(seville, port, &header);
    seville->last_hit = filter;
    if (filter) {
        filter->hits += chip->weight;
        if (filter->rule.replaces_ports) {
            outputs = filter->rule.port_mask;
            to_cpu = filter->rule.copies_to_cpu;
        }
        outputs |= filter->rule.mirror_mask;
    }

    for (unsigned i = 0; i < chip->n_ports; i++) {
        if (outputs & BIT(i)) {
            chip->emit(chip, CHIP_WIRE, i, frame, size);
        }
    }
    if (to_cpu) {
        chip->emit(chip, CHIP_HOST, port, frame, size);
    }
}

static void
destroy(struct chip *chip)
{
    struct seville *seville = CONTAINER_OF(chip, struct seville, chip);
    VECTOR_FOR_EACH (filter, &seville->filters) {
        buffer_free(&filter->options);
    }
    VECTOR_FREE(&seville->filters);
    VECTOR_FREE(&seville->stations);
    free(seville);
}

struct chip *
seville_new(unsigned tcam_size)
{
    struct seville *seville = xzalloc(sizeof *seville);
    seville->chip = (struct chip){.weight = 1,
                                  .receive = receive,
                                  .netlink = seville_netlink,
                                  .destroy = destroy};
    seville->tcam_size = tcam_size;
    return &seville->chip;
}
