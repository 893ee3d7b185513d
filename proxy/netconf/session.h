/* The life of one connection, in a process of its own. */
#pragma once

#include "proxy/netconf/operations.h"
#include "proxy/netconf/transport.h"

#define LOGIN_SECONDS 30

/* The exit status if nobody logged in. The server logs that, with a limit. */
#define EXIT_NO_LOGIN 3

/* Takes 'fd', and returns the exit status. If the client takes too long,
 * SIGALRM ends the process. */
int netconf_session_run(const struct netconf_site *, ssh_bind, int fd,
                        const char *peer);
