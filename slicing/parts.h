/* Parts: the rules and groups that a share needs below, beside one rule for
 * each of its own. A part is known by its content, shared by all that need the
 * same, and removed with the last of them. */
#pragma once

#include "config/config.h"
#include "core/base/buffer.h"
#include "core/base/idmap.h"
#include "core/base/list.h"
#include "core/flow/numbering.h"

struct tenant;

enum part_kind {
    /* The id of these goes into the metadata. */
    PART_TEST,
    PART_PROGRAM,
    PART_REWRITES,
    PART_GROUP_EXIT,
    PART_OUTPUT_EXIT,

    /* These are groups. */
    PART_VARIANT,
    PART_FANOUT,
    N_PART_KINDS
};

struct part {
    struct hmap_node node;
    struct list kind_node;
    enum part_kind kind;
    uint32_t id;
    size_t n_refs;
    uint64_t name; /* For its numbers: see numbering.h. */

    /* Its maker fills these in. They are released with the part. */
    struct rule *rules;
    number_vector groups; /* Lower ids, each before those that use it. */
    void *data;

    size_t key_size;
    uint8_t key[];
};

/* References, each after those that its part depends on. */
typedef VECTOR(struct part *) part_vector;

/* Lives in a tenant. */
struct parts {
    struct hmap all;
    struct list by_kind[N_PART_KINDS];
    struct number_space pools[PART_VARIANT];
    struct number_space group_pool; /* For the tenant's own groups too. */
    uint32_t n_groups;              /* Those of parts. */
    uint32_t max_groups;
};

/* One piece of work for a tenant. */
struct job {
    struct tenant *tenant;
    struct transaction *transaction;
    struct origin *origin;   /* Whose work it is. */
    const struct rule *rule; /* NULL for a group. */
    bool in_first_table;

    /* What it found. */
    part_vector uses;
    bool follows_ports; /* Must be done again when ports come or go. */
    bool uses_groups;
    unsigned n_steps;
};

void parts_init(struct tenant *);
void parts_uninit(struct tenant *);

/* Adds a reference to the job's. If 'n_refs' is then 1, the part is new, and
 * the caller must fill it in or give the job up. Frees 'key'. */
struct error *part_obtain(struct job *, enum part_kind, struct buffer *key,
                          struct part **) MUST_USE;

/* The same, for a key that holds what another process would not have, such as a
 * pointer. 'name' must say as much without, and is read only for a new part. */
struct error *part_obtain_named(struct job *, enum part_kind,
                                struct buffer *key, uint64_t name,
                                struct part **) MUST_USE;
bool part_exists(const struct job *, enum part_kind, const struct buffer *key);

/* Drops the references and frees the vector. */
void parts_release(struct tenant *, struct transaction *, part_vector *);

/* Gives 'spec' the share's number, checks it against the lower datapath, and
 * adds it to the part. The entry counts against the job's quota. With 'speaks',
 * its packet-ins are those of the job's origin. */
struct error *part_add_rule(struct job *, struct part *, struct rule_spec *spec,
                            bool speaks) MUST_USE;

/* Sets the part's group at 'index', which may be one past the last, and gives
 * 'group' its id. */
struct error *part_set_group(struct tenant *, struct transaction *,
                             struct part *, size_t index, struct group *)
    MUST_USE;

/* The tenant's origin that a packet-in from a lower rule stands for. */
struct origin *part_unwrap_origin(struct origin *);

/* Ids for lower groups. The first returns 0 if there is none left. */
uint32_t group_id_take(struct tenant *, struct transaction *, uint64_t name);
void group_id_retire(struct tenant *, struct transaction *, uint32_t id);

void key_put_actions(struct buffer *key, struct actions);
void key_put_rule(struct buffer *key, const struct rule_spec *);

/* Adds a rule to the lower datapath, unless that could not take it. */
struct error *lower_add_checked(struct tenant *, struct transaction *,
                                const struct rule_spec *, struct rule **chain)
    MUST_USE;
