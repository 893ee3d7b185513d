/* What a virtual switch does when its controllers, or its device, are away. */
#pragma once

#include "proxy/vswitch/state.h"

/* The datapath has gone up or down, or has just been attached. */
void presence_follow_datapath(struct vswitch *);

/* Drops the controllers of a switch that has been lifted. They get time to come
 * back once it has a datapath again. */
void presence_stop(struct vswitch *);
