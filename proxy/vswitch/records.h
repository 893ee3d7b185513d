/* How a virtual switch's state is spelled in its ledger.
 *
 * This is part of the store's format, which docs/state.md describes: add to it,
 * but change nothing. Numbers are big-endian. Fields and actions go by their
 * names, which each chunk numbers for itself as it first needs them, so their
 * enums are free to change. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/cursor.h"
#include "core/openflow/flow_messages.h"
#include "core/openflow/table_messages.h"

enum record_type {
    RECORD_FIELD_NAME = 1,
    RECORD_ACTION_NAME = 2,
    RECORD_SETTINGS = 3,
    RECORD_TABLE = 4,
    RECORD_PORT = 5,
    RECORD_METER = 6,
    RECORD_METER_GONE = 7,
    RECORD_GROUP = 8,
    RECORD_GROUP_GONE = 9,
    RECORD_FLOW = 10,
    RECORD_FLOW_GONE = 11,
};

enum setting {
    SETTING_HAS_GENERATION = 1 << 0,
    SETTING_SUSPENDED = 1 << 1,
    SETTING_DROPS_FRAGMENTS = 1 << 2,
    SETTING_FEATURES_WRITTEN = 1 << 3,
    SETTING_COUNTS_LOOKUPS = 1 << 4,
    SETTING_HAS_ACTION_SETS = 1 << 5,
    SETTING_KEEPS_LOWEST_PRIORITY = 1 << 6,
    SETTING_SERVES_LEGACY = 1 << 7,
};

struct switch_settings {
    uint8_t flags; /* enum setting */
    uint16_t priority_gap;
    uint64_t generation;
};

/* What a flow has beside its rule's table, match and instructions. */
struct flow_facts {
    uint64_t cookie;
    int64_t created; /* Like all times here, in ms since 1970. */
    uint16_t priority;
    uint16_t idle_timeout;
    uint16_t hard_timeout;
    uint8_t flags;
};

/* These say which members of an action or of instructions follow. */
enum action_member {
    HAS_FIELD = 1 << 0, /* And a value of that field's size. */
    HAS_TTL = 1 << 1,
    HAS_ETH_TYPE = 1 << 2,
    HAS_PORT = 1 << 3,
    HAS_QUEUE = 1 << 4,
};

#define RECORD_MASKED 0x80 /* In a field's number, if a mask follows. */
#define RECORD_TIME_SIZE 6

static inline bool
record_action_has_field(enum action_type type)
{
    return type == ACTION_SET_FIELD || type == ACTION_LEGACY_SET_VLAN ||
           type == ACTION_LEGACY_SET_FIELD;
}

/* records_write.c */

struct record_writer {
    struct buffer *chunk;
    uint64_t named_fields; /* In this chunk. */
    uint32_t named_actions;
};

void record_put_settings(struct record_writer *,
                         const struct switch_settings *);
void record_put_table(struct record_writer *, uint8_t id, enum of_miss,
                      const struct of_table *features_or_null);

/* One that sets nothing stands for a port without settings. */
void record_put_port(struct record_writer *, const struct port_mod *);

void record_put_meter(struct record_writer *, const struct meter *,
                      int64_t created);
void record_put_group(struct record_writer *, const struct group *,
                      int64_t created);
void record_put_gone(struct record_writer *, enum record_type, uint32_t id);
void record_put_flow(struct record_writer *, const struct rule *,
                     const struct flow_facts *);
void record_put_flow_gone(struct record_writer *, const struct rule *,
                          uint16_t priority);

/* records_read.c */

struct record {
    enum record_type type;
    int64_t created;
    union {
        struct switch_settings settings;
        struct {
            struct of_table table;
            bool has_features; /* Or else only its id and miss are set. */
        };
        struct port_mod port;
        struct meter meter;
        struct group group;
        uint32_t gone;
        struct of_flow flow;
    };
};

/* All zeros is a fresh one. */
struct record_reader {
    /* For each number in this chunk, one more than our own, or 0. */
    uint8_t fields[UINT8_MAX + 1];
    uint8_t actions[UINT8_MAX + 1];

    action_vector scratch;
    VECTOR(struct bucket) buckets;
};

/* The record borrows from the reader until the next call. */
struct error *record_get(struct record_reader *, struct cursor *,
                         bool starts_chunk, struct record *) MUST_USE;
void record_reader_free(struct record_reader *);
