/* The slicer's state, for the files of the slice layer alone.
 *
 *   slicer.c    shares come and go       tenant.c    one share's datapath
 *   seating.c   who has which numbers    rules.c     translates rules
 *   ports.c     ports and table 0        script.c    their action lists
 *   packets.c   packet-ins and -outs     deferral.c  their action sets
 *   probes.c    LLDP and BDDP            groups.c    groups
 *   admit.c     what may be named        exits.c     outputs, FLOOD and tags
 *   parts.c     shared rules and groups  quiz.c      checks made on the device
 */
#pragma once

#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/layer.h"
#include "slicing/layout.h"
#include "slicing/parts.h"
#include "slicing/seating.h"

/* Shares of one kind have the same tables. */
enum {
    TABLES_EVERYTHING,
    TABLES_BY_PORT,
    TABLES_CHECKED,
    N_TABLE_KINDS
};

struct slicer {
    struct datapath_client client;
    struct datapath *lower;
    struct seating *seating;
    struct space *spaces; /* These two are in the order of the shares. */
    VECTOR(struct tenant *) tenants;
    VECTOR(struct tenant *) by_level; /* The highest first, for writing. */
    VECTOR(struct tenant *) monitors;
    struct hmap by_number;
    struct table_capabilities
        *tables[N_TABLE_KINDS]; /* Made when first needed. */

    /* Rules that catch returning probes, in a 'struct trap' for each port. */
    struct hmap traps;
    uint16_t trap_priority;

    /* That of a tenant's port-mod, while it is with the lower datapath. */
    struct transaction *configuring;

    struct timer catch_up; /* For the tenants that are 'stale'. */
};

/* A share at work. */
struct tenant {
    struct datapath datapath;
    struct slicer *slicer;
    struct hmap_node node;
    struct share share;
    struct seat seat;
    const struct slice_config *slice; /* NULL for a backend. */
    const struct space *space;
    struct layout layout;
    uint32_t number; /* In the metadata, from 1. */
    bool monitor;
    bool has_tag;
    bool withdrawn;

    /* It has no rules in table 0. On a flattened device, where they are dear
     * and may list every VLAN, that lasts until its first rule. */
    bool asleep;

    /* Why the device cannot carry the share, or NULL. Its packets drop. */
    struct error *fault;

    rule_set rules;
    VECTOR(struct rule *) miss_rules;
    struct hmap
        holdings; /* Of the lower rules that need more than themselves. */
    size_t n_port_followers; /* Among the holdings. */
    struct parts parts;

    /* The action set waits in the metadata. Lasts until it has no rules. */
    bool defers;
    struct rule *deferral_rules;

    /* Its lower ids are 1 or more above these. */
    uint32_t first_group;
    uint32_t first_meter;
    uint32_t forced_meter; /* 0 if there is none. */
    bool forced_meter_is_set;
    struct hmap groups;
    uint64_t group_search; /* Numbers the walks over 'groups'. */

    struct rule *ingress; /* The rules in table 0 that name no port. */
    struct hmap ports;    /* Of those that it has some state for. */
    bool names_ports;     /* Some of its flowspace does. */
    bool counts_ports;    /* It counts what it receives on shared ones. */
    size_t n_deaf;        /* The ports on which it has turned receiving off. */
    size_t n_muted;       /* The ports on which it has turned sending off. */
    uint64_t ports_epoch; /* Changes with the ports that it can send to. */
    bool stale;           /* Has yet to follow a change of ports. */

    uint64_t sender_id; /* In its probes. */
    struct rate probe_rate;
};

static inline struct tenant *
tenant_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct tenant, datapath);
}

static inline struct datapath *
tenant_lower(const struct tenant *tenant)
{
    return tenant->datapath.lower;
}

/* Whether what it may send depends on the headers, and not just on the port. */
static inline bool
tenant_is_checked(const struct tenant *tenant)
{
    return tenant->space->fields != 0;
}

static inline bool
tenant_forces_queue(const struct tenant *tenant)
{
    return tenant->slice && tenant->slice->has_forced_queue;
}

/* Whether the lower datapath has any packet that fits a part of a flowspace. */
static inline bool
tenant_can_meet(const struct tenant *tenant, const struct match *match)
{
    return !tenant_lower(tenant)->capabilities.untagged_only ||
           match_tagging(match) != TAGGING_TAGGED;
}

static inline bool
port_is_flood(uint32_t port)
{
    return port == PORT_FLOOD || port == PORT_ALL;
}

/* In table 0. The rules for one port override those for all. */
static inline unsigned
ingress_priority(unsigned level, bool for_port)
{
    return 1 + 2 * level + for_port;
}

/* slicer.c */

/* The one whose number a lower packet has, or NULL. */
struct tenant *slicer_tenant_of_metadata(const struct slicer *, uint64_t);

/* tenant.c */

struct tenant *tenant_new(struct slicer *, const struct share *,
                          const struct space *, const struct seat *);

/* For a share that is as it was, in a new configuration. */
void tenant_take_share(struct tenant *, const struct share *,
                       const struct space *, const struct seat *);
struct error *tenant_start(struct tenant *, struct transaction *) MUST_USE;
void tenant_free(struct tenant *, struct transaction *);

/* Keeps the groups that it uses from being dealt to another. */
void tenant_note_groups(struct tenant *);

/* admit.c. These refuse what a tenant may not name, whatever the packet. */

struct error *admit_change(const struct tenant *, enum refusal) MUST_USE;
struct error *admit_actions(const struct tenant *, struct actions) MUST_USE;
struct error *admit_match(const struct tenant *, const struct rule *,
                          const struct match *) MUST_USE;
bool tenant_may_use_queue(const struct tenant *, uint32_t queue);

/* rules.c */

struct error *tenant_add_rule(struct datapath *, struct transaction *,
                              struct rule *) MUST_USE;
void tenant_remove_rule(struct datapath *, struct transaction *, struct rule *);

/* Each translates some rules anew, or fails and changes nothing: those that
 * list ports, that could send to 'port', and that reach the group. */
struct error *rules_follow_ports(struct tenant *, struct transaction *)
    MUST_USE;
struct error *rules_follow_muting(struct tenant *, struct transaction *,
                                  uint32_t port) MUST_USE;
struct error *rules_follow_group(struct tenant *, struct transaction *,
                                 uint32_t id) MUST_USE;

/* groups.c */

struct error *tenant_set_group(struct datapath *, struct transaction *,
                               const struct group *) MUST_USE;
void tenant_remove_group(struct datapath *, struct transaction *, uint32_t id);
struct error *groups_follow_muting(struct tenant *, struct transaction *)
    MUST_USE;

/* The lower group that is safe for any packet. */
uint32_t group_lower_id(const struct tenant *, uint32_t id);

/* Whether 'actions' lead to the group. Answers are remembered until the
 * tenant's 'group_search' changes. */
bool actions_reach_group(struct tenant *, struct actions, uint32_t id);

/* ports.c */

struct error *tenant_start_ports(struct tenant *, struct transaction *)
    MUST_USE;
void tenant_stop_ports(struct tenant *, struct transaction *);
struct error *tenant_wake(struct tenant *, struct transaction *) MUST_USE;
void tenant_sleep(struct tenant *, struct transaction *);
void tenant_withdraw_ports(struct tenant *, struct transaction *);
void slicer_port_changed(struct datapath_client *, const struct port *,
                         enum port_change);
unsigned tenant_port_config(const struct tenant *, uint32_t number);
bool tenant_is_muted(const struct tenant *, uint32_t port);
bool tenant_is_deaf(const struct tenant *, uint32_t port);
struct error *tenant_configure_port(struct datapath *, struct transaction *,
                                    const struct port_mod *) MUST_USE;
void tenant_refresh(struct datapath *, struct transaction *, unsigned what);
void tenant_get_port_counters(struct datapath *, uint32_t number,
                              struct port_counters *);
void tenant_get_queues(struct datapath *, uint32_t port, queue_vector *);

/* packets.c */

struct error *tenant_send_packet(struct datapath *, struct transaction *,
                                 const struct packet_out *) MUST_USE;
void slicer_packet_in(struct datapath_client *, const struct packet_in *);
