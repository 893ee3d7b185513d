/* The audit: while a switch is up, what it holds is read a step at a time, and
 * then repaired. A round comes at the configured interval, and whenever the
 * switch tells of a change that was not ours. */
#pragma once

#include "core/base/timer.h"
#include "core/openflow/message.h"

struct device;

enum audit_step {
    AUDIT_IDLE,
    AUDIT_PORTS,
    AUDIT_CONFIG,
    AUDIT_METERS,
    AUDIT_GROUPS,
    AUDIT_ENTRIES,
    AUDIT_REPAIR,
};

struct audit {
    enum audit_step step;
    bool wanted; /* Without waiting for the interval. */
    bool blind;  /* The switch does not list what it holds. */
    struct timer timer;
    int64_t earliest; /* For the next round. */

    /* The request that is out. */
    bool asking;
    uint32_t xid;
    int64_t asked_at;

    /* Entries are asked for by the low bits of their cookies. */
    uint32_t share, n_shares;
};

/* Begins the rounds, and ends them. */
void device_audit_start(struct device *);
void device_audit_stop(struct device *);

void device_audit_soon(struct device *);
bool device_audit_is_reading(const struct device *);

/* Returns whether the message answers the audit's request. */
bool device_audit_reply(struct device *, struct of_message *);
