#include "proxy/netconf/edit.h"

#include "proxy/netconf/element.h"
#include "proxy/netconf/schema.h"
#include "proxy/netconf/tree.h"

/* An element in hand. */
struct step {
    const xmlNode *element;
    const struct lysc_node *schema;
    enum edit_operation operation;
    struct culprit *culprit;
};

bool
edit_operation_parse(const char *name, enum edit_operation *operation)
{
    static const char *const names[] = {
        [EDIT_MERGE] = "merge",   [EDIT_REPLACE] = "replace",
        [EDIT_CREATE] = "create", [EDIT_DELETE] = "delete",
        [EDIT_REMOVE] = "remove", [EDIT_NONE] = "none",
    };
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        if (!strcmp(name, names[i])) {
            *operation = i;
            return true;
        }
    }
    return false;
}

static bool
names(const xmlNode *element, const struct lysc_node *schema)
{
    const char *namespace = element_namespace(element);
    return namespace && !strcmp(namespace, schema->module->ns) &&
           !strcmp(xml_name(element), schema->name);
}

static struct error *
unknown_element(const xmlNode *element, struct culprit *culprit)
{
    const char *namespace = element_namespace(element);
    culprit->element = xml_name(element);
    return error_new(FAULT_UNKNOWN_ELEMENT, "there is no <%s> here %s %s",
                     xml_name(element), namespace ? "in" : "without",
                     namespace ? namespace : "a module's namespace");
}

/* An "operation" without its prefix can mean nothing else, so it counts. */
static struct error *
read_attributes(struct step *step)
{
    for (const xmlAttr *each = step->element->properties; each;
         each = each->next) {
        const char *name = (const char *)each->name;
        step->culprit->attribute = name;
        if (strcmp(name, "operation") != 0 ||
            (each->ns &&
             !xmlStrEqual(each->ns->href, BAD_CAST BASE_NAMESPACE))) {
            return error_new(FAULT_UNKNOWN_ATTRIBUTE,
                             "<%s> takes no attribute \"%s\" but NETCONF's "
                             "operation",
                             step->schema->name, name);
        }
        const xmlChar *value = each->children ? each->children->content : NULL;
        if (!value ||
            !edit_operation_parse((const char *)value, &step->operation) ||
            step->operation == EDIT_NONE) {
            return error_new(FAULT_BAD_ATTRIBUTE,
                             "the operation of <%s> must be merge, replace, "
                             "create, delete or remove",
                             step->schema->name);
        }
    }
    return NULL;
}

static struct error *
refuse_state(const struct lysc_node *schema)
{
    struct error *error =
        error_new(FAULT_NOT_SUPPORTED, "<%s> is state, and cannot be set. %s",
                  schema->name, schema->dsc ? schema->dsc : "");
    for (char *end = error->reason; (end = strchr(end, '\n'));) {
        *end = ' ';
    }
    return error;
}

/* Checks what can be told from the element alone. */
static struct error *
read_step(struct step *step)
{
    step->culprit->element = step->schema->name;
    if (step->schema->flags & LYS_CONFIG_R) {
        return refuse_state(step->schema);
    }
    RETURN_IF_ERROR(read_attributes(step));

    bool is_leaf = step->schema->nodetype & LYD_NODE_TERM;
    char *text = element_text(step->element);
    bool misfit = is_leaf ? element_has_children(step->element) : *text;
    free(text);
    return misfit ? error_new(FAULT_BAD_ELEMENT, "<%s> holds only %s",
                              step->schema->name, is_leaf ? "text" : "elements")
                  : NULL;
}

/* The element whose text tells a list's entries apart. */
static struct error *
find_key(const struct step *step, const xmlNode **found)
{
    const struct lysc_node *key = lysc_node_child(step->schema);
    *found = NULL;
    XML_FOR_EACH (child, step->element, key->name) {
        struct step own = {child, key, step->operation, step->culprit};
        if (!names(child, key)) {
            return unknown_element(child, step->culprit);
        }
        RETURN_IF_ERROR(read_step(&own));
        if (*found || own.operation != step->operation) {
            return error_new(
                FAULT_BAD_ELEMENT,
                "a <%s> has one <%s>, with no operation of its own",
                step->schema->name, key->name);
        }
        *found = child;
    }
    step->culprit->element = key->name;
    return *found ? NULL
                  : error_new(FAULT_MISSING_ELEMENT, "a <%s> needs its <%s>",
                              step->schema->name, key->name);
}

/* Makes the node that the element stands for, outside the tree. */
static struct error *
make_node(const struct step *step, struct lyd_node *parent,
          struct lyd_node **node)
{
    const char *name = step->schema->name;
    const xmlNode *source = step->element;
    uint16_t kind = step->schema->nodetype;
    if (kind == LYS_LIST) {
        RETURN_IF_ERROR(find_key(step, &source));
        assert(source);
    }
    char *text = element_text(source);
    LY_ERR failed = kind == LYS_CONTAINER
                        ? lyd_new_inner(parent, NULL, name, false, node)
                    : kind == LYS_LIST
                        ? lyd_new_list(parent, NULL, name, false, node, text)
                        : lyd_new_term(parent, NULL, name, text, false, node);
    free(text);
    if (failed) {
        return error_new(FAULT_INVALID_VALUE, "<%s>: %s", xml_name(source),
                         ly_errmsg(LYD_CTX(parent)));
    }
    lyd_unlink_tree(*node);
    return NULL;
}

static bool
takes_away(const struct step *step)
{
    return step->operation == EDIT_DELETE || step->operation == EDIT_REMOVE;
}

/* A container without a meaning of its own exists only while it has content,
 * though an edit may always pass through it. */
static struct error *
check_existence(const struct step *step, const struct lyd_node *node,
                const char *key)
{
    bool is_mere = lysc_is_np_cont(step->schema);
    bool exists = node && (!is_mere || lyd_child(node));
    if (exists ? step->operation != EDIT_CREATE
               : step->operation != EDIT_DELETE &&
                     (step->operation != EDIT_NONE || is_mere)) {
        return NULL;
    }
    return error_new(exists ? FAULT_DATA_EXISTS : FAULT_DATA_MISSING,
                     "%s%s%s %s", step->schema->name, key ? " " : "",
                     key ? key : "",
                     exists ? "exists already" : "does not exist");
}

static struct error *edit_children(const struct step *, struct lyd_node *);

/* Sets '*inner' to the node whose children are to be edited next, if any. */
static struct error *
edit_node(const struct step *step, struct lyd_node *parent,
          struct lyd_node **inner)
{
    /* A leaf need not have a valid value to be found. */
    uint16_t kind = step->schema->nodetype;
    bool by_name = kind == LYS_LEAF && takes_away(step);
    struct lyd_node *fresh = NULL;
    if (!by_name) {
        RETURN_IF_ERROR(make_node(step, parent, &fresh));
    }
    struct lyd_node *old = by_name ? tree_child(parent, step->schema->name)
                                   : tree_twin(lyd_child(parent), fresh);
    struct error *error = check_existence(
        step, old, kind & (LYS_LIST | LYS_LEAFLIST) ? tree_key(fresh) : NULL);

    bool is_inner = !(kind & LYD_NODE_TERM);
    bool keeps_old = old && (step->operation == EDIT_NONE ||
                             (step->operation == EDIT_MERGE && is_inner));
    if (!error && !keeps_old) {
        lyd_free_tree(old);
        old = NULL;
        if (!takes_away(step)) {
            lyd_insert_child(parent, fresh);
            old = fresh;
            fresh = NULL;
        }
    }
    lyd_free_tree(fresh);
    *inner = is_inner ? old : NULL;
    return error;
}

static struct error *
edit_child(const struct step *outer, const xmlNode *element,
           struct lyd_node *parent)
{
    const struct lysc_node *schema = lys_find_child(
        outer->schema, outer->schema->module, xml_name(element), 0, 0, 0);
    if (!schema || !names(element, schema)) {
        return tree_blame(parent, unknown_element(element, outer->culprit));
    }
    if (lysc_is_key(schema)) {
        return NULL;
    }
    struct step step = {element, schema, outer->operation, outer->culprit};
    struct lyd_node *inner = NULL;
    RETURN_IF_ERROR(tree_blame(parent, read_step(&step)));
    RETURN_IF_ERROR(tree_blame(parent, edit_node(&step, parent, &inner)));
    if (inner) {
        RETURN_IF_ERROR(edit_children(&step, inner));
        if (lysc_is_np_cont(schema) && !lyd_child(inner)) {
            lyd_free_tree(inner);
        }
    }
    return NULL;
}

static struct error *
edit_children(const struct step *step, struct lyd_node *node)
{
    XML_FOR_EACH (element, step->element, NULL) {
        RETURN_IF_ERROR(edit_child(step, element, node));
    }
    return NULL;
}

static struct error *
edit_root(struct step *step, struct lyd_node *root)
{
    RETURN_IF_ERROR(read_step(step));
    RETURN_IF_ERROR(check_existence(step, root, NULL));
    if (takes_away(step) || step->operation == EDIT_REPLACE) {
        lyd_free_siblings(lyd_child(root));
    }
    return takes_away(step) ? NULL : edit_children(step, root);
}

struct error *
edit_apply(const xmlNode *config, enum edit_operation initial,
           struct lyd_node *const *roots, struct culprit *culprit)
{
    char *text = element_text(config);
    bool has_text = *text;
    free(text);
    if (has_text || config->properties) {
        culprit->element = xml_name(config);
        return error_new(FAULT_BAD_ELEMENT,
                         "<config> holds only elements, and has no attributes");
    }
    XML_FOR_EACH (element, config, NULL) {
        struct lyd_node *const *root = roots;
        while (*root && !names(element, (*root)->schema)) {
            root++;
        }
        if (!*root) {
            return unknown_element(element, culprit);
        }
        RETURN_IF_ERROR(edit_root(
            &(struct step){element, (*root)->schema, initial, culprit}, *root));
    }
    return NULL;
}
