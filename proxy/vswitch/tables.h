/* The tenant's tables: which exist, what they take, and what a miss does. */
#pragma once

#include "proxy/vswitch/state.h"

bool table_exists(const struct vswitch *, uint8_t id);

/* The first returns NULL for a table that has not been used; the second makes
 * it. */
struct table *table_find(const struct vswitch *, uint8_t id);
struct table *table_get(struct vswitch *, uint8_t id);

/* Whether the datapath, and any features that the tenant wrote, allow 'rule'.
 */
struct error *table_check_rule(const struct vswitch *, const struct rule *)
    MUST_USE;

/* Packets can come to the table from now on, so it may need a miss rule. */
struct error *table_reach(struct vswitch *, struct transaction *, uint8_t id)
    MUST_USE;

/* Something that decides on the miss rule of one table, or of all, has changed.
 */
void table_update_miss(struct vswitch *, struct transaction *, uint8_t id);
void tables_update_misses(struct vswitch *, struct transaction *);

/* A miss that just drops the packet gets a rule too, from when it matters.
 *
 * The first is for when statistics are asked for: exact ones cost that entry,
 * and a last reading of each rule that goes. The second is for a rule that is
 * about to be written: Open vSwitch runs the action set of a packet that
 * misses, unless it is cleared. Call them with no transaction open. */
void tables_count_lookups(struct vswitch *);
void tables_expect(struct vswitch *, const struct instructions *);

/* These take the miss rules out of force, and fit the tables to a new datapath
 * before the flows return. */
void tables_lift(struct vswitch *, struct transaction *);
void tables_restore(struct vswitch *, struct transaction *);

/* The tables must be lifted, and have no flows left. */
void tables_free(struct vswitch *);
