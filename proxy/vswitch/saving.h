/* Keeps a virtual switch's state in the store, in a ledger of its own.
 *
 * What a device might refuse is saved only once it has answered, so what is
 * undone is never there to come back. A removal is saved at once. */
#pragma once

#include "proxy/vswitch/flows.h"

struct group_entry;
struct meter_entry;

/* Gives a new switch all that the store has for it. */
struct error *saving_start(struct vswitch *) MUST_USE;

/* Nothing is saved after this. */
void saving_stop(struct vswitch *);

void save_flow(const struct flow_entry *);
void save_flow_gone(const struct flow_entry *);
void save_group(struct vswitch *, const struct group_entry *);
void save_group_gone(struct vswitch *, uint32_t id);
void save_meter(struct vswitch *, const struct meter_entry *);
void save_meter_gone(struct vswitch *, uint32_t id);
void save_port(struct vswitch *, const struct port_mod *);
void save_table(struct vswitch *, uint8_t id);

/* Those of the switch as a whole, if any has changed. */
void save_settings(struct vswitch *);

/* The change has ended, and has saved what it leaves. */
void saving_note_end(struct change *);

/* 'flow' is about to leave the switch's list. */
void saving_step_past(struct vswitch *, const struct flow_entry *flow);

/* Whether changes must wait for the store. controllers_wake() follows. */
bool saving_is_congested(const struct vswitch *);

/* As ledger_flush(). */
bool saving_flush(struct vswitch *, const struct error **failure) MUST_USE;
