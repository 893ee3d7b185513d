/* What libchip-preload.so and chip-simulator say to each other, in packets on
 * the Unix socket that HALVISOR_CHIP names. */
#pragma once

#include <net/if.h>
#include <stdint.h>

#define CHIP_MAX_REQUEST 4096

enum chip_call_type {
    CHIP_NETLINK, /* The request follows. */
    CHIP_READ,
    CHIP_WRITE, /* Has no answer, as on the PCI bus. */
};

struct chip_call {
    uint32_t type;
    uint32_t address;
    uint32_t value;
    char interface[IF_NAMESIZE];
};

/* The replies to a netlink request follow. */
struct chip_answer {
    int32_t error; /* An errno. For netlink: the request is the kernel's. */
    uint32_t value;
};
