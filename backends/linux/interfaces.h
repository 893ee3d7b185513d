/* Linux network interfaces as ports: their frames, their state and their
 * counters. An interface need not exist, and may vanish and return.
 *
 * Ports are named by their index in the configuration. */
#pragma once

#include "config/agent.h"
#include "core/flow/packet.h"
#include "core/flow/transaction.h"

struct interfaces;

/* Lives in the owner, and is called from the loop with no transaction open. */
struct interfaces_client {
    /* Follows each look at them. The first comes soon after the start. */
    void (*surveyed)(struct interfaces_client *);

    /* What this transmits is flushed afterwards. */
    void (*received)(struct interfaces_client *, uint32_t number,
                     const uint8_t *frame, size_t size);
};

/* 'name' is the backend's, for the log. */
struct error *interfaces_new(const char *name, const struct agent_config *,
                             struct interfaces_client *, struct interfaces **)
    MUST_USE;

/* Ends the transactions that it holds, and calls the client no more. It holds
 * none from then on. */
void interfaces_stop(struct interfaces *);

/* After interfaces_stop(). The sockets close a little later. */
void interfaces_free(struct interfaces *);

/* NULL while the interface cannot be used. */
const struct port *interfaces_get_port(const struct interfaces *, size_t index);
void interfaces_get_counters(struct interfaces *, size_t index,
                             struct port_counters *);

void interfaces_transmit(struct interfaces *, size_t index,
                         const struct packet *);
void interfaces_flush(struct interfaces *);

/* These hold the transaction until the client has seen the result. The second
 * is as datapath_refresh(). */
void interfaces_enable(struct interfaces *, struct transaction *, size_t index,
                       bool enabled);
void interfaces_refresh(struct interfaces *, struct transaction *,
                        unsigned what);
