/* Idle and hard timeouts.
 *
 * Hard timeouts run here. An idle timeout runs on the device when the rule is a
 * single entry there; otherwise the rule's counters are polled, and it goes up
 * to an eighth of its timeout, or half a second, late. */
#pragma once

#include "proxy/vswitch/flows.h"

/* Sets the timer of a live flow, if it has a timeout. */
void expiry_schedule(struct flow_entry *);

/* Starts to time a flow that has been without a datapath for a while. If the
 * device timed it meanwhile, the device knows best. Otherwise it may have had
 * traffic until now. */
void expiry_resume(struct flow_entry *);

/* Whether its hard timeout has passed. */
bool expiry_is_overdue(const struct flow_entry *);

/* The flow's counters have moved. */
void expiry_note_traffic(struct flow_entry *);

/* For 'struct origin_owner'. */
void expiry_from_below(struct origin *, enum expiry);

/* Goes on with the flows that are due, if the window has room. */
void expiry_wake(struct vswitch *);

/* Stops the timers of all flows. */
void expiry_stop(struct vswitch *);
