/* Rebuilds a detached virtual switch from the records of its ledger. */
#pragma once

#include "proxy/vswitch/records.h"
#include "proxy/vswitch/state.h"

/* Whether a controller could have asked for what it says. Only such a record
 * may be loaded. */
bool record_is_possible(const struct record *);

/* 'created' is the record's time, on our own clock. */
void load_record(struct vswitch *, const struct record *, int64_t created);

/* After the last one. */
void load_finish(struct vswitch *);
