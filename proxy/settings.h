/* The configuration in force: the file, and on top of it the changes that were
 * made through the management API. Those are kept in the store, and stay in
 * force until they are reverted or the file says the same. */
#pragma once

#include <jansson.h>

#include "proxy/proxy.h"

enum settings_flags {
    SETTINGS_DRY_RUN = 1 << 0,
    SETTINGS_DISCARD_CHANGES = 1 << 1,
};

/* Takes the report, which is as config_compare() makes it, or else the error.
 */
typedef void settings_done(void *context, json_t *report, struct error *);

/* Each of these two is all or nothing. 'done' is called once the outcome is
 * stored, perhaps before they return. The first reads the file again. */
void settings_reload(struct proxy *, unsigned flags, settings_done *,
                     void *context);

/* Puts 'document' in force, and keeps how it differs from the file. */
void settings_replace(struct proxy *, json_t *document, unsigned flags,
                      settings_done *, void *context);

/* For a steward: puts in force what other nodes have agreed on. */
struct error *settings_impose(struct proxy *, json_t *file, json_t *document)
    MUST_USE;

/* Borrowed, and not to be changed. The file is as it was last read. */
json_t *settings_file(const struct proxy *);
json_t *settings_amendments(const struct proxy *);

/* Differs after each change, and after a restart. Below 2 to the 53rd. */
uint64_t settings_revision(const struct proxy *);

/* For when the proxy is stopped, and will not start with its changes. */
struct error *settings_forget_changes(const struct config *file) MUST_USE;
