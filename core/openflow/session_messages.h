/* Messages about the connection itself: hello, echo, error, role, async. */
#pragma once

#include "core/openflow/message.h"

void of_put_hello(struct buffer *, unsigned versions);

/* Picks the version from a peer's hello, which may itself be of any version. */
struct error *of_negotiate(const uint8_t *hello, size_t size, unsigned versions,
                           enum of_version *) MUST_USE;

void of_put_echo_reply(struct buffer *, const struct of_message *request);

/* Answers 'request', and quotes as much of it as fits. The first 64 bytes
 * are enough. A 'refusal' of E_HELLO_* takes text in place of a request. */
void of_put_error(struct buffer *, struct of_head, enum refusal,
                  const uint8_t *request, size_t size);

/* The peer's error as one of ours, with the nearest code. Never NULL. */
struct error *of_get_error(const struct of_message *) MUST_USE;

/* Whether the error is the one that a slave gets for a change. In 1.0 that is
 * a lack of permission. */
bool of_error_means_slave(const struct of_message *);

enum of_role_type {
    OF_ROLE_NO_CHANGE,
    OF_ROLE_EQUAL,
    OF_ROLE_MASTER,
    OF_ROLE_SLAVE,
};

struct of_role {
    enum of_role_type role;
    uint64_t generation;
    bool nicira; /* That form has no generation. */
};

struct error *of_get_role(const struct of_message *, struct of_role *) MUST_USE;
void of_put_role(struct buffer *, struct of_head, enum of_type,
                 const struct of_role *);

/* Sets of reasons, with BIT(reason) for each: [0] for a master or an equal, and
 * [1] for a slave. */
struct of_async {
    uint32_t packet_in[2];    /* enum packet_in_reason */
    uint32_t port_status[2];  /* enum port_change */
    uint32_t flow_removed[2]; /* enum of_removal */
};

struct error *of_get_async(const struct of_message *, struct of_async *)
    MUST_USE;
void of_put_async(struct buffer *, struct of_head, enum of_type,
                  const struct of_async *);
