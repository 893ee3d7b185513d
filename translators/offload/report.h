/* What the offload layer does, for the operator. All that a report points to is
 * borrowed for the call, or until the loop turn ends. */
#pragma once

#include "translators/offload/offload.h"

/* The offload layer among 'datapath' and those below it, or NULL. */
struct datapath *offload_find(struct datapath *datapath);

/* Has the hardware's counts read by the time that the transaction is done. */
void offload_refresh_counts(struct datapath *, struct transaction *);

struct offload_table_report {
    const struct hv_table *table;
    uint64_t used; /* In slots. */
    size_t n_rules;
    size_t n_traps;
    uint64_t n_failures;
    const char *last_failure; /* NULL if there was none. */
    bool stuck;               /* Changes wait until it can be cleared. */
};

struct offload_report {
    uint64_t cpu_packets;
    uint64_t hardware_packets; /* As far as the tables count them. */
    size_t n_rules;            /* Of the flat table. */
    size_t n_offloaded;
    const char *suspension; /* NULL, or why no rule is offloaded. */
    size_t n_tables;
    struct offload_table_report tables[OFFLOAD_MAX_TABLES];
};

void offload_get_report(struct datapath *, struct offload_report *);

/* A rule of the flat table: one path through the software's tables. */
struct offload_rule_report {
    const struct rule *rule;
    uint32_t priority;  /* Above PRIORITY_MAX if it is the layer's own. */
    bool has_actions;   /* Else those of 'rule' mean nothing. */
    const char *table;  /* That forwards for it, or NULL. */
    const char *trap;   /* The table that traps for it, or NULL. */
    const char *cause;  /* With no 'table', one of a few words; else NULL. */
    const char *reason; /* Likewise, as a clause. */
    bool has_packets;   /* 'table' counts them. */
    uint64_t n_packets; /* Since the rule last went there. */
};

/* Reports at most 'limit' rules: those in hardware first, and of each kind the
 * highest first. */
void offload_report_rules(struct datapath *, size_t limit,
                          void (*report)(const struct offload_rule_report *,
                                         void *aux),
                          void *aux);
