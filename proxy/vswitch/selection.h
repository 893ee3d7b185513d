/* The live flows that a loose request picks, all at once or in batches. */
#pragma once

#include "proxy/vswitch/flows.h"

/* These append, and take as long as they must. */
void flows_collect(struct vswitch *, const struct of_flow_request *,
                   flow_vector *);
void flows_collect_table(struct vswitch *, uint8_t table, flow_vector *);

bool flow_passes_filter(const struct flow_entry *, uint64_t cookie,
                        const struct of_filter *);

/* Appends the next batch of a controller's request, which may be empty, and
 * returns true if it is the last. A flow that stays in its table throughout, or
 * is only replaced, comes exactly once. */
bool selection_next(struct controller *, const struct of_flow_request *,
                    flow_vector *);

/* A pass over all flows that is no controller's, with the same promise. */
struct flow_tour {
    struct list node;
    struct flow_walk walk;
};

void flow_tour_start(struct flow_tour *, struct vswitch *);

/* NULL at the end. */
struct flow_entry *flow_tour_next(struct flow_tour *, struct vswitch *);

/* Fine after the switch has gone, and for a tour that is all zeros. */
void flow_tour_stop(struct flow_tour *);

/* For flows.c: 'flow' is about to leave the switch's list. */
void selections_step_past(struct vswitch *, const struct flow_entry *flow);
