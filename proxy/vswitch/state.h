/* The state of a virtual switch, shared by the files of this folder.
 *
 *     vswitch.c     its life, and its datapath's events
 *     attachment.c  going on and off a datapath
 *     presence.c    while its controllers or its device are away
 *     saving.c      its ledger, which loading.c reads and records.h spells
 *     doors.c       where it listens and whom it dials
 *     controller.c  one connection and its waits
 *     requests.c    which handler gets a request; session.c has the handshake's
 *     change.c      requests in flight, and their undoing; window.c bounds them
 *     flows.c       the tenant's rules; flow_mod.c, flow_stats.c and expiry.c
 *                   change, report and age them; selection.c finds them
 *     tables.c      table misses; table_features.c has statistics and features
 *     groups.c, meters.c, ports.c, packets.c */
#pragma once

#include "core/base/idmap.h"
#include "core/base/list.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/classifier.h"
#include "core/openflow/connection.h"
#include "core/openflow/table_messages.h"
#include "proxy/vswitch/vswitch.h"
#include "proxy/vswitch/window.h"

typedef VECTOR(struct flow_entry *) flow_vector;

/* Made when it is first used. */
struct table {
    struct classifier flows;
    struct of_table *written_features; /* Or NULL. */
    uint64_t n_matches;

    /* Before 1.3 a miss goes to the controller or on to the next table. That
     * takes a rule that the tenant never sees, and so may a drop: tables.h. */
    enum of_miss miss;
    bool reachable;
    struct flow_entry *miss_entry; /* The tenant's own, which outranks ours. */
    struct rule *miss_rule;
    struct origin *miss_origin;
};

struct vswitch {
    const struct switch_config *config;
    const struct slice_config *slice;
    const struct backend_config *backend;
    struct tls_context *tls;
    struct store *store; /* Or NULL. */
    struct saver *saver; /* Or NULL. */
    VECTOR(struct extension *) extensions;
    uint64_t dpid;
    char *name;
    size_t n_refs; /* A device may hold origins after the switch is freed. */
    bool freed;
    struct log_limit refusals;
    struct log_limit drops;

    struct datapath *datapath; /* NULL while detached or lifted. */
    struct datapath_client client;
    struct timer outage;
    int64_t outage_start;
    bool lifted;
    port_vector former_ports;         /* As the controllers saw them then. */
    VECTOR(struct flow_step) dropped; /* Flows that could not be put back. */
    struct timer attached;

    VECTOR(struct door *) doors;
    bool reachable; /* The doors are enabled. */
    struct list controllers;
    size_t n_controllers;
    size_t n_legacy_controllers; /* Those that speak 1.0 or 1.2. */
    bool serves_legacy;          /* There are such, or some are awaited. */
    bool awaits_controllers;     /* It has dropped them, or was restarted. */
    struct timer return_time;    /* How long they have to come back. */
    bool has_generation;
    uint64_t generation;
    struct timer away;
    bool suspended; /* Table 0 is out of force while the controller is away. */

    /* Changes in flight. */
    struct list unowned_changes; /* Those that no controller waits for. */
    size_t n_undoable;
    struct window window;
    bool draining; /* None may start until 'n_undoable' is zero. */

    VECTOR(struct table *) tables;
    bool features_written; /* Only tables with 'written_features' exist. */
    bool counts_lookups;   /* Someone has read the tables' statistics. */
    bool has_action_sets;  /* A rule has passed one on to another table. */
    struct list flows;     /* The live ones, in order of arrival. */
    size_t n_flows;
    struct origin_owner flow_owner;
    struct quota quota;
    size_t bulk; /* Of the live flows and the groups: see bulk.h. */
    struct hmap flow_index;
    bool indexes_cookies; /* Those of new flows. */
    bool has_all_cookies;

    /* See priorities.h. */
    bool keeps_lowest_priority;
    uint16_t priority_gap;
    size_t n_lowest_flows;

    /* Flows whose timers have fired, to be dealt with in batches. */
    flow_vector due_flows;
    size_t n_due_taken; /* From its front. */
    struct timer expiry;

    struct hmap groups;
    struct origin_owner group_owner;
    uint32_t group_walk; /* Numbers the walks along chains of groups. */
    struct hmap meters;
    struct origin_owner meter_owner;
    struct hmap port_settings;
    struct timer ports_added; /* For those whose settings were waiting. */
    struct hmap muted_ports;  /* NO_PACKET_IN, where the datapath lacks it. */
    bool drops_fragments;

    struct rate messages;
    struct rate packet_ins;
    action_vector scratch;
};

static inline const struct capabilities *
vswitch_capabilities(const struct vswitch *vswitch)
{
    return &vswitch->datapath->capabilities;
}

/* Keeps only the memory of the structure. */
void vswitch_unref(struct vswitch *);

/* An origin for a group or meter, given one of the switch's two owners. */
struct origin *vswitch_new_origin(struct vswitch *,
                                  const struct origin_owner *);

/* The action types, legacy ones included, that the slice may use. */
uint32_t vswitch_allowed_actions(const struct vswitch *);

/* Refuses actions that the slice may not use, or that name a missing group.
 * Sets '*unsettled' if a group that they name is still being changed. */
struct error *vswitch_check_actions(struct vswitch *, struct actions,
                                    bool *unsettled) MUST_USE;

/* Logs that 'what' could not be put back, and takes the error. */
void vswitch_report_loss(struct vswitch *, const char *what, struct error *);

/* A controller has come or gone. */
void vswitch_controllers_changed(struct vswitch *, struct transaction *);
