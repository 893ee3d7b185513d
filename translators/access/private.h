/* What the files of the access layer share. docs/access.md has the design.
 *
 *   access.c          the datapath: capabilities, creation and destruction
 *   tails.c           ports, and lower table 0, which admits their frames
 *   branches.c        the ports of switches behind tails
 *   diversions.c      the network's own traffic
 *   rules.c           which rules are in force, and which a change affects
 *   entries.c         a rule becomes an entry for each kind of ingress
 *   outputs.c         outputs become tags, trunk outputs and shared groups
 *   upper_groups.c    the client's groups, and what each becomes for an ingress
 *   lower_groups.c    the groups below, shared by content
 *   packets.c         packet-in and packet-out */
#pragma once

#include "core/base/idmap.h"
#include "core/base/list.h"
#include "core/base/timer.h"
#include "core/flow/layer.h"
#include "core/flow/numbering.h"
#include "translators/access/access.h"
#include "translators/access/vlan_set.h"

/* The layer's own metadata, which lies above the client's. */
enum {
    MARK_VLAN = VLAN_ID_MASK, /* The sender's, if that is a tail. */
    MARK_TRUNK = 1 << 12,
    MARK_GROUP_IN_SET = 1 << 13, /* The action set has a client's group. */
    MARK_BITS = 14,
    MARK_BRANCH = 1 << 14, /* One more, where tails may have branches. */
};

enum {
    /* The most tails in one group. Open vSwitch enters no further group once a
     * packet has 64 kB of datapath actions, which is after 3,276 tails, so the
     * last group of a full flood must reach the rest by itself. */
    MAX_BLOCK_SIZE = N_VLANS / 4,

    /* Actions and buckets in one entry or group: 48 kB on the wire. */
    MAX_PARTS = 3 * MAX_BLOCK_SIZE,
};

struct tail {
    struct id_node node; /* By port number. */
    struct tail_spec spec;
    uint8_t config;
    bool leaving;
    int64_t added_at;
    struct origin *received;
    struct rule *admission; /* In lower table 0, while it may send. */

    VECTOR(struct tail *) branches;
    struct rule *blockade; /* Drops what none of the branches admits. */

    /* For a branch, whose 'spec.vlan' is only its name within this layer. */
    struct tail *stem;
    uint16_t tag;
    struct origin *sent;
    action_vector exits; /* Groups, by the number of tags at the ingress. */
};

/* A run of outputs that can go in any order, and name no tail twice. */
struct fanout {
    size_t start, end; /* Its place in the action list. */
    struct vlan_set tails;
    action_vector others; /* To uplinks, the controller and PORT_IN_PORT. */
};

typedef VECTOR(struct fanout) fanout_vector;

/* An output or a group below, with the transport tag that it needs. */
struct target {
    struct action action;
    bool tagged;
    uint16_t vlan; /* 0 if the group sets it. */
};

struct access {
    struct datapath datapath;
    struct datapath_client client;
    const struct access_config *config;
    struct table_capabilities *tables;
    bool has_groups;
    uint8_t first_table; /* Below, of the client's. */

    struct hmap tails;
    struct tail *tail_by_vlan[N_VLANS];
    struct vlan_set present;
    struct vlan_set reachable; /* Present, and not configured to get nothing. */
    struct rule *uplink_admissions;
    struct rule *branch_defaults;
    struct number_space branch_names; /* Hints, by port number. */
    struct access_observer *observer;
    struct access_manager *manager;

    struct hmap positions;
    rule_set rules; /* Those in force. */
    const struct rule *miss_rules[TABLE_MAX + 1];
    VECTOR(struct origin *) evicted; /* Not told yet. */
    struct timer eviction_timer;

    /* Packets enter this table, and all before, with an empty action set. It
     * only ever falls. */
    unsigned last_clean_table;

    struct hmap upper_groups;
    struct hmap watches; /* Those groups, by each port that a bucket watches. */
    struct hmap lower_groups_by_id;
    struct hmap lower_groups_by_content;
    struct list blocks;
    struct list unused_groups;

    /* Kept for their memory only. */
    fanout_vector fanouts;
    VECTOR(struct target) targets;
    action_vector apply, write;
};

static inline struct access *
access_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct access, datapath);
}

/* Where the packets of one entry come from. */
struct ingress {
    bool trunk;
    uint16_t vlan; /* 0 for uplinks, or for any tails that no output names. */
    bool branch;
};

static inline unsigned
ingress_tags(struct ingress ingress)
{
    return ingress.trunk + ingress.branch;
}

/* The work of turning one rule into entries. */
struct derivation {
    struct access *access;
    struct transaction *transaction;
    struct vlan_set named; /* The tails that an output names. */
    struct ingress ingress;
    size_t n_parts; /* Actions and buckets made so far. */
    unsigned depth; /* Of the client's groups. */
    VECTOR(struct upper_group *) surveyed;
};

/* tails.c */

bool is_uplink(const struct access *, uint32_t port);
struct tail *find_tail(const struct access *, uint32_t port);
bool tail_is_live(const struct tail *);

/* As access_add_tails(). With a 'stem', they are branches that have 'tags'. */
struct error *tails_add(struct access *, const struct tail_spec *, size_t n,
                        struct tail *stem, const uint16_t *tags) MUST_USE;

/* The part of that which makes them, and adds them to 'touched'. */
struct error *tails_make(struct access *, struct transaction *,
                         const struct tail_spec *, size_t n, struct tail *stem,
                         const uint16_t *tags, struct vlan_set *touched)
    MUST_USE;

/* Notes that what reaches the tail, or its branches, has changed. */
void tail_touch(const struct tail *, struct vlan_set *touched);

/* These follow a change to the tail: in the layer's sets, and in its port. */
void tail_index(struct access *, const struct tail *);
void tail_publish(struct access *, const struct tail *);

struct error *tail_admit(struct access *, struct transaction *, struct tail *)
    MUST_USE;
void tails_restore_blocks(struct access *, struct transaction *,
                          const struct vlan_set *touched);

struct error *ports_start(struct access *, struct transaction *) MUST_USE;
void ports_stop(struct access *, struct transaction *);
void ports_follow_lower(struct datapath_client *, const struct port *,
                        enum port_change);

/* requests.c */

struct error *ports_configure(struct datapath *, struct transaction *,
                              const struct port_mod *);
void ports_refresh(struct datapath *, struct transaction *, unsigned what);
void ports_get_counters(struct datapath *, uint32_t port,
                        struct port_counters *);
void ports_get_queues(struct datapath *, uint32_t port, queue_vector *);

/* branches.c */

enum {
    BRANCH_TABLE = 1
};

/* The tables that sort the trunk's frames by their second tag. */
unsigned branches_count_tables(const struct access_config *);
struct error *branches_start(struct access *, struct transaction *) MUST_USE;

/* The groups that the second leaves unused last until the next sweep. */
struct error *branch_attach(struct access *, struct transaction *,
                            struct tail *branch) MUST_USE;
void branch_detach(struct access *, struct transaction *, struct tail *branch);

/* Turns the admission of a tail into that of a branch. */
void branch_admit(const struct access *, const struct tail *branch,
                  struct rule_spec *);

/* diversions.c */

void diversions_receive(struct access *, const struct packet_in *);

/* rules.c */

typedef VECTOR(struct rule *) rule_vector;

struct error *rules_add(struct datapath *, struct transaction *, struct rule *);
void rules_remove(struct datapath *, struct transaction *, struct rule *);

/* Appends the rules whose entries may depend on the tails in 'touched'. */
void rules_find_touched(const struct access *, const struct vlan_set *touched,
                        rule_vector *);

/* For changes that cannot be refused. 'predecessor' may have to give way. The
 * owner of an evicted rule is told from the loop, or by the second call. */
void rules_derive_or_evict(struct access *, struct transaction *, struct rule *,
                           struct rule *predecessor);
void rules_report_evictions(struct timer *eviction_timer);

/* entries.c */

/* Derives the rules anew, or fails and changes nothing. */
struct error *entries_derive(struct access *, struct transaction *,
                             struct rule *const *, size_t n) MUST_USE;

/* Takes a rule's entries away. */
void entries_withdraw(struct access *, struct transaction *, struct rule *);

/* Accounts for actions or buckets, and refuses a runaway expansion. */
struct error *derivation_spend(struct derivation *, size_t n_parts) MUST_USE;

/* outputs.c */

/* Buckets under construction. All zeros has none. */
struct bucket_list {
    VECTOR(struct bucket) buckets; /* Their actions have a count only. */
    action_vector actions;
};

/* Takes the actions that were appended to the list from 'start' on. */
void bucket_list_close(struct bucket_list *, struct bucket, size_t start);
void bucket_list_free(struct bucket_list *);

static inline struct bucket
plain_bucket(void)
{
    return (struct bucket){.watch_port = PORT_ANY, .watch_group = GROUP_ANY};
}

/* Adds the tails that the outputs among 'actions' name to 'named'. */
void outputs_survey(struct derivation *, struct actions);

void fanouts_find(const struct access *, struct actions, fanout_vector *);
void fanouts_clear(fanout_vector *);

/* These append what a fanout is for the present ingress. The first may leave
 * the transport tag on, and then sets '*tagged'. The second leaves the packet
 * as it was. */
struct error *fanout_to_list(struct derivation *, const struct fanout *,
                             action_vector *, bool *tagged) MUST_USE;
struct error *fanout_to_group(struct derivation *, const struct fanout *,
                              action_vector *) MUST_USE;
struct error *fanout_to_buckets(struct derivation *, const struct fanout *,
                                struct bucket_list *) MUST_USE;

/* How an output may be written into an action set. */
enum set_freedom {
    SET_NEEDS_GROUP, /* It must replace a group that may be there. */
    SET_TAKES_OUTPUT,
    SET_TAKES_TAG, /* Nothing else in the set pushes or sets a tag. */
};

struct error *output_to_set(struct derivation *, const struct action *output,
                            enum set_freedom, action_vector *) MUST_USE;

static inline struct action
output_to_trunk(const struct access *access, bool from_trunk)
{
    return action_output(from_trunk ? PORT_IN_PORT : access->config->trunk);
}

/* How a packet that came in with 'n_tags' of ours reaches a tail. */
static inline struct target
target_of_tail(const struct access *access, uint16_t vlan, unsigned n_tags)
{
    const struct tail *tail = access->tail_by_vlan[vlan];
    return tail->stem
               ? (struct target){tail->exits.items[n_tags], true, tail->tag}
               : (struct target){output_to_trunk(access, n_tags), true, vlan};
}

static inline struct action
set_transport_vlan(uint16_t vlan)
{
    return action_set_field(FIELD_VLAN_VID, VLAN_PRESENT | vlan);
}

static inline bool
action_sets_vlan(const struct action *action)
{
    return action->type == ACTION_SET_FIELD &&
           (action->field == FIELD_VLAN_VID || action->field == FIELD_VLAN_PCP);
}

/* upper_groups.c */

struct error *upper_groups_set(struct datapath *, struct transaction *,
                               const struct group *);
void upper_groups_remove(struct datapath *, struct transaction *, uint32_t id);

/* Whether a bucket watches the port. It may rarely say so in error. */
bool upper_groups_may_watch(const struct access *, uint32_t port);

/* Notes that 'rule' has started or stopped using its groups. */
void upper_groups_link(struct access *, struct rule *, bool uses);

/* A derivation surveys the groups that its actions name, then translates them
 * for one ingress after another, and at last forgets them. */
struct error *upper_groups_survey(struct derivation *, struct actions) MUST_USE;
struct error *upper_groups_translate(struct derivation *, uint32_t id,
                                     uint32_t *lower_id) MUST_USE;
void upper_groups_forget(struct derivation *);

/* lower_groups.c */

/* These find or make a group, which lasts until the next sweep unless something
 * uses it by then. The first takes all but the buckets from 'model', whose id
 * only tells it from others. The second sends a tagged packet to those tails of
 * 'block' that are in 'tails' and are reachable. */
struct error *lower_groups_get(struct derivation *, const struct group *model,
                               struct bucket_list *, uint32_t *id) MUST_USE;
struct error *lower_groups_get_block(struct derivation *,
                                     const struct vlan_set *tails, struct block,
                                     uint32_t *id) MUST_USE;

/* Counts one use more or less of each group that 'actions' name. */
void lower_groups_use(struct access *, struct actions, bool uses);
void lower_groups_sweep(struct access *, struct transaction *);

/* Rewrites the blocks after a change in which of 'touched' are reachable. */
struct error *lower_groups_update_blocks(struct access *, struct transaction *,
                                         const struct vlan_set *touched)
    MUST_USE;

/* The same in every process, unlike hash_bytes(). */
uint32_t stable_hash(const void *data, size_t size, uint32_t basis);

/* packets.c */

void packets_receive(struct datapath_client *, const struct packet_in *);
struct error *packets_send(struct datapath *, struct transaction *,
                           const struct packet_out *);
