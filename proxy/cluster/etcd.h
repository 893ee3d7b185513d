/* etcd's v3 API, through its JSON gateway. Keys are text, and are given without
 * the cluster's prefix. A request goes to one member, and a failure makes later
 * ones go to the next. Whether to try again is the caller's decision. */
#pragma once

#include <jansson.h>

#include "config/cluster.h"
#include "core/base/buffer.h"
#include "core/base/list.h"

struct etcd;

/* Keeps nothing of the configuration. */
struct etcd *etcd_new(const struct cluster_config *);

/* No call may be under way. */
void etcd_free(struct etcd *);

/* Lives in the caller, which may use it again from inside 'done'. All zeros is
 * idle. */
struct etcd_call {
    /* 'reply' is NULL if the request failed, and may or may not have had its
     * effect. Borrows both. */
    void (*done)(struct etcd_call *, const json_t *reply, const struct error *);

    struct etcd *etcd; /* NULL while idle. */
    struct transfer *transfer;
    size_t member;

    /* While it waits its turn. */
    struct list node;
    const char *path;
    json_t *request;
    bool is_bulk;
};

typedef __typeof__(*((struct etcd_call *)0)->done) etcd_done;

/* These take the request. 'path' is a constant such as "kv/txn". The first is
 * for the few small requests that keep a node alive, and gives up soon. Those
 * of the second go a few at a time. */
void etcd_ask(struct etcd *, struct etcd_call *, const char *path, json_t *,
              int64_t timeout, etcd_done *);
void etcd_ask_in_turn(struct etcd *, struct etcd_call *, const char *path,
                      json_t *, etcd_done *);

/* Harmless if it is idle. */
void etcd_cancel(struct etcd_call *);

static inline bool
etcd_is_busy(const struct etcd_call *call)
{
    return call->etcd != NULL;
}

/* Blocks for a second at most, and ignores the outcome. */
void etcd_ask_last(struct etcd *, const char *path, json_t *);

/* Making requests. A 'lease' of 0 is none. An 'end' of NULL stands for just the
 * one key. */
json_t *etcd_range(const struct etcd *, const char *key, const char *end);
json_t *etcd_put(const struct etcd *, const char *key, const void *value,
                 size_t size, int64_t lease);
json_t *etcd_delete(const struct etcd *, const char *key, const char *end);

/* Conditions. The revision of a key that does not exist is 0. */
json_t *etcd_if_created(const struct etcd *, const char *key, int64_t revision);
json_t *etcd_if_modified(const struct etcd *, const char *key,
                         int64_t revision);
json_t *etcd_if_leased(const struct etcd *, const char *key, int64_t lease);

/* Takes two arrays: of conditions, and of puts and deletes. */
json_t *etcd_transaction(json_t *conditions, json_t *operations);

/* Reading replies, in which whatever is absent or malformed is 0 or empty. */
int64_t etcd_number(const json_t *object, const char *name);
int64_t etcd_revision(const json_t *reply);
bool etcd_succeeded(const json_t *reply);

/* Of an item in "kvs". The caller frees the key. The value is appended. */
char *etcd_key(const struct etcd *, const json_t *item);
void etcd_value(const json_t *item, struct buffer *);

/* As a request spells a number. */
json_t *etcd_integer(int64_t);
