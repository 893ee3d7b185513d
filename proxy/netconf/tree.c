#include "proxy/netconf/tree.h"

#include "core/base/log.h"
#include "core/base/unicode.h"

struct lyd_node *
tree_child(const struct lyd_node *parent, const char *name)
{
    for (struct lyd_node *each = lyd_child(parent); each; each = each->next) {
        if (!strcmp(each->schema->name, name)) {
            return each;
        }
    }
    return NULL;
}

const char *
tree_value(const struct lyd_node *parent, const char *name, const char *initial)
{
    const struct lyd_node *leaf = tree_child(parent, name);
    return leaf ? lyd_get_value(leaf) : initial;
}

const char *
tree_key(const struct lyd_node *node)
{
    return lyd_get_value(node->schema->nodetype == LYS_LIST ? lyd_child(node)
                                                            : node);
}

struct lyd_node *
tree_twin(const struct lyd_node *siblings, const struct lyd_node *node)
{
    struct lyd_node *twin = NULL;
    if (siblings && node->schema->nodetype & (LYS_LIST | LYS_LEAFLIST)) {
        lyd_find_sibling_first(siblings, node, &twin);
    } else if (siblings) {
        lyd_find_sibling_val(siblings, node->schema, NULL, 0, &twin);
    }
    return twin;
}

bool
tree_equal(const struct lyd_node *a, const struct lyd_node *b)
{
    if (!a || !b) {
        return a == b;
    }
    if (a->schema->nodetype & LYD_NODE_TERM) {
        return !strcmp(lyd_get_value(a), lyd_get_value(b));
    }
    const struct lyd_node *mine = lyd_child(a);
    const struct lyd_node *count = lyd_child(b);
    for (; mine && count; mine = mine->next, count = count->next) {
        if (!tree_equal(mine, tree_twin(lyd_child(b), mine))) {
            return false;
        }
    }
    return !mine && !count;
}

struct lyd_node *
tree_root(const struct ly_ctx *context, const char *module, const char *name)
{
    struct lyd_node *root;
    if (lyd_new_inner(NULL, ly_ctx_get_module_implemented(context, module),
                      name, false, &root)) {
        out_of_memory();
    }
    return root;
}

struct lyd_node *
tree_container(struct lyd_node *parent, const char *name)
{
    struct lyd_node *child = tree_child(parent, name);
    if (parent && !child && lyd_new_inner(parent, NULL, name, false, &child)) {
        out_of_memory();
    }
    return child;
}

/* Leaves a node that has just been added, unless there is one like it, which it
 * then returns. */
static struct lyd_node *
keep_once(struct lyd_node *parent, struct lyd_node *added)
{
    lyd_unlink_tree(added);
    struct lyd_node *twin = tree_twin(lyd_child(parent), added);
    if (twin) {
        lyd_free_tree(added);
        return twin;
    }
    lyd_insert_child(parent, added);
    return added;
}

static void
log_misfit(const struct lyd_node *parent, const char *name)
{
    LOG_LIMITED(LOG_WARNING, "cannot show a %s in %s: %s", name,
                parent->schema->name, ly_errmsg(LYD_CTX(parent)));
}

struct lyd_node *
tree_entry(struct lyd_node *parent, const char *name, const char *key)
{
    if (!parent) {
        return NULL;
    }
    char *clean = tree_clean_text(key);
    struct lyd_node *entry;
    LY_ERR failed = lyd_new_list(parent, NULL, name, false, &entry, clean);
    free(clean);
    if (failed) {
        log_misfit(parent, name);
        return NULL;
    }
    return entry->schema->flags & LYS_KEYLESS ? entry
                                              : keep_once(parent, entry);
}

void
tree_put(struct lyd_node *parent, const char *name, const char *format, ...)
{
    if (!parent) {
        return;
    }
    struct buffer text = {0};
    va_list args;
    va_start(args, format);
    buffer_vprintf(&text, format, args);
    va_end(args);

    char *clean = tree_clean_text(buffer_string(&text));
    struct lyd_node *leaf;
    if (lyd_new_term(parent, NULL, name, clean, false, &leaf)) {
        log_misfit(parent, name);
    } else {
        keep_once(parent, leaf);
    }
    free(clean);
    buffer_free(&text);
}

void
tree_trim(struct lyd_node *node)
{
    for (struct lyd_node *child = lyd_child(node), *next; child; child = next) {
        next = child->next;
        tree_trim(child);
        if (lysc_is_np_cont(child->schema) && !lyd_child(child)) {
            lyd_free_tree(child);
        }
    }
}

struct error *
tree_blame(const struct lyd_node *node, struct error *error)
{
    char *path = node && error ? lyd_path(node, LYD_PATH_STD, NULL, 0) : NULL;
    if (path) {
        error = error_prefix(error, "%s", path);
    }
    free(path);
    return error;
}

char *
tree_clean_text(const char *text)
{
    struct buffer clean = {0};
    while (*text) {
        uint32_t character;
        size_t size = unicode_decode(text, &character);
        if (!size || character < ' ' || character == 0xfffe ||
            character == 0xffff) {
            buffer_printf(&clean, "\\x%02x", (uint8_t)*text++);
        } else {
            buffer_put(&clean, text, size);
            text += size;
        }
    }
    return buffer_steal_string(&clean);
}
