/* A datapath with no device, which only keeps the rules that it is given. The
 * pipeline layer on top of one shows what a set of rules would become. */
#pragma once

#include "core/flow/datapath.h"

struct ledger {
    struct datapath datapath;
    rule_set rules;

    /* Optional: refuses what the capabilities do not rule out. */
    struct error *(*check)(struct ledger *, const struct rule *);
};

/* Borrows the tables of 'capabilities'. Takes any group or meter. */
void ledger_init(struct ledger *, const char *name,
                 const struct capabilities *capabilities);
void ledger_uninit(struct ledger *);
