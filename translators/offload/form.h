/* Matches and actions in the form that drivers take. */
#pragma once

#include "core/flow/datapath.h"
#include "include/halvisor/driver.h"

/* Those of 'enum hv_field'. */
#define DRIVER_FIELDS                                                          \
    (low_bits(HV_PBB_ISID + 1) & ~BIT(FIELD_IN_PHY_PORT) & ~BIT(FIELD_METADATA))

/* Why the hardware does not forward for a rule. */
enum obstacle {
    OBSTACLE_NONE,

    /* These follow from the rule. */
    OBSTACLE_NO_TRAFFIC, /* It is for a port that the hardware lacks. */
    OBSTACLE_CONTROLLER,
    OBSTACLE_METER,
    OBSTACLE_ACTIONS, /* No driver can be asked for them. */
    OBSTACLE_PATH,    /* The pipeline layer has no entry for it. */
    OBSTACLE_PATHS,   /* The pipeline layer refused a rule on its path. */
    OBSTACLE_GATE,    /* It is there to keep frames for the software. */

    /* These come from trying a table. A later one is nearer to success. */
    OBSTACLE_UNFIT,
    OBSTACLE_UNCOUNTED, /* It has an idle time-out, and the table no counter. */
    OBSTACLE_HIDDEN,    /* A higher rule or a trap takes all its packets. */
    OBSTACLE_OVERLAP,
    OBSTACLE_FULL,
    OBSTACLE_FAILED,
    OBSTACLE_PENDING,
};

typedef VECTOR(struct hv_action) hv_action_vector;

/* Appends what 'rule', of the flattened table, does to frames on 'ports' as
 * they are configured now. Otherwise returns why no entry can. */
enum obstacle form_actions(const struct rule *rule,
                           const struct datapath *ports, hv_action_vector *);

/* The other way, for one action. */
struct action form_read_action(const struct hv_action *);

/* An entry with room for its terms. It borrows its actions. */
struct form {
    struct hv_entry entry;
    struct hv_term terms[N_FIELDS];
};

/* With NULL for 'actions' it is a trap. */
void form_init(struct form *, const struct match *,
               const hv_action_vector *actions);

/* Holds the entry against the table's sets, and then asks the driver. */
enum hv_status form_check(const struct hv_table *, const struct match *,
                          const hv_action_vector *actions, uint32_t *slots,
                          struct hv_reason *);

/* Drops fields from 'match' until the table can trap it, if it ever can. */
bool form_widen(const struct hv_table *, struct match *match, uint32_t *slots);
