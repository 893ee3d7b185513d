/* Barriers. A reply says that all that the controller has changed is in force,
 * and would outlast the process. While the store cannot take those changes, an
 * error takes the place of the reply, and they stay in force. */
#pragma once

#include "proxy/vswitch/controller.h"

/* For a request that adds to a shelf of its own, and not to the ledger. Waits
 * while the store is far behind, or fails if it cannot be written at all. */
struct error *barrier_await_room(struct controller *, const struct shelf *)
    MUST_USE;

/* The controller is going away. */
void barrier_cancel(struct controller *);
