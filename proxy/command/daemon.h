/* The process around a running proxy: its signals, limits and loop. */
#pragma once

#include "proxy/proxy.h"

/* A part that only some programs link. It runs while the proxy does. */
struct daemon_service {
    struct error *(*start)(struct proxy *);
    void (*stop)(void); /* Also after a failed start. */
};

/* Returns after SIGTERM or SIGINT, or at once if the proxy cannot start. The
 * configuration is as for proxy_start(), and the services end with one that is
 * all zeros. */
struct error *daemon_run(struct config *, const struct daemon_service *)
    MUST_USE;
