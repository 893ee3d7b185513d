/* What the files of the proxy share.
 *
 *     proxy.c        starting and stopping
 *     strangers.c    switches that the file does not name
 *     reconfigure.c  moving from one configuration to the next
 *     departed.c     forgetting the tenants that have gone
 *     settings.c     the file, and the changes made while running */
#pragma once

#include "backends/openflow/switchboard.h"
#include "proxy/stack.h"
#include "proxy/steward.h"

struct proxy {
    struct config *config;
    struct ground ground;
    struct switchboard_owner switchboard_owner;
    VECTOR(struct stack *) stacks;
    VECTOR(struct backend_config *) strangers;
    bool takes_strangers;
    struct list followers;
    struct steward *steward; /* Or NULL. */

    /* The configuration is 'file' with the 'amendments'. */
    json_t *file;
    json_t *amendments;
    struct error *misfit; /* See settings_misfit(). */
    struct shelf *shelf;
    uint64_t revision;
    struct list edits; /* Those that wait for the store. */
};

/* proxy.c */

/* Opens whatever the configuration has and the proxy does not. */
struct error *proxy_open_missing(struct proxy *) MUST_USE;

/* strangers.c */

void stranger_admit(struct switchboard_owner *, uint64_t dpid);

/* Whether a configuration has a slice with "backend": "*". */
bool config_takes_strangers(const struct config *);

bool config_names_switch(const struct config *, uint64_t dpid);

bool stranger_is_one(const struct proxy *, const struct backend_config *);
void stranger_free(struct proxy *, const struct backend_config *);

/* reconfigure.c */

/* Refuses what it can tell would fail, and changes nothing. */
struct error *reconfigure_check(const struct proxy *, const struct config *next)
    MUST_USE;

/* Takes 'next', which has passed the check. After an error the old
 * configuration is in force. */
struct error *reconfigure(struct proxy *, struct config *next) MUST_USE;

/* settings.c */

/* Makes 'proxy->config', and may empty 'file' for it. The store must be open.
 */
struct error *settings_open(struct proxy *, struct config *file) MUST_USE;
void settings_close(struct proxy *);
