#include "tools/simulators/chips/card_frames.h"

enum {
    FLAG_VID = 0x002,
    FLAG_PCP = 0x004,
    FLAG_STRIP = 0x008,
    FLAG_MAC_SRC = 0x010,
    FLAG_MAC_DST = 0x020,
    FLAG_IP_SRC = 0x040,
    FLAG_IP_DST = 0x080,
    FLAG_TOS = 0x100,
    FLAG_L4_SRC = 0x200,
    FLAG_L4_DST = 0x400,
};

/* A frame without its 0x8100 tag, as the card's pipeline carries it. Zeros
 * follow it, so that a header that was cut short can be read. */
struct stripped {
    uint8_t bytes[CHIP_MAX_FRAME];
    size_t size;
    bool tagged;
    uint16_t tag;
};

static void
strip(struct stripped *packet, const uint8_t *frame, size_t size)
{
    *packet = (struct stripped){0};
    packet->tagged = size >= 18 && load_be(frame + 12, 2) == 0x8100;
    size_t skipped = packet->tagged ? 4 : 0;
    packet->tag = packet->tagged ? load_be(frame + 14, 2) : 0;
    packet->size = size - skipped;
    memcpy(packet->bytes, frame, 12);
    memcpy(packet->bytes + 12, frame + 12 + skipped, packet->size - 12);
}

static void
deposit(uint32_t *words, unsigned bit, unsigned width, uint64_t value)
{
    for (unsigned i = 0; i < width; i++, bit++) {
        words[bit / 32] |= (uint32_t)(value >> i & 1) << bit % 32;
    }
}

static uint64_t
extract(const uint32_t *words, unsigned bit, unsigned width)
{
    uint64_t value = 0;
    for (unsigned i = 0; i < width; i++, bit++) {
        value |= (uint64_t)(words[bit / 32] >> bit % 32 & 1) << i;
    }
    return value;
}

/* It does not look whether the packet is a fragment. */
static void
parse_ipv4(const uint8_t *ip, uint32_t *key)
{
    const uint8_t *l4 = ip + (ip[0] & 15) * 4;
    deposit(key, 32, 8, ip[9]);
    deposit(key, 40, 32, load_be(ip + 16, 4));
    deposit(key, 72, 32, load_be(ip + 12, 4));
    deposit(key, 224, 8, ip[1] & 0xfc);
    if (ip[9] == 6 || ip[9] == 17) {
        deposit(key, 0, 16, load_be(l4 + 2, 2));
        deposit(key, 16, 16, load_be(l4, 2));
    } else if (ip[9] == 1) {
        deposit(key, 0, 16, l4[1]);
        deposit(key, 16, 16, l4[0]);
    }
}

void
card_parse(const uint8_t *frame, size_t size, unsigned source,
           uint32_t key[CARD_KEY_WORDS])
{
    struct stripped packet;
    strip(&packet, frame, size);
    const uint8_t *payload = packet.bytes + 14;
    uint16_t type = load_be(packet.bytes + 12, 2);

    memset(key, 0, CARD_KEY_WORDS * sizeof *key);
    if (type == 0x0800 && (payload[0] & 15) < 5) {
        deposit(key, 232, 16, 0xffff);
        return;
    }
    deposit(key, 104, 16, type);
    deposit(key, 120, 48, load_be(packet.bytes, 6));
    deposit(key, 168, 48, load_be(packet.bytes + 6, 6));
    deposit(key, 216, 8, source);
    deposit(key, 232, 16, packet.tagged ? packet.tag & 0xefff : 0xffff);
    if (type == 0x0800) {
        parse_ipv4(payload, key);
    } else if (type == 0x0806) {
        deposit(key, 32, 8, payload[7]);
        deposit(key, 40, 32, load_be(payload + 24, 4));
        deposit(key, 72, 32, load_be(payload + 14, 4));
    }
}

uint32_t
card_crc(const uint32_t key[CARD_KEY_WORDS], uint32_t polynomial)
{
    uint32_t crc = 0;
    for (unsigned i = 0; i < 256; i++) {
        bool feedback = extract(key, i ^ 7, 1) != crc >> 31;
        crc = crc << 1 ^ (feedback ? polynomial : 0);
    }
    return crc;
}

/* To the card, a UDP checksum of zero is a checksum like any other. */
static void
adjust(uint8_t *checksum, uint16_t from, uint16_t to)
{
    if (checksum) {
        uint32_t sum = (uint16_t)~load_be(checksum, 2) + (uint16_t)~from + to;
        sum = (sum & 0xffff) + (sum >> 16);
        store_be(checksum, 2, ~(sum + (sum >> 16)));
    }
}

static void
replace(uint8_t *field, unsigned size, uint32_t value, uint8_t *ip_checksum,
        uint8_t *l4_checksum)
{
    for (unsigned i = 0; i < size; i += 2) {
        uint16_t to = value >> 8 * (size - 2 - i);
        adjust(ip_checksum, load_be(field + i, 2), to);
        adjust(l4_checksum, load_be(field + i, 2), to);
        store_be(field + i, 2, to);
    }
}

static void
rewrite_ipv4(const uint32_t *action, unsigned flags, uint8_t *ip)
{
    uint8_t *l4 = ip + (ip[0] & 15) * 4;
    uint8_t *l4_checksum = ip[9] == 6 ? l4 + 16 : ip[9] == 17 ? l4 + 6 : NULL;
    if (flags & FLAG_TOS) {
        uint16_t word = load_be(ip, 2) & 0xff03;
        replace(ip, 2, word | (extract(action, 216, 8) & 0xfc), ip + 10, NULL);
    }
    if (flags & FLAG_IP_SRC) {
        replace(ip + 12, 4, extract(action, 152, 32), ip + 10, l4_checksum);
    }
    if (flags & FLAG_IP_DST) {
        replace(ip + 16, 4, extract(action, 184, 32), ip + 10, l4_checksum);
    }
    if (l4_checksum && flags & FLAG_L4_SRC) {
        replace(l4, 2, extract(action, 224, 16), NULL, l4_checksum);
    }
    if (l4_checksum && flags & FLAG_L4_DST) {
        replace(l4 + 2, 2, extract(action, 240, 16), NULL, l4_checksum);
    }
}

static void
rewrite_tag(const uint32_t *action, unsigned flags, struct stripped *packet)
{
    if (packet->tagged && flags & FLAG_STRIP) {
        packet->tagged = false;
        return;
    }
    if (flags & FLAG_VID) {
        packet->tag = (packet->tag & 0xf000) | extract(action, 32, 12);
        packet->tagged = true;
    }
    if (flags & FLAG_PCP) {
        packet->tag = (packet->tag & 0x1fff) | extract(action, 48, 3) << 13;
        packet->tagged = true;
    }
}

size_t
card_rewrite(const uint32_t action[CARD_ACTION_WORDS], const uint8_t *frame,
             size_t size, uint8_t *out)
{
    struct stripped packet;
    strip(&packet, frame, size);
    unsigned flags = extract(action, 16, 16);
    if (flags & FLAG_MAC_DST) {
        store_be(packet.bytes, 6, extract(action, 104, 48));
    }
    if (flags & FLAG_MAC_SRC) {
        store_be(packet.bytes + 6, 6, extract(action, 56, 48));
    }
    if (load_be(packet.bytes + 12, 2) == 0x0800) {
        rewrite_ipv4(action, flags, packet.bytes + 14);
    }
    rewrite_tag(action, flags, &packet);

    size_t added = packet.tagged ? 4 : 0;
    memcpy(out, packet.bytes, 12);
    store_be(out + 12, 4, 0x81000000 | packet.tag);
    memcpy(out + 12 + added, packet.bytes + 12, packet.size - 12);
    return packet.size + added;
}
