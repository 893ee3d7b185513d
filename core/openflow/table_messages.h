/* Messages about tables: table-mod, statistics and features. */
#pragma once

#include "core/flow/capabilities.h"
#include "core/openflow/message.h"

/* What a 1.2 table does with a packet that matches nothing. */
enum of_miss {
    OF_MISS_CONTROLLER,
    OF_MISS_CONTINUE,
    OF_MISS_DROP,
};

struct of_table_mod {
    uint8_t table;     /* Or TABLE_ALL. */
    enum of_miss miss; /* 1.3 has none: it reads as OF_MISS_CONTROLLER. */
};

struct error *of_get_table_mod(const struct of_message *, struct of_table_mod *)
    MUST_USE;
void of_put_table_mod(struct buffer *, struct of_head,
                      const struct of_table_mod *);

/* Table features in 1.3, and table statistics in every version, each carry a
 * part of this. Readers leave the rest zero, and skip what they do not know. */
struct of_table {
    uint8_t id;
    char name[32]; /* A string. */
    struct table_capabilities capabilities;
    uint64_t wildcard_fields; /* Those that a rule may leave out. */
    uint64_t metadata_match;
    uint64_t metadata_write;
    uint8_t next_tables[32]; /* Bit 'id % 8' of byte 'id / 8' for each. */
    enum of_miss miss;
    uint32_t n_rules;
    uint64_t n_lookups;
    uint64_t n_matches;
};

struct error *of_next_table_stats(struct of_message *, struct of_table *)
    MUST_USE;
void of_reply_add_table_stats(struct of_reply *, const struct of_table *);

/* Reads from a reply, or from a request that writes features. */
struct error *of_next_table_features(struct of_message *, struct of_table *)
    MUST_USE;
void of_reply_add_table_features(struct of_reply *, const struct of_table *);
