/* The "gepon" backend: a passive optical network behind one port of a switch,
 * shown through the access layer with a port for each ONU. */
#pragma once

#include "backends/backend.h"

extern const struct backend_class gepon_backend;

const struct plant *gepon_plant(const struct backend *);
