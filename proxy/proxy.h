/* The running proxy: a stack for each device, on libuv's default loop. */
#pragma once

#include "config/config.h"

struct proxy;

/* Binds every listener and starts dialling. Borrows 'config'. */
struct error *proxy_start(const struct config *, struct proxy **) MUST_USE;

/* Closes every connection, and leaves the devices forwarding. */
void proxy_stop(struct proxy *);

/* All that proxy_start() would refuse, short of opening a socket. */
struct error *proxy_check(const struct config *) MUST_USE;
