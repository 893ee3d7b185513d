/* A change to a virtual switch, from when it is made until the devices have
 * answered for it.
 *
 * The switch's own state changes at once, so requests can be pipelined. If a
 * layer or a device refuses, the change is undone and its sender gets the
 * error. Until then what it touched is marked as unsettled, and a request that
 * would build on that waits, which keeps each undo independent of the others.
 */
#pragma once

#include "proxy/vswitch/controller.h"

struct change;

/* Each is optional. */
struct change_kind {
    /* Puts back what the change has done so far. */
    void (*undo)(struct change *, struct transaction *);

    /* Runs last, whether it was undone or not. */
    void (*finish)(struct change *);
};

/* One flow that a change touched. It holds a reference to 'flow', and owns what
 * the flow replaced. */
struct flow_step {
    struct flow_entry *flow;
    struct flow_entry *old_flow;
    struct rule *old_rule; /* If it is the same flow with another rule. */
    bool removed;
    bool is_repeat; /* Nothing has changed that is worth saving. */
    uint8_t reason; /* enum of_removal */
};

struct change {
    struct transaction transaction;
    const struct change_kind *kind; /* May be NULL. */
    struct vswitch *vswitch;        /* NULL once it is abandoned. */
    struct controller *controller;  /* NULL if nobody is waiting. */
    struct list node;
    size_t weight; /* In the switch's window. */
    size_t entries_before;
    bool refused;    /* And undone, before it was committed. */
    bool is_awaited; /* By saving.c. */

    /* For the kind's use. */
    VECTOR(struct flow_step) steps; /* See change_add_step(). */
    struct flow_step only_step;
    union {
        struct {
            void *subject;
            void *old_subject;
        };
        struct of_flow_counters old_counters;
    };
    int64_t started;

    /* What an error needs of the request; 'request_size' is 0 without one. */
    struct of_head head;
    enum of_type type;
    size_t request_size;
    uint8_t request[];
};

/* Opens its transaction. All but the switch may be NULL. */
struct change *change_open(struct vswitch *, struct controller *,
                           const struct of_message *request,
                           const struct change_kind *);

/* Opens a change to delete what the device will not take back, unless the
 * switch is detached or the change 'unsettled' is yet to be told: that then
 * fails. */
struct change *change_open_eviction(struct vswitch *, struct change *unsettled);

void change_add_step(struct change *, struct flow_step);

/* Commits the change, or with an 'error', which it takes, undoes and refuses
 * it. Either way it frees itself, perhaps at once. */
void change_submit(struct change *, struct error *error);

/* The controller is going away, and its changes go on without it. */
void changes_orphan(struct controller *);

/* Finishes the changes of a switch that has lost its datapath and controllers,
 * and undoes none, whatever the device may say later. */
void changes_abandon(struct vswitch *);
