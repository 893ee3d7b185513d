#include "proxy/netconf/filter.h"

#include "proxy/netconf/element.h"

/* Marks for a node's 'priv'. One without a mark is not selected. */
static char whole, in_part;

/* No data here has attributes, so an element that asks for one matches none. */
static bool
names(const xmlNode *element, const struct lyd_node *node)
{
    const char *namespace = element_namespace(element);
    return !strcmp(xml_name(element), node->schema->name) &&
           (!namespace || !strcmp(namespace, node->schema->module->ns)) &&
           !element->properties;
}

static const char *
without_prefix(const char *text)
{
    const char *colon = strchr(text, ':');
    return colon ? colon + 1 : text;
}

static bool
holds(const struct lyd_node *node, const char *text)
{
    if (!(node->schema->nodetype & LYD_NODE_TERM)) {
        return false;
    }
    const struct lyd_node_term *leaf = (const struct lyd_node_term *)node;
    const char *value = lyd_get_value(node);
    return leaf->value.realtype->basetype == LY_TYPE_IDENT
               ? !strcmp(without_prefix(value), without_prefix(text))
               : !strcmp(value, text);
}

/* What a content match node asks for, or NULL for other kinds of node. */
static char *
wanted_content(const xmlNode *element)
{
    char *text = element_has_children(element) ? NULL : element_text(element);
    if (text && !*text) {
        free(text);
        return NULL;
    }
    return text;
}

/* Sets '*only' if the filter has nothing but content match nodes. */
static bool
contents_match(const xmlNode *filter, const struct lyd_node *first, bool *only)
{
    *only = true;
    XML_FOR_EACH (element, filter, NULL) {
        char *text = wanted_content(element);
        bool found = !text;
        *only &= text != NULL;
        for (const struct lyd_node *node = first; node && !found;
             node = node->next) {
            found = names(element, node) && holds(node, text);
        }
        free(text);
        if (!found) {
            return false;
        }
    }
    return true;
}

static bool select_among(const xmlNode *filter, struct lyd_node *first);

static bool
select_node(const xmlNode *element, const char *content, struct lyd_node *node)
{
    bool contains = element_has_children(element);
    if (contains ? !select_among(element, lyd_child(node))
                 : content && !holds(node, content)) {
        return false;
    }
    node->priv = contains && node->priv != &whole ? &in_part : &whole;
    return true;
}

/* Marks what a set of sibling elements selects, and says if that is any. */
static bool
select_among(const xmlNode *filter, struct lyd_node *first)
{
    bool only_contents;
    if (!element_has_children(filter) ||
        !contents_match(filter, first, &only_contents)) {
        return false;
    }
    if (only_contents) {
        for (struct lyd_node *node = first; node; node = node->next) {
            node->priv = &whole;
        }
        return true;
    }
    bool any = false;
    XML_FOR_EACH (element, filter, NULL) {
        char *content = wanted_content(element);
        for (struct lyd_node *node = first; node; node = node->next) {
            any |= names(element, node) && select_node(element, content, node);
        }
        free(content);
    }
    return any;
}

/* Returns the first that stays. */
static struct lyd_node *
prune(struct lyd_node *first)
{
    struct lyd_node *kept = NULL;
    for (struct lyd_node *node = first, *next; node; node = next) {
        next = node->next;
        if (!node->priv && !lysc_is_key(node->schema)) {
            lyd_free_tree(node);
            continue;
        }
        if (node->priv == &in_part) {
            prune(lyd_child(node));
        }
        kept = kept ? kept : node;
    }
    return kept;
}

void
filter_apply(const xmlNode *filter, struct lyd_node **tree)
{
    select_among(filter, *tree);
    *tree = prune(*tree);
}
