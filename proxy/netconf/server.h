/* halvisor-netconf's first process. It listens, and starts a process for each
 * connection, so that a slow or broken client costs only its own session. It
 * reads nothing from the network itself. */
#pragma once

#include "core/base/error.h"

/* Serves the configuration file at 'path', until SIGTERM or SIGINT. */
struct error *netconf_server_run(const char *path) MUST_USE;
