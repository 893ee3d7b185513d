/* The running proxy: a stack for each device, on libuv's default loop. */
#pragma once

#include "config/config.h"
#include "core/base/list.h"

struct proxy;

/* Binds every listener and starts dialling. What is in force is 'file' with the
 * changes that were made while the proxy last ran. Afterwards 'file' is fit
 * only for freeing. */
struct error *proxy_start(struct config *file, struct proxy **) MUST_USE;

/* Closes every connection, and leaves the devices forwarding. */
void proxy_stop(struct proxy *);

/* All that proxy_start() would refuse, short of opening a socket. */
struct error *proxy_check(const struct config *) MUST_USE;

/* The one in force, until the next takes its place. */
const struct config *proxy_config(const struct proxy *);

/* Lives in a part of the program that has settings of its own. */
struct follower {
    /* The first to hear of a new configuration, which it may refuse, having
     * changed nothing. If the proxy then fails, it is given the old one again.
     * It must not keep a pointer into either. */
    struct error *(*follow)(struct follower *, const struct config *);
    struct list node;
};

/* list_remove() on its node ends this. */
void proxy_add_follower(struct proxy *, struct follower *);
