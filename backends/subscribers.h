/* The subscribers of any backend. One that is no access network has none, and
 * so has NULL. This is built for each program, as backend.c is. */
#pragma once

#include "backends/backend.h"
#include "backends/headend/subscribers.h"

/* As plant_list_subscribers() and plant_head_end_state(). */
void backend_list_subscribers(const struct backend *, subscriber_vector *);
const char *backend_head_end_state(const struct backend *);
