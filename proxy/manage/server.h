/* Serves the verbs on the socket in the proxy's state folder. */
#pragma once

#include "proxy/proxy.h"

struct manage_server;

/* If there can be no socket, warns and returns NULL: forwarding matters more.
 */
struct manage_server *manage_server_start(struct proxy *);

/* Before the proxy stops. Accepts NULL. */
void manage_server_stop(struct manage_server *);
