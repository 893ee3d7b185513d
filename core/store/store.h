/* What halvisor remembers across restarts: one SQLite file in the state folder.
 *
 * What it keeps is on shelves (shelf.h), which a thread of its own writes. */
#pragma once

#include "core/base/error.h"

struct store;

/* Makes the folder and the store if they are missing. All who open one folder
 * share its store. Refuses, and leaves as it is, a store that is damaged, that
 * a newer version wrote, or that another process has open. */
struct error *store_open(const char *folder, struct store **) MUST_USE;

/* The code of an error from store_open() that finds no fault with the store:
 * the folder cannot be made, or cannot be written. */
#define STORE_UNAVAILABLE (-1)

/* Cancels the callbacks for 'context'. The last user waits for the writes that
 * are due. Accepts NULL, and is fine from inside a callback. */
void store_close(struct store *, const void *context);

/* Why nothing can be written at present, or NULL. The store holds on to the
 * changes, and tries again every second. Accepts NULL. */
const struct error *store_trouble(const struct store *);

/* Says that changes are safe, or why they are not yet. It is never called from
 * inside the call that asked for it. */
typedef void store_done_function(void *context, const struct error *);

/* For a reader that finds a record to be nonsense. */
struct error *store_damaged(const char *how) NEVER_NULL MUST_USE;
