/* The links between the ports of our devices, as probes have shown them.
 *
 * A probe carries just a random token, which is good for one arrival. So a host
 * that sees probes can at worst relay them, and cannot name another port. */
#pragma once

#include "core/base/vector.h"

#define PROBE_INTERVAL 5000
#define PROBES_MISSED_BY_LOST_LINK 3

struct links;

struct links *links_new(void);

/* It must have no ends left. Accepts NULL. */
void links_free(struct links *);

/* One port. The table owns it. Borrows 'device', a name. */
struct link_end *links_add_end(struct links *, const char *device,
                               uint32_t port);
void link_end_remove(struct link_end *);

/* Returns the token for a new probe from 'end', which outdates the last. */
uint64_t link_end_new_token(struct link_end *);

/* A probe with 'token' has come in at 'end'. */
void link_end_heard(struct link_end *, uint64_t token);

/* Drops the links from and to the port at once, since it is down. */
void link_end_cut(struct link_end *);

/* One direction of a cable. It borrows the names. */
struct link {
    const char *from_device, *to_device;
    uint32_t from_port, to_port;
};

typedef VECTOR(struct link) link_vector;

/* Appends, in no useful order. */
void links_list(const struct links *, link_vector *);
