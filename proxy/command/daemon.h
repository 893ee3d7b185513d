/* The process around a running proxy: its signals, limits and loop. */
#pragma once

#include "config/config.h"

/* Returns after SIGTERM or SIGINT, or at once if the proxy cannot start. */
struct error *daemon_run(const struct config *) MUST_USE;
