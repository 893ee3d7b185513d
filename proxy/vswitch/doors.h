/* The addresses at which a virtual switch listens for controllers or dials
 * them. */
#pragma once

#include "proxy/vswitch/state.h"

/* Opens those of the configuration that are not open yet. */
struct error *doors_open(struct vswitch *) MUST_USE;

/* Closes those that the configuration no longer has, and drops the controllers
 * that it would no longer let in. */
void doors_narrow(struct vswitch *);

void doors_enable(struct vswitch *, bool enabled);
void doors_close(struct vswitch *);
