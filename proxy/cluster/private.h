/* What the files of the cluster share.
 *
 *     cluster.c   the steward's calls
 *     lease.c     this node's lease, and its key among the nodes
 *     roster.c    who is there and who owns what, as etcd last said
 *     shared.c    the configuration that all nodes have
 *     units.c     which backends go together, and their standbys
 *     tenure.c    owning a unit, from the claim to letting go
 *     balance.c   what to claim and what to give up
 *
 * Every write for a unit is on two conditions: that its owner key is still the
 * one that this node made, and that the configuration is still the one that
 * this node has. The revision of that key is the switches' generation id. */
#pragma once

#include <uv.h>

#include "backends/openflow/standby.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "proxy/cluster/cluster.h"
#include "proxy/cluster/mirror.h"
#include "proxy/steward.h"

/* What nodes watch is under "control/", and small. */
#define KEY_CONTROL "control/"
#define KEY_CONTROL_END "control0"
#define KEY_NODES KEY_CONTROL "nodes/"
#define KEY_OWNERS KEY_CONTROL "owners/"
#define KEY_STAMP KEY_CONTROL "config"
#define KEY_CONFIG "config"

/* One may follow the node's name in the value of an owner key. */
#define CUT_OFF "\tcut off"
#define RELIEVED "\trelieved"

/* The value of the stamp. It covers all that is in etcd. */
#define CLUSTER_FORMAT "1"

/* What a node says of itself. */
struct announcement {
    bool draining;
    int64_t config_revision; /* Of the one in force there. */
};

struct lease {
    int64_t id;               /* 0 while there is none. */
    int64_t good_until;       /* In ms of uv_hrtime(). */
    int64_t asked;            /* When the request in hand was sent. */
    bool is_held;             /* It is not known to have lapsed. */
    bool is_announced;        /* The node's key is there... */
    struct announcement said; /* ...and says this. */
    struct announcement saying;
    struct etcd_call call;
    struct timer timer;
    struct timer lapse;
    uv_check_t *check;
};

struct member {
    char *name;
    bool draining;
    int64_t config_revision;
    size_t load; /* The units that it owns. */
};

struct owner {
    struct hmap_node node;
    char *unit;
    char *member;
    int64_t generation;
    int64_t modified;
    int64_t lease;
    bool is_cut_off;  /* It says that it cannot reach the unit's switches. */
    bool is_relieved; /* Another node can, and has asked it to let go. */
};

struct roster {
    int64_t revision; /* 0 until it has been read. */
    int64_t n_keys;
    VECTOR(struct member) members; /* By name. */
    struct hmap owners;
    int64_t members_changed; /* When. */

    int64_t config_revision; /* 0 if there is no configuration. */
    int64_t config_version;
    bool is_foreign; /* Its format is not ours. */

    struct etcd_call call;
    struct timer timer;
};

struct shared {
    int64_t revision; /* Of the one in force here; 0 if none is. */
    int64_t version;
    bool is_skipping; /* The one coming into force is not the next version. */
    int64_t since;    /* When it came into force. */
    json_t *value;
    struct error *trouble; /* Why the latest is not, or NULL. */
    int64_t tried;

    struct etcd_call call;
    json_t *proposed;
    published_function *done;
    void *context;
};

/* A backend that reaches its device by itself. */
struct root {
    struct standby_owner standby_owner;
    struct unit *unit;
    const struct backend_config *config;
    struct standby *standby; /* Only for an OpenFlow switch. */
    uint64_t granted;        /* The generation that it has. */
};

enum tenure {
    TENURE_NONE,
    TENURE_CLAIMING,
    TENURE_LOADING,
    TENURE_SERVING,
    TENURE_LEAVING, /* Its last changes are on their way to etcd. */
};

/* Backends that share a device, and so an owner. */
struct unit {
    struct hmap_node node;
    struct cluster *cluster;
    char *name; /* Those of its roots. */
    VECTOR(struct root *) roots;
    VECTOR(const struct backend_config *) backends; /* The roots' too. */
    bool is_stranger;

    enum tenure tenure;
    int64_t generation;
    struct etcd_call call;
    struct mirror_owner mirror_owner;
    VECTOR(struct mirror *) mirrors;

    /* Times, each 0 for never. */
    int64_t given_up;
    int64_t vacant_since;
    int64_t cut_off_since;
    int64_t shunned_until; /* It went wrong here. */
    int64_t kept_until;    /* It came back when it was given up. */
};

struct cluster {
    struct steward steward;
    struct proxy *proxy;
    struct etcd *etcd;
    struct mirrors *mirrors;
    char *node;

    struct lease lease;
    struct roster roster;
    struct shared shared;
    struct hmap units;
    VECTOR(struct unit *) in_order; /* The same on every node. */

    struct etcd_call release;
    struct log_limit complaints;

    bool draining;
    drained_function *drained;
    void *drained_context;
};

static inline const struct cluster_config *
cluster_settings(const struct cluster *cluster)
{
    return proxy_config(cluster->proxy)->cluster;
}

/* lease.c */

void lease_start(struct cluster *);
void lease_stop(struct cluster *);

/* Tells the others soon that 'draining' or the configuration has changed. */
void lease_announce(struct cluster *);

/* roster.c */

void roster_stop(struct cluster *);
void roster_read_soon(struct cluster *);
const struct owner *roster_owner(const struct roster *, const char *unit);
struct member *roster_member(const struct roster *, const char *name);

/* shared.c */

/* Puts the roster's configuration in force, or gives etcd ours. */
void shared_follow(struct cluster *);
void shared_publish(struct cluster *, json_t *file, json_t *document,
                    published_function *done, void *context);
void shared_stop(struct cluster *);

/* units.c */

/* Follows the proxy's configuration. 'previous' is NULL at the start. */
void units_arrange(struct cluster *, const struct config *previous);

/* Opens the standbys that are missing, and what they serve. */
struct error *units_open(struct cluster *) MUST_USE;
void units_add_stranger(struct cluster *, const struct backend_config *);
void units_free(struct cluster *);
struct unit *unit_find(const struct cluster *, const char *name);

/* Whether its devices would refuse this node if another took over. */
bool unit_is_fenced(const struct unit *);

/* Whether all of its switches are connected to this node. */
bool unit_is_reached(const struct unit *);

/* tenure.c */

void tenure_init(struct unit *);
void tenure_claim(struct unit *);

/* Asks the owner to let go, if it still says the same. Only it can know when it
 * has stopped writing to devices that do not fence it. */
void tenure_relieve(struct unit *, const struct owner *);
struct error *tenure_open_roots(struct unit *) MUST_USE;

/* Stops serving at once. 'why' is for the log, and may be NULL. */
void tenure_end(struct unit *, const char *why);

/* The same, and leaves the unit to others for a while. */
void tenure_fail(struct unit *, const char *why);

/* Hands it over without losing even a change that was not acknowledged. */
void tenure_give_up(struct unit *);

/* Ends the tenures that are over, and deletes the keys that are left of them.
 */
void tenures_review(struct cluster *);

/* balance.c */

/* Does what the roster calls for. */
void cluster_review(struct cluster *);
