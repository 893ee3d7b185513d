/* The role of a backend whose switch has a standby (standby.h). With a
 * generation it is the master, and watches that it stays so. */
#pragma once

#include "core/base/timer.h"
#include "core/openflow/message.h"

struct device;

struct role {
    bool master;
    uint32_t claim_xid; /* 0 if none is out. */
    struct timer check;
};

/* Must be the first message on the connection. */
void device_role_claim(struct device *);
void device_role_stop(struct device *);

/* Looks at any message, and returns why the backend must stop writing, or NULL.
 */
const char *device_role_watch(struct device *, const struct of_message *);
