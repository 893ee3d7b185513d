/* An SNMP v2c and v3 client, on net-snmp and libuv's default loop.
 *
 * Each request ends with exactly one call of its callback, never from inside
 * the call that made it, unless the session is closed first. What a callback is
 * given, its error included, is borrowed. No error or log line has a secret. */
#pragma once

#include "core/base/error.h"

struct snmp_config; /* In config/: the agent, and how to log in. */

#define SNMP_MAX_IDS 128

struct snmp_oid {
    size_t n;
    uint32_t ids[SNMP_MAX_IDS];
};

#define SNMP_OID(...)                                                          \
    ((struct snmp_oid){sizeof((uint32_t[]){__VA_ARGS__}) / sizeof(uint32_t),   \
                       {__VA_ARGS__}})

/* Orders names as a walk does. */
int snmp_oid_order(const struct snmp_oid *, const struct snmp_oid *);
bool snmp_oid_starts_with(const struct snmp_oid *, const struct snmp_oid *root);

/* In dotted form, for the caller to free. */
char *snmp_oid_text(const struct snmp_oid *);

enum snmp_type {
    SNMP_ABSENT, /* No such object or instance, or a type that we lack. */
    SNMP_INTEGER,
    SNMP_GAUGE, /* Time ticks too. */
    SNMP_COUNTER32,
    SNMP_COUNTER64,
    SNMP_OCTETS, /* An IpAddress too. */
    SNMP_OBJECT,
};

struct snmp_value {
    const struct snmp_oid *name;
    enum snmp_type type;
    int64_t integer;
    uint64_t count; /* A gauge or a counter. */
    const uint8_t *octets;
    size_t n_octets;
    const struct snmp_oid *object;
};

struct snmp_client;

/* Borrows 'config'. Sends nothing yet. 'name' is for the log. */
struct error *snmp_client_open(const char *name, const struct snmp_config *,
                               struct snmp_client **) MUST_USE;

/* Cancels all requests, without their callbacks. Accepts NULL, and is fine from
 * inside a callback. */
void snmp_client_close(struct snmp_client *);

typedef void snmp_value_function(void *context, const struct snmp_value *);
typedef void snmp_done_function(void *context, const struct error *);

/* 'each' gets the values in order, and then 'done' is called. These copy their
 * arguments, and split, retry and queue as they need to. */
void snmp_client_get(struct snmp_client *, const struct snmp_oid *names,
                     size_t n, snmp_value_function *each,
                     snmp_done_function *done, void *context);

/* All that lies under 'root', in bulk. An agent that goes backward, or on
 * without end, gives an error. */
void snmp_client_walk(struct snmp_client *, const struct snmp_oid *root,
                      snmp_value_function *each, snmp_done_function *done,
                      void *context);

/* In one message. */
void snmp_client_set(struct snmp_client *, const struct snmp_value *, size_t n,
                     snmp_done_function *done, void *context);

/* Calls 'notified' for each trap or inform from the agent, if the configuration
 * says where to listen for them, from the first request on. Traps get lost, so
 * poll as well. */
typedef void snmp_trap_function(void *context, const struct snmp_oid *trap,
                                const struct snmp_value *, size_t n);
struct error *snmp_client_listen(struct snmp_client *,
                                 snmp_trap_function *notified, void *context)
    MUST_USE;
