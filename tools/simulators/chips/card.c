/* The NetFPGA's registers and its two tables. */
#include "tools/simulators/chips/card_frames.h"

enum {
    N_EXACT = 32768,
    N_WILDCARD = 32,
    WATCHDOG_SECONDS = 9,

    /* Words of an exact row, and of the wildcard table's staging area. */
    ROW_PACKETS = 8,
    ROW_BYTES = 9,
    ROW_ACTION = 10,
    ROW_WORDS = 32,
    STAGED_MASK = 10,
    STAGED_KEY = 18,
    STAGED_WORDS = 26,

    /* Words of a MAC's block. */
    MAC_CONTROL = 0,
    MAC_RX_PACKETS = 2,
    MAC_RX_BYTES = 7,
    MAC_TX_PACKETS = 10,
    MAC_TX_BYTES = 12,
    MAC_WORDS = 16,

    /* Words of the lookup's block. */
    WILDCARD_MISSES = 0,
    WILDCARD_HITS,
    EXACT_MISSES,
    EXACT_HITS,
    DROPPED,
    SECONDS = 14,
    LOOKUP_WORDS,
};

#define RX_STOPPED 0x16
#define TX_STOPPED 0x0d

struct card {
    struct chip chip;
    uint32_t identity[16];
    uint32_t macs[4][MAC_WORDS];
    uint32_t lookup[LOOKUP_WORDS];
    uint32_t
        watchdog[2]; /* Whether it is on, and the seconds without access. */
    uint32_t staging[STAGED_WORDS];
    uint32_t wildcard[N_WILDCARD][STAGED_WORDS];
    uint32_t bytes[N_WILDCARD], packets[N_WILDCARD], last_hit[N_WILDCARD];
    uint32_t exact[N_EXACT * ROW_WORDS];
};

static struct card *
card_of(struct chip *chip)
{
    return CONTAINER_OF(chip, struct card, chip);
}

static const uint32_t *
look_up_exact(struct card *card, const uint32_t *key, size_t size)
{
    static const uint32_t polynomials[] = {0x04c11db7, 0x1edc6f41};
    for (size_t i = 0; i < ARRAY_SIZE(polynomials); i++) {
        uint32_t *row =
            &card->exact[card_crc(key, polynomials[i]) % N_EXACT * ROW_WORDS];
        if (!memcmp(row, key, 7 * sizeof *key) &&
            row[7] == (key[7] | 0x80000000)) {
            row[ROW_PACKETS] =
                ((row[ROW_PACKETS] + card->chip.weight) & low_bits(25)) |
                card->lookup[SECONDS] << 25;
            row[ROW_BYTES] += size * card->chip.weight;
            return row + ROW_ACTION;
        }
    }
    return NULL;
}

static const uint32_t *
look_up_wildcard(struct card *card, const uint32_t *key, size_t size)
{
    for (unsigned i = 0; i < N_WILDCARD; i++) {
        const uint32_t *row = card->wildcard[i];
        uint32_t differs = 0;
        for (unsigned w = 0; w < CARD_KEY_WORDS; w++) {
            differs |= (key[w] ^ row[STAGED_KEY + w]) & ~row[STAGED_MASK + w];
        }
        if (!differs) {
            card->packets[i] += card->chip.weight;
            card->bytes[i] += size * card->chip.weight;
            card->last_hit[i] = card->lookup[SECONDS];
            return row;
        }
    }
    return NULL;
}

static void
transmit(struct card *card, unsigned queue, const uint8_t *frame, size_t size)
{
    uint32_t *mac = card->macs[queue / 2];
    if (queue % 2 == 0) {
        if (mac[MAC_CONTROL] & TX_STOPPED) {
            return;
        }
        mac[MAC_TX_PACKETS] += card->chip.weight;
        mac[MAC_TX_BYTES] += size * card->chip.weight;
    }
    card->chip.emit(&card->chip, queue % 2 ? CHIP_HOST : CHIP_WIRE, queue / 2,
                    frame, size);
}

/* Frames from the host pass through the tables like any other. */
static void
receive(struct chip *chip, enum chip_side side, unsigned port,
        const uint8_t *frame, size_t size)
{
    struct card *card = card_of(chip);
    if (side == CHIP_WIRE) {
        if (card->macs[port][MAC_CONTROL] & RX_STOPPED) {
            return;
        }
        card->macs[port][MAC_RX_PACKETS] += chip->weight;
        card->macs[port][MAC_RX_BYTES] += size * chip->weight;
    }

    unsigned source = 2 * port + (side == CHIP_HOST);
    uint32_t key[CARD_KEY_WORDS];
    card_parse(frame, size, source, key);
    const uint32_t *action = look_up_exact(card, key, size);
    card->lookup[action ? EXACT_HITS : EXACT_MISSES]++;
    if (!action) {
        action = look_up_wildcard(card, key, size);
        card->lookup[action ? WILDCARD_HITS : WILDCARD_MISSES]++;
    }
    if (!action || !(action[0] & 0xff)) {
        card->lookup[DROPPED + source]++;
        return;
    }

    uint8_t out[CHIP_MAX_FRAME + 4];
    size = card_rewrite(action, frame, size, out);
    for (unsigned queue = 0; queue < 8; queue++) {
        if (action[0] & BIT(queue)) {
            transmit(card, queue, out, size);
        }
    }
}

static void
wipe(struct card *card)
{
    memset(card->wildcard, 0, sizeof card->wildcard);
    memset(card->exact, 0, sizeof card->exact);
}

/* The register at 'address', of those that simply hold a word. */
static uint32_t *
find_register(struct card *card, uint32_t address, bool writing)
{
    const struct {
        uint32_t base;
        bool writable;
        uint32_t *words;
        size_t size;
    } blocks[] = {
        {0x1000000, true, card->exact, sizeof card->exact},
        {0x0400000, false, card->identity, sizeof card->identity},
        {0x0600000, !(address & 0xff), card->macs[0], sizeof *card->macs},
        {0x0640000, !(address & 0xff), card->macs[1], sizeof *card->macs},
        {0x0680000, !(address & 0xff), card->macs[2], sizeof *card->macs},
        {0x06c0000, !(address & 0xff), card->macs[3], sizeof *card->macs},
        {0x2000000, false, card->lookup, sizeof card->lookup},
        {0x2000400, true, card->watchdog, sizeof card->watchdog},
        {0x2001000, true, card->staging, sizeof card->staging},
        {0x2001070, true, card->bytes, sizeof card->bytes},
        {0x20010f0, true, card->packets, sizeof card->packets},
        {0x2001178, true, card->last_hit, sizeof card->last_hit},
    };
    card->watchdog[1] = 0;
    for (size_t i = 0; i < ARRAY_SIZE(blocks); i++) {
        if (address % 4 == 0 && address - blocks[i].base < blocks[i].size &&
            (blocks[i].writable || !writing)) {
            return blocks[i].words + (address - blocks[i].base) / 4;
        }
    }
    return NULL;
}

static bool
read_register(struct chip *chip, uint32_t address, uint32_t *value)
{
    uint32_t *word = find_register(card_of(chip), address, false);
    if (!word) {
        return false;
    }
    *value = *word;
    if (address >> 24 == 1 && address / 4 % ROW_WORDS == ROW_PACKETS) {
        *word &= 0xff000000;
    } else if (address >> 24 == 1 && address / 4 % ROW_WORDS == ROW_BYTES) {
        *word = 0;
    }
    return true;
}

static bool
write_register(struct chip *chip, uint32_t address, uint32_t value)
{
    struct card *card = card_of(chip);
    uint32_t *word = find_register(card, address, true);
    if (word) {
        *word = value;
    } else if (address == 0x2001068 && value < N_WILDCARD) {
        memcpy(card->staging, card->wildcard[value], sizeof card->staging);
    } else if (address == 0x200106c && value < N_WILDCARD) {
        memcpy(card->wildcard[value], card->staging, sizeof card->staging);
    } else if (address == 0x008 && value & 0x100) {
        wipe(card);
        memset(card->macs, 0, sizeof card->macs);
        memset(card->lookup, 0, sizeof card->lookup);
        card->watchdog[0] = 0;
    } else {
        return false;
    }
    return true;
}

void
card_wait(struct chip *chip, unsigned seconds)
{
    struct card *card = card_of(chip);
    card->lookup[SECONDS] += seconds;
    card->watchdog[1] += seconds;
    if (card->watchdog[0] & 1 && card->watchdog[1] >= WATCHDOG_SECONDS) {
        wipe(card);
    }
}

static void
destroy(struct chip *chip)
{
    free(card_of(chip));
}

struct chip *
card_new(void)
{
    static const uint32_t signature[] = {0x5e461ffe, 0x439725c9, 0x279a22a1,
                                         0x855f6c53};
    static const char project[16] = "openflow_switch";

    struct card *card = xzalloc(sizeof *card);
    card->chip = (struct chip){.weight = 1,
                               .receive = receive,
                               .read = read_register,
                               .write = write_register,
                               .destroy = destroy};
    memcpy(card->identity, signature, sizeof signature);
    card->identity[5] = 0x010004;
    for (size_t i = 0; i < sizeof project / 4; i++) {
        card->identity[7 + i] = load_be(project + 4 * i, 4);
    }
    return &card->chip;
}
