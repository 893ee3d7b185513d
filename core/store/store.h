/* What halvisor remembers across restarts: one SQLite file in the state folder.
 *
 * Writes are made in order and off the loop, and those that wait together share
 * one transaction. Each subject has a header beside this one. */
#pragma once

#include "core/base/error.h"

struct store;

/* Makes the folder and the store if they are missing. All who open one folder
 * share its store. Refuses, and leaves as it is, a store that is damaged, that
 * a newer version wrote, or that another process has open. */
struct error *store_open(const char *folder, struct store **) MUST_USE;

/* Cancels the callbacks for 'context'. The writes themselves are made before
 * this returns. Accepts NULL, and is fine from inside a callback. */
void store_close(struct store *, const void *context);

/* Says that a write is on the disk, or why none of it is. It is never called
 * from inside the call that asked for the write. */
typedef void store_done_function(void *context, const struct error *);
