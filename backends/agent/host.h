/* The agent as a driver sees it. What the driver says, on any thread, goes into
 * a bounded mailbox, and comes out on the loop. */
#pragma once

#include "config/agent.h"
#include "include/halvisor/driver.h"

struct host;

/* Lives in the owner, and is called with no transaction open. */
struct host_client {
    void (*received)(struct host_client *, uint32_t port, const uint8_t *frame,
                     size_t size);
    void (*drained)(struct host_client *); /* After a batch of frames. */
    void (*ports_changed)(struct host_client *);

    /* A 'table' of NULL stands for all entries of all tables. */
    void (*entry_deleted)(struct host_client *, const struct hv_table *table,
                          uint64_t id);
};

/* Borrows 'name', for the log, and 'config'. */
struct host *host_new(const char *name, const struct agent_config *config);

/* Once the driver can call no more. Accepts NULL. */
void host_free(struct host *);

const struct hv_host *host_for_driver(const struct host *);

/* While there is no client, all but the driver's log lines are dropped. */
void host_set_client(struct host *, struct host_client *);

/* The frames from the port at 'index' that there was no room for. */
uint64_t host_count_drops(struct host *, size_t index);
