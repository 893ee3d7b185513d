/* The driver API of halvisor-agent: all that a driver needs to include.
 *
 * A driver is a shared object that exports one 'struct hv_driver' named
 * halvisor_driver. It may move frames (a port driver), and it may forward in
 * hardware (table drivers). The agent holds every rule in software, decides
 * which go to which table, and keeps the time-outs. A driver needs to know
 * nothing of OpenFlow's messages or of other rules.
 *
 * Threads. The calls marked "loop" come from the agent's main thread and must
 * not block. Those marked "worker" come from another, one at a time, and may
 * take as long as the hardware does. A loop call may run during a worker call.
 * The host's callbacks are for any thread.
 *
 * Arguments are borrowed for the call. Numbers are in host byte order, and the
 * bytes of a field in network order. */
#ifndef HALVISOR_DRIVER_H
#define HALVISOR_DRIVER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A new minor version only adds constants, and members at the end of structs
 * that are not in arrays. An agent loads any driver of its own major version
 * whose minor version is no newer than its own. */
#define HV_API_MAJOR 1
#define HV_API_MINOR 0

enum hv_status {
    HV_OK,
    HV_FULL,          /* No room for this entry now; another may fit. */
    HV_UNFIT_MATCH,   /* The table would take other packets than it says. */
    HV_UNFIT_ACTIONS, /* The match fits, but the actions do not. */
    HV_FAILED,        /* The hardware or the system did not do it. */
};

/* Says why a call did not return HV_OK. It starts as all zeros. */
struct hv_reason {
    char text[160];

    /* With HV_UNFIT_MATCH: fields without which the match might fit. */
    uint64_t fields;
};

/* Entries. */

/* Fields have their numbers in OpenFlow 1.3's OXM, and their sizes and
 * meanings. A set of fields has HV_BIT() of each. */
#define HV_BIT(N) ((uint64_t)1 << (N))

enum hv_field {
    HV_IN_PORT = 0,
    HV_ETH_DST = 3,
    HV_ETH_SRC,
    HV_ETH_TYPE, /* What follows all VLAN tags. */
    HV_VLAN_VID, /* Has HV_VLAN_PRESENT if there is a tag, and else is 0. */
    HV_VLAN_PCP,
    HV_IP_DSCP,
    HV_IP_ECN,
    HV_IP_PROTO,
    HV_IPV4_SRC,
    HV_IPV4_DST,
    HV_TCP_SRC,
    HV_TCP_DST,
    HV_UDP_SRC,
    HV_UDP_DST,
    HV_SCTP_SRC,
    HV_SCTP_DST,
    HV_ICMPV4_TYPE,
    HV_ICMPV4_CODE,
    HV_ARP_OP,
    HV_ARP_SPA,
    HV_ARP_TPA,
    HV_ARP_SHA,
    HV_ARP_THA,
    HV_IPV6_SRC,
    HV_IPV6_DST,
    HV_IPV6_FLABEL,
    HV_ICMPV6_TYPE,
    HV_ICMPV6_CODE,
    HV_IPV6_ND_TARGET,
    HV_IPV6_ND_SLL,
    HV_IPV6_ND_TLL,
    HV_MPLS_LABEL,
    HV_MPLS_TC,
    HV_MPLS_BOS,
    HV_PBB_ISID,
};

#define HV_VLAN_PRESENT 0x1000
#define HV_FIELD_SIZE 16

/* A packet matches if its field, under 'mask', is 'value'. */
struct hv_term {
    uint32_t field; /* enum hv_field */
    uint32_t size;  /* The bytes of 'value' and 'mask' that count. */
    uint8_t value[HV_FIELD_SIZE];
    uint8_t mask[HV_FIELD_SIZE];
};

/* As in OpenFlow 1.3. Each names the members of 'struct hv_action' it uses.
 * A frame whose TTL would run out is trapped, and goes to no port. */
enum hv_action_type {
    HV_OUTPUT,    /* number: a port; see 'struct hv_entry' */
    HV_SET_FIELD, /* number: the field; value */
    HV_PUSH_VLAN, /* number: the EtherType */
    HV_POP_VLAN,
    HV_PUSH_MPLS, /* number: the EtherType */
    HV_POP_MPLS,  /* number: the EtherType */
    HV_DEC_IP_TTL,
    HV_DEC_MPLS_TTL,
};

struct hv_action {
    uint32_t type; /* enum hv_action_type */
    uint32_t number;
    uint8_t value[HV_FIELD_SIZE];
};

struct hv_entry {
    uint64_t id; /* Not 0, and never used again. */

    /* Of two entries in one table that take a packet, the higher wins. Two that
     * could both take it never have the same. A table without priorities is
     * never given two such entries. */
    uint32_t priority;

    /* By ascending field. Each field's prerequisites are among them. */
    const struct hv_term *terms;
    size_t n_terms;

    /* A trap hands the frame to the agent unchanged, and has no actions. Any
     * other entry without actions drops it. A device may trap a frame that it
     * cannot judge, and then counts it for no forwarding entry. A trap may
     * take more than its match, and what it counts is ignored.
     *
     * An entry that does not match HV_IN_PORT never sends a frame back where it
     * came from. One that does lists its outputs exactly, so it may. */
    bool traps;
    const struct hv_action *actions;
    size_t n_actions;
};

/* Since the entry was inserted, without the frames' check sequences. */
struct hv_counts {
    uint64_t packets;
    uint64_t bytes;
};

/* Tables. */

enum hv_table_kind {
    HV_TABLE_MAC,      /* Looks up an address, and has no priorities. */
    HV_TABLE_EXACT,    /* Looks up whole headers, and has no priorities. */
    HV_TABLE_ACL,      /* Ordered, and good for little but forwarding. */
    HV_TABLE_WILDCARD, /* Ordered, with any mask. */
};

enum hv_table_flags {
    HV_COUNTS_PACKETS = 1 << 0,
    HV_COUNTS_BYTES = 1 << 1,
};

/* The sets say what the table can do at best. No entry that is beyond them
 * gets to a call, and of the others 'check' has the last word.
 * Each call gets the table, so a driver may embed it in a struct of its own. */
struct hv_table {
    const char *name;
    uint32_t kind;     /* enum hv_table_kind */
    uint32_t flags;    /* enum hv_table_flags */
    uint32_t capacity; /* In slots. An estimate: 'insert' may say HV_FULL. */
    uint32_t poll_ms;  /* Counts must be read this often; 0 if they keep. */
    uint64_t match_fields;
    uint64_t maskable_fields;
    uint64_t actions; /* HV_BIT() of each action type. */
    uint64_t set_fields;

    /* Loop. Whether the table can do just what the entry says, and in how many
     * slots. The answer depends on the entry alone, and not on its id or
     * priority or on what the table holds. */
    enum hv_status (*check)(const struct hv_table *, const struct hv_entry *,
                            uint32_t *slots, struct hv_reason *);

    /* Worker. The entry has passed 'check'. A failure leaves none of it.
     * Neither this nor 'remove' may disturb what other entries take. */
    enum hv_status (*insert)(struct hv_table *, const struct hv_entry *,
                             struct hv_reason *);

    /* Worker. Yields the entry's final counts. An entry that the hardware has
     * lost is removed with HV_OK. */
    enum hv_status (*remove)(struct hv_table *, uint64_t id, struct hv_counts *,
                             struct hv_reason *);

    /* Worker. Yields the counts of 'n' entries. NULL if it counts nothing. */
    enum hv_status (*read)(struct hv_table *, const uint64_t *ids, size_t n,
                           struct hv_counts *, struct hv_reason *);

    /* Worker. Removes all entries, at once or from the lowest priority up. It
     * is the agent's way out of a failed 'remove', and is tried until it works.
     */
    enum hv_status (*clear)(struct hv_table *, struct hv_reason *);
};

/* Ports. */

struct hv_port {
    uint32_t number;  /* OpenFlow's. */
    const char *name; /* The device's, as the configuration gives it. */
};

struct hv_port_state {
    uint8_t address[6];
    bool enabled;
    bool link_up;
    uint32_t speed_kbps; /* 0 if unknown. */
};

#define HV_UNKNOWN UINT64_MAX

/* All traffic on the wire, whoever forwarded it. Each may be HV_UNKNOWN. */
struct hv_port_counts {
    uint64_t rx_packets, rx_bytes, rx_dropped, rx_errors;
    uint64_t tx_packets, tx_bytes, tx_dropped, tx_errors;
};

/* All are loop calls. Without 'send', the ports are Linux network interfaces:
 * the agent moves their frames itself, and stands in for any other call that
 * is NULL. With it, all are needed. */
struct hv_port_driver {
    enum hv_status (*send)(void *device, uint32_t port, const uint8_t *frame,
                           size_t size);
    enum hv_status (*get_state)(void *device, uint32_t port,
                                struct hv_port_state *, struct hv_reason *);
    enum hv_status (*enable)(void *device, uint32_t port, bool enabled,
                             struct hv_reason *);
    enum hv_status (*read)(void *device, uint32_t port, struct hv_port_counts *,
                           struct hv_reason *);
};

/* The agent, as a driver sees it. */

enum hv_log_level {
    HV_LOG_DEBUG,
    HV_LOG_INFO,
    HV_LOG_WARNING,
    HV_LOG_ERROR,
};

/* Valid until 'close' returns. */
struct hv_host {
    uint32_t api_minor;
    const struct hv_port *ports;
    size_t n_ports;

    /* A member of the backend's "options", as text; NULL if there is none. */
    const char *(*option)(const struct hv_host *, const char *name);

    void (*log)(const struct hv_host *, enum hv_log_level, const char *text);

    /* A frame that was trapped or that no table took, as it arrived. The agent
     * drops what it has no room for. */
    void (*packet_in)(const struct hv_host *, uint32_t port,
                      const uint8_t *frame, size_t size);

    /* 'get_state' would now answer otherwise. */
    void (*port_changed)(const struct hv_host *, uint32_t port);

    /* The hardware has lost an entry, or with an 'id' of 0 all of the table's.
     * The agent still calls 'remove' for each. */
    void (*entry_deleted)(const struct hv_host *, const struct hv_table *,
                          uint64_t id);
};

/* What 'open' yields. It starts as all zeros, and the driver owns it all. */
struct hv_device {
    void *device;
    const struct hv_port_driver *ports; /* May be NULL. */

    /* A frame goes by the first table that has an entry for it, and to the
     * agent if none has. Frames that the agent sends pass through none. There
     * are at most 16. */
    struct hv_table *const *tables;
    size_t n_tables;
};

struct hv_driver {
    uint32_t api_major; /* HV_API_MAJOR */
    uint32_t api_minor; /* HV_API_MINOR */
    const char *name;
    const char *const *options; /* Their names, up to a NULL. May be NULL. */

    /* These may block. 'open' leaves every table empty. 'close' comes after all
     * other calls have returned, and the host may not be called after it. */
    enum hv_status (*open)(const struct hv_host *, struct hv_device *,
                           struct hv_reason *);
    void (*close)(void *device);
};

/* The driver defines this. */
extern __attribute__((visibility("default")))
const struct hv_driver halvisor_driver;

#define HV_DRIVER_SYMBOL "halvisor_driver"

#ifdef __cplusplus
}
#endif

#endif
