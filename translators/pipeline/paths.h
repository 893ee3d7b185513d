/* The tree of paths through the tables, and the state that the layer's parts
 * share. Private to the layer.
 *
 * A node is a rule, as reached by one path. If the rule goes on to another
 * table, the node is also a junction: it knows which arriving packets get
 * there and what they look like by then, and has a child for each rule of that
 * table that they can match. Every node has one entry. That of a junction lies
 * below its children's, and is for the packets that miss in the next table.
 *
 * Rules and junctions find each other through a pair of classifiers for each
 * table, so a change visits only the paths that it is on.
 *
 * A change first alters the tree, where new nodes are fresh and old ones only
 * doomed, and then has placement.h bring the device in line. If either step
 * fails, the fresh nodes go instead of the doomed ones. */
#pragma once

#include "core/base/timer.h"
#include "core/flow/classifier.h"
#include "core/flow/numbering.h"
#include "translators/pipeline/ladder.h"
#include "translators/pipeline/merge.h"
#include "translators/pipeline/pipeline.h"
#include "translators/pipeline/program.h"

/* A rule from above. */
struct source {
    struct classifier_item item;
    struct list nodes;
    bool eclipsed;       /* By a later rule with its key: it has no nodes. */
    bool ghost;          /* See sources.h. */
    bool software_timed; /* Its traffic is not all seen by its own entries. */
};

struct node {
    struct source *source; /* NULL at the root. */
    struct level *level;   /* Likewise. */
    struct list in_source;
    struct list in_level;

    /* Its entry is installed, or left out because another covers it. */
    union {
        struct classifier_item item;
        struct {
            struct node *cover;
            struct list in_cover;
        };
    };
    struct list covered;
    uint8_t placement; /* enum placement */
    uint8_t kind;      /* enum entry_kind */
    uint8_t half; /* The 'enum tagging' of the rule's packets that it is for. */

    bool is_junction;
    bool software; /* Its entry leads to the proxy. */
    bool doomed;
    bool touched; /* Its entry is being made anew. */
};

enum placement {
    PLACED_NOWHERE,
    PLACED_INSTALLED,
    PLACED_COVERED,
};

enum entry_kind {
    ENTRY_ORDINARY, /* Left out if it is found to be covered. */
    ENTRY_PLAIN,    /* A rule that passes through: never left out. */
    ENTRY_EXACT,    /* The device ranks it first, so it must not be covered. */
    N_ENTRY_KINDS
};

struct junction {
    struct node node;
    struct ladder ladder;        /* Holds the children. */
    struct rule *arrival;        /* Matches the packets that get here. */
    struct classifier_item item; /* Matches them as they are by then. */
    uint64_t rewritten;          /* The fields in which the two differ. */
    uint64_t name;               /* Of its path: see labels.h. */
    struct account *account;
};

struct table {
    struct classifier sources;
    struct classifier junctions; /* Those that lead here. */
};

/* A node's entry as it was before the change. */
struct update {
    struct node *node;
    struct rule *rule;
    struct node *cover;
    uint16_t label;
    bool software;
};

/* How far a change goes to succeed. */
enum resolve {
    RESOLVE_REQUEST, /* It may be refused for any reason. */
    RESOLVE_LENIENT, /* It uses software, whatever the file says. */
    RESOLVE_FORCED,  /* It removes first, and does without what will not fit. */
};

typedef VECTOR(struct node *) node_vector;

struct change {
    struct transaction *transaction;
    enum resolve resolve;
    size_t n_steps;     /* The actions that it has gone through. */
    node_vector fresh;  /* Parents before children. */
    node_vector doomed; /* Likewise. */
    relabelings relabelings;
    VECTOR(struct update) updates;
    VECTOR(struct rule *) leaving;
};

struct pipeline {
    struct datapath datapath;
    struct datapath_client client;
    struct datapath *split; /* The lower datapath, if the layer made it. */
    bool refuses;           /* What would need software. */
    uint32_t software_rate;
    struct pipeline_stats stats;
    struct table_capabilities *capabilities;

    struct table *tables;
    size_t n_sources;
    bool native; /* The rules are on the device as they are, without paths. */

    /* Its node covers the entries that the device has had no room for. */
    struct junction root;
    struct hmap accounts;
    struct number_space labels;

    struct classifier entries[N_ENTRY_KINDS]; /* Those installed, by label. */

    struct hmap groups;
    struct list failover_groups;
    uint64_t group_generation; /* Counts what may change a group's facts. */
    uint32_t changed_port;     /* The last one, whose copy may lag behind. */
    bool changed_port_is_live;
    struct hmap meters;

    struct list ghosts;
    struct timer retry;

    /* That of the client's call to configure a port, while it lasts. */
    struct transaction *configuring;

    struct change change;

    /* Scratch space. */
    struct program program;
    share_vector shares;
    action_vector action_set;
    classifier_items found;
};

static inline struct junction *
node_parent(const struct node *node)
{
    return CONTAINER_OF(node->level->ladder, struct junction, ladder);
}

static inline struct junction *
node_junction(const struct node *node)
{
    return CONTAINER_OF(node, struct junction, node);
}

static inline const struct rule *
node_rule(const struct node *node)
{
    return node->source->item.rule;
}

/* The nodes from the first table down to one. */
struct path {
    const struct node *nodes[TABLE_MAX + 1];
    size_t n;
};

void node_get_path(const struct node *, struct path *);

/* Sets 'arrival' to the arriving packets that get to the node. Returns
 * N_FIELDS, or a field that the device cannot test as needed, and then the
 * match is wider. */
enum field_id node_get_arrival(const struct pipeline *, const struct node *,
                               struct match *arrival);

/* The account of the last rule on the path that has a quota; borrowed. */
struct account *node_account(struct pipeline *, const struct node *);

void paths_init(struct pipeline *);
void paths_uninit(struct pipeline *);

/* Calls 'visit' on the nodes of 'source' and all beneath, parents first. */
void paths_visit(struct pipeline *, struct source *,
                 void (*visit)(struct pipeline *, struct node *));

/* These are the first step of a change. After a failure it must be aborted. */
struct error *paths_grow(struct pipeline *, struct source *) MUST_USE;
struct error *paths_grow_all(struct pipeline *) MUST_USE; /* From none. */
void paths_doom(struct pipeline *, struct source *);

/* A change that has begun is prepared, and then committed or aborted. Preparing
 * adds the new entries, and committing removes the old. */
void change_begin(struct pipeline *, struct transaction *, enum resolve);
struct error *change_prepare(struct pipeline *) MUST_USE;
void change_commit(struct pipeline *);
void change_abort(struct pipeline *);

/* Fails once the change has taken far more work than its entries warrant. */
struct error *change_check_work(const struct pipeline *) MUST_USE;

/* Prepares unless there is an 'error' already, commits or aborts accordingly,
 * and returns the error. */
struct error *change_end(struct pipeline *, struct error *error) MUST_USE;
