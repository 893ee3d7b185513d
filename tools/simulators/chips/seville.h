/* The T1040's switch, and the part of Linux that drives it.
 *
 * Of tc's chains it has the first, which is lookup 0 of the IS2 table, and of
 * bridges one that is unaware of VLANs. It refuses the rest in so many words.
 */
#pragma once

#include <linux/rtnetlink.h>

#include "core/base/vector.h"
#include "tools/simulators/chips/chip.h"

#define SEVILLE_MAC_ROWS 2048
#define SEVILLE_MAC_BUCKETS 4

struct ternary {
    uint64_t value, mask;
};

enum is2_type {
    IS2_ANY,
    IS2_ETYPE,
    IS2_IPV4,
    IS2_IPV6,
    IS2_OTHER, /* ARP, OAM, LLC and SNAP, for which tc has no keys. */
};

/* A rule as it reaches the TCAM. */
struct is2_rule {
    enum is2_type type;
    struct ternary vid, pcp;
    struct ternary dst_mac, src_mac, ether_type;
    struct ternary protocol, src_ip, dst_ip, src_port, dst_port;

    bool replaces_ports; /* With 'port_mask'. */
    uint8_t port_mask;
    uint8_t mirror_mask;
    bool copies_to_cpu;
};

struct seville_filter {
    uint8_t ports;
    uint32_t info; /* The preference and protocol, as in 'struct tcmsg'. */
    uint32_t handle;
    struct buffer options; /* As they were given. */
    struct is2_rule rule;
    uint32_t hits;    /* The chip's counter. */
    uint64_t packets; /* The kernel's. */
};

struct seville_port {
    bool has_qdisc;
    uint32_t block; /* If it is shared. */
    bool mac_mode;
    bool bridged;
    bool learns, floods_unicast, floods_multicast, floods_broadcast;
};

struct seville_station {
    uint64_t address;
    unsigned port;
    bool locked;
    bool in_chip;
};

struct seville {
    struct chip chip;
    struct seville_port ports[CHIP_MAX_PORTS];

    /* In the order of the TCAM, which has no room for those past its size. */
    VECTOR(struct seville_filter) filters;
    unsigned tcam_size;
    bool last_hit; /* Whether a filter took the last frame. */

    struct {
        int ifindex; /* 0 if there is none. */
        char name[IF_NAMESIZE];
        char alias[64];
        bool up;
    } bridge;
    VECTOR(struct seville_station) stations;
};

/* The kernel's answer: a negative errno, perhaps with words. */
struct verdict {
    int error;
    const char *text;
};

#define ACCEPTED ((struct verdict){0})
#define REFUSED(ERRNO, TEXT) ((struct verdict){-(ERRNO), TEXT})

/* seville.c */
struct seville_station *seville_find_station(struct seville *,
                                             uint64_t address);
void seville_add_station(struct seville *, uint64_t address, unsigned port,
                         bool locked);

/* seville_netlink.c */
bool seville_netlink(struct chip *, const struct nlmsghdr *, struct buffer *);
int seville_port_index(const struct seville *, int ifindex); /* Or -1. */

/* Sorts attributes by their type, which is at most 'max'. */
void seville_parse(const void *data, size_t size, const struct nlattr **table,
                   unsigned max);
void seville_parse_nested(const struct nlattr *, const struct nlattr **table,
                          unsigned max);

/* Starts a reply to 'request' in 'space'. */
#define SEVILLE_REPLY_SIZE 8192
struct nlmsghdr *seville_reply(void *space, const struct nlmsghdr *request,
                               uint16_t type);

/* seville_flower.c */
struct verdict seville_translate(const struct seville *, uint16_t protocol,
                                 const struct nlattr *options,
                                 struct is2_rule *);

/* seville_tc.c and seville_bridge.c. These return false for a request that is
 * not about the switch. */
bool seville_tc(struct seville *, const struct nlmsghdr *, struct buffer *,
                struct verdict *);
bool seville_link(struct seville *, const struct nlmsghdr *, struct buffer *,
                  struct verdict *);
bool seville_neighbor(struct seville *, const struct nlmsghdr *,
                      struct verdict *);
