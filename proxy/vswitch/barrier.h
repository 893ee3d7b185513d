/* Barriers. A reply says that all that the controller has changed is in force,
 * and would outlast the process. While the store cannot take those changes, an
 * error takes the place of the reply, and they stay in force. */
#pragma once

#include "proxy/vswitch/controller.h"

/* The controller is going away. */
void barrier_cancel(struct controller *);
