/* The configuration in force: the file, and on top of it the changes that were
 * made through the management API. Those are kept in the store, and stay in
 * force until they are reverted or the file says the same. */
#pragma once

#include <jansson.h>

#include "core/store/shelf.h"
#include "proxy/proxy.h"

enum settings_flags {
    SETTINGS_DRY_RUN = 1 << 0,
    SETTINGS_DISCARD_CHANGES = 1 << 1,
};

/* Each of these two is all or nothing, and yields a report as config_compare()
 * does. The first reads the file again. */
struct error *settings_reload(struct proxy *, unsigned flags, json_t **report)
    MUST_USE;

/* Puts 'document' in force, and keeps how it differs from the file. */
struct error *settings_replace(struct proxy *, json_t *document, unsigned flags,
                               json_t **report) MUST_USE;

/* Borrowed, and not to be changed. The file is as it was last read. */
json_t *settings_file(const struct proxy *);
json_t *settings_amendments(const struct proxy *);

/* Differs after each change, and after a restart. Below 2 to the 53rd. */
uint64_t settings_revision(const struct proxy *);

/* As shelf_sync(), for the changes so far. */
bool settings_sync(struct proxy *, store_done_function *, void *context)
    MUST_USE;

/* For when the proxy is stopped, and will not start with its changes. */
struct error *settings_forget_changes(const struct config *file) MUST_USE;
