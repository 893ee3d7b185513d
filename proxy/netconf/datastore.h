/* The running datastore: the proxy's configuration in force, in two views.
 * Nothing is kept here. Each operation starts from a fresh snapshot. */
#pragma once

#include <jansson.h>

#include "proxy/netconf/edit.h"

enum view {
    VIEW_HALVISOR,
    VIEW_OFCONFIG,
    N_VIEWS
};

struct snapshot {
    const char *state_dir;
    json_t *reply;    /* To "show config". It owns the next. */
    json_t *document; /* Without secrets. */
    struct lyd_node *views[N_VIEWS];
};

/* The caller calls snapshot_free(), even after an error. */
struct error *snapshot_take(const struct ly_ctx *, const char *state_dir,
                            struct snapshot *) MUST_USE;
void snapshot_free(struct snapshot *);

/* The document as an edit would leave it, for the caller to json_decref(). The
 * proxy has yet to judge it. */
struct error *snapshot_edit(const struct snapshot *, const xmlNode *config,
                            enum edit_operation, struct culprit *,
                            json_t **document) MUST_USE;

/* Has the proxy make the changes that lead to 'document', or with 'dry_run'
 * just judge them. Fails with FAULT_IN_USE if the snapshot is out of date. */
struct error *snapshot_commit(const struct snapshot *, json_t *document,
                              bool dry_run) MUST_USE;
