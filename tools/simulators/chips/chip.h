/* Models of switching chips. Each is told what to do only as its real
 * counterpart is, by netlink messages or register writes, and forwards frames
 * by that alone. They share no code with the drivers or with core/flow.
 *
 * A model is for one thread at a time. */
#pragma once

#include <linux/netlink.h>
#include <net/if.h>

#include "core/base/buffer.h"

#define CHIP_MAX_PORTS 8
#define CHIP_MAX_FRAME 2048

/* Each port has a cable, and a network interface on the host. */
enum chip_side {
    CHIP_WIRE,
    CHIP_HOST,
};

struct chip_port {
    char name[IF_NAMESIZE];
    int ifindex;
};

struct chip {
    /* The owner sets these. */
    struct chip_port ports[CHIP_MAX_PORTS];
    unsigned n_ports;
    void (*emit)(struct chip *, enum chip_side, unsigned port,
                 const uint8_t *frame, size_t size);
    uint32_t weight; /* Each frame counts as so many, to overflow counters. */

    void (*receive)(struct chip *, enum chip_side, unsigned port,
                    const uint8_t *frame, size_t size);

    /* Appends the answer to a routing netlink request. Returns false if the
     * request is none of the model's business. May be NULL. */
    bool (*netlink)(struct chip *, const struct nlmsghdr *, struct buffer *);

    /* These return false for an address with no such register. May be NULL. */
    bool (*read)(struct chip *, uint32_t address, uint32_t *value);
    bool (*write)(struct chip *, uint32_t address, uint32_t value);

    void (*destroy)(struct chip *);
};

/* The switch of the NXP T1040 under Linux, with room for so many IS2 rules. */
struct chip *seville_new(unsigned tcam_size);

/* A NetFPGA-1G with the OpenFlow switch design 1.0.4. */
struct chip *card_new(void);

/* Lets time pass for the card's watchdog and its "last hit" fields. */
void card_wait(struct chip *, unsigned seconds);
