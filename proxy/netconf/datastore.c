#include "proxy/netconf/datastore.h"

#include "proxy/netconf/ask.h"
#include "proxy/netconf/element.h"
#include "proxy/netconf/ofconfig.h"

static struct lyd_node *
render(const struct ly_ctx *context, enum view view, json_t *document)
{
    struct lyd_node *root;
    if (view == VIEW_HALVISOR) {
        root = tree_root(context, "halvisor", "halvisor");
        mirror_render(root, document);
    } else {
        root = tree_root(context, "of-config", "capable-switch");
        ofconfig_render(root, document);
    }
    tree_trim(root);
    return root;
}

struct error *
snapshot_take(const struct ly_ctx *context, const char *state_dir,
              struct snapshot *snapshot)
{
    *snapshot = (struct snapshot){.state_dir = state_dir};
    RETURN_IF_ERROR(
        ask_proxy(state_dir, "show config", NULL, &snapshot->reply));
    snapshot->document = json_object_get(snapshot->reply, "config");
    if (!json_is_object(snapshot->document)) {
        return error_new(FAULT_FAILED, "halvisor's reply is garbled");
    }
    for (enum view view = 0; view < N_VIEWS; view++) {
        snapshot->views[view] = render(context, view, snapshot->document);
    }
    return NULL;
}

void
snapshot_free(struct snapshot *snapshot)
{
    json_decref(snapshot->reply);
    for (enum view view = 0; view < N_VIEWS; view++) {
        lyd_free_all(snapshot->views[view]);
    }
}

/* Editing. */

static struct lyd_node *
copy_tree(const struct lyd_node *root)
{
    struct lyd_node *copy;
    if (lyd_dup_single(root, NULL, LYD_DUP_RECURSIVE, &copy)) {
        out_of_memory();
    }
    return copy;
}

/* On a copy, since libyang adds the defaults. */
static struct error *
validate(const struct lyd_node *root)
{
    const struct ly_ctx *context = LYD_CTX(root);
    struct lyd_node *copy = copy_tree(root);
    struct error *error = NULL;
    if (lyd_validate_module(&copy, root->schema->module, LYD_VALIDATE_NO_STATE,
                            NULL)) {
        const char *place = ly_errpath(context);
        error = error_new(FAULT_FAILED, "%s %s", ly_errmsg(context),
                          place ? place : "");
    }
    lyd_free_all(copy);
    return error;
}

/* An edit may change both views if they still agree, as in a saved copy. */
static struct error *
check_agreement(const struct lyd_node *wanted, json_t *document)
{
    struct lyd_node *outcome = render(LYD_CTX(wanted), VIEW_OFCONFIG, document);
    bool agree = tree_equal(outcome, wanted);
    lyd_free_all(outcome);
    return agree ? NULL
                 : error_new(FAULT_INVALID_VALUE,
                             "this changes <halvisor> and <capable-switch>, "
                             "which show the same things, in different ways; "
                             "change one at a time");
}

static struct error *
translate(struct lyd_node *const *old, struct lyd_node *const *new,
          json_t *document)
{
    bool changed[N_VIEWS];
    for (enum view view = 0; view < N_VIEWS; view++) {
        changed[view] = !tree_equal(old[view], new[view]);
        if (changed[view]) {
            RETURN_IF_ERROR(validate(new[view]));
        }
    }
    if (!changed[VIEW_HALVISOR]) {
        return ofconfig_apply(old[VIEW_OFCONFIG], new[VIEW_OFCONFIG], document);
    }
    RETURN_IF_ERROR(
        mirror_apply(old[VIEW_HALVISOR], new[VIEW_HALVISOR], document));
    return changed[VIEW_OFCONFIG]
               ? check_agreement(new[VIEW_OFCONFIG], document)
               : NULL;
}

struct error *
snapshot_edit(const struct snapshot *snapshot, const xmlNode *config,
              enum edit_operation operation, struct culprit *culprit,
              json_t **document)
{
    struct lyd_node *edited[N_VIEWS + 1] = {0};
    for (enum view view = 0; view < N_VIEWS; view++) {
        edited[view] = copy_tree(snapshot->views[view]);
    }

    /* A view that a replacement leaves out follows the other, if there is one.
     */
    if (operation == EDIT_REPLACE && !element_has_children(config)) {
        lyd_free_siblings(lyd_child(edited[VIEW_HALVISOR]));
    }
    *document = json_deep_copy(snapshot->document);
    struct error *error = edit_apply(config, operation, edited, culprit);
    error = error ? error : translate(snapshot->views, edited, *document);
    for (enum view view = 0; view < N_VIEWS; view++) {
        lyd_free_all(edited[view]);
    }
    return error;
}

/* Committing. */

/* As in RFC 7396. What is the same in both, as secrets are, is not in it. */
static json_t *
patch_between(json_t *old, json_t *new)
{
    if (!json_is_object(old) || !json_is_object(new)) {
        return json_incref(new);
    }
    json_t *patch = json_object();
    const char *key;
    json_t *value;
    json_object_foreach (new, key, value) {
        json_t *before = json_object_get(old, key);
        if (!json_equal(before, value)) {
            json_object_set_new(patch, key, patch_between(before, value));
        }
    }
    json_object_foreach (old, key, value) {
        if (!json_object_get(new, key)) {
            json_object_set_new(patch, key, json_null());
        }
    }
    return patch;
}

struct error *
snapshot_commit(const struct snapshot *snapshot, json_t *document, bool dry_run)
{
    if (json_equal(snapshot->document, document)) {
        return NULL;
    }
    json_t *arguments = json_pack(
        "{so sO* so*}", "patch", patch_between(snapshot->document, document),
        "revision", json_object_get(snapshot->reply, "revision"), "dry_run",
        dry_run ? json_true() : NULL);
    json_t *report;
    struct error *error =
        ask_proxy(snapshot->state_dir, "config patch", arguments, &report);
    json_decref(report);
    if (error && !strcmp(error->reason, "the configuration has changed since "
                                        "that revision")) {
        error->code = FAULT_IN_USE;
    }
    return error;
}
