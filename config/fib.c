#include "config/fib_private.h"

#include "config/document.h"
#include "config/libxml.h"
#include "config/reader.h"

#define NAMESPACE "mpls"
#define MAX_PORT_OFFSET 0xff00

void
fib_free(struct fib *fib)
{
    if (fib) {
        VECTOR_FOR_EACH (entry, &fib->entries) {
            group_free(entry->hops);
        }
        VECTOR_FREE(&fib->entries);
        free(fib->path);
        free(fib);
    }
}

bool
fib_equal(const struct fib *a, const struct fib *b)
{
    size_t n = a ? a->entries.n : 0;
    bool equal = n == (b ? b->entries.n : 0);
    for (size_t i = 0; equal && i < n; i++) {
        const struct fib_entry *x = &a->entries.items[i];
        const struct fib_entry *y = &b->entries.items[i];
        equal =
            match_equal(&x->match, &y->match) && group_equal(x->hops, y->hops);
    }
    return equal;
}

/* How entries bear on each other. */

/* Entries that differ in this can share no packet, or else differ in priority:
 * the top label, or the two prefixes. */
static int
compare_kin(const struct fib_entry *a, const struct fib_entry *b)
{
    static const enum field_id keys[] = {FIELD_MPLS_LABEL, FIELD_IPV4_DST,
                                         FIELD_IPV4_SRC};
    int order = 0;
    for (size_t i = 0; !order && i < ARRAY_SIZE(keys); i++) {
        size_t size = fields[keys[i]].size;
        order = memcmp(flow_bytes(&a->match.mask, keys[i]),
                       flow_bytes(&b->match.mask, keys[i]), size);
        order = order ? order
                      : memcmp(flow_bytes(&a->match.value, keys[i]),
                               flow_bytes(&b->match.value, keys[i]), size);
    }
    return order;
}

static int
compare_masks(const struct fib_entry *a, const struct fib_entry *b)
{
    return memcmp(a->match.mask.bytes, b->match.mask.bytes,
                  sizeof a->match.mask.bytes);
}

static int
compare_entries(const void *first, const void *second)
{
    const struct fib_entry *a = first;
    const struct fib_entry *b = second;
    int order = compare_kin(a, b);
    order = order ? order : b->priority - a->priority;
    order = order ? order : compare_masks(a, b);
    return order ? order
                 : memcmp(a->match.value.bytes, b->match.value.bytes,
                          sizeof a->match.value.bytes);
}

static struct error *
clash(const struct fib_entry *a, const struct fib_entry *b)
{
    return error_new(0, "%ld: %s the entry on line %ld", MAX(a->line, b->line),
                     compare_masks(a, b)
                         ? "this entry is no more specific than, and shares "
                           "packets with,"
                         : "this entry matches the same as",
                     MIN(a->line, b->line));
}

/* For one of the entries up to 'end' that are kin. Those from 'others' on have
 * another mask, and no higher priority. */
static struct error *
relate_entry(struct fib_entry *entry, const struct fib_entry *others,
             const struct fib_entry *end)
{
    if (entry + 1 < others && match_equal(&entry->match, &entry[1].match)) {
        return clash(entry, entry + 1);
    }
    struct match wide = entry->match;
    entry->owns_top_label = match_is_exact(&wide, FIELD_MPLS_STACK);
    if (entry->owns_top_label) {
        match_clear(&wide, FIELD_MPLS_STACK);
    }
    for (; others < end &&
           (others->priority == entry->priority || entry->owns_top_label);
         others++) {
        if (others->priority != entry->priority) {
            entry->owns_top_label = !match_overlaps(&wide, &others->match);
        } else if (match_overlaps(&entry->match, &others->match)) {
            return clash(entry, others);
        }
    }
    return NULL;
}

static struct error *
relate_entries(struct fib *fib)
{
    if (!fib->entries.n) {
        return NULL;
    }
    struct fib_entry *entries = fib->entries.items;
    size_t n = fib->entries.n;
    qsort(entries, n, sizeof *entries, compare_entries);

    size_t others = 0;
    size_t end = 0;
    for (size_t i = 0; i < n; i++) {
        while (end < n && !compare_kin(&entries[i], &entries[end])) {
            end++;
        }
        while (others < end &&
               (others <= i || !compare_masks(&entries[i], &entries[others]))) {
            others++;
        }
        RETURN_IF_ERROR(
            relate_entry(&entries[i], &entries[others], &entries[end]));
    }
    return NULL;
}

/* The document. */

typedef struct error *match_reader(const struct fib_style *, const xmlNode *,
                                   struct fib_entry *);

static struct error *
read_table(struct fib *fib, const struct fib_style *style, const xmlNode *table,
           const char *name, match_reader *read_match)
{
    RETURN_IF_ERROR(xml_check_children(table, NAMES(name)));
    XML_FOR_EACH (node, table, name) {
        VECTOR_PUSH(&fib->entries,
                    (struct fib_entry){.line = libxml.xmlGetLineNo(node)});
        struct fib_entry *entry = &fib->entries.items[fib->entries.n - 1];
        RETURN_IF_ERROR(read_match(style, node, entry));
        RETURN_IF_ERROR(fib_read_hops(style, node, entry));
    }
    return NULL;
}

static struct error *
read_model(const xmlNode *root, struct fib_style *style)
{
    struct xml_value value;
    size_t model = 0;
    RETURN_IF_ERROR(xml_value(root, "model", &value));
    if (value.node) {
        RETURN_IF_ERROR(xml_blame(
            value.node, choose_name("model", value.text,
                                    NAMES("uniform", "pipe"), &model)));
    }
    style->pipe = model;
    return NULL;
}

static struct error *
read_root(struct fib *fib, const xmlNode *root, uint32_t port_offset)
{
    if (strcmp(xml_name(root), "MPLS_FIB") != 0 ||
        (root->ns && strcmp((const char *)root->ns->href, NAMESPACE) != 0)) {
        return xml_error(root, "the root must be MPLS_FIB, in the namespace "
                               "\"" NAMESPACE "\" or in none");
    }
    struct fib_style style = {.port_offset = port_offset};
    RETURN_IF_ERROR(
        xml_check_children(root, NAMES("model", "FTN_Table", "ILM_Table")));
    RETURN_IF_ERROR(read_model(root, &style));
    XML_FOR_EACH (table, root, "FTN_Table") {
        RETURN_IF_ERROR(read_table(fib, &style, table, "FTN", fib_read_ftn));
    }
    XML_FOR_EACH (table, root, "ILM_Table") {
        RETURN_IF_ERROR(read_table(fib, &style, table, "ILM", fib_read_ilm));
    }
    return relate_entries(fib);
}

struct error *
fib_parse(const char *path, const void *text, size_t size, uint32_t port_offset,
          struct fib **result)
{
    *result = NULL;
    if (size > FIB_MAX_SIZE) {
        return error_new(0, "%s: a FIB may have up to %zu MB", path,
                         FIB_MAX_SIZE >> 20);
    }
    struct fib *fib = xzalloc(sizeof *fib);
    fib->path = xstrdup(path);
    xmlDoc *document;
    struct error *error = xml_parse(text, size, &document);
    if (!error) {
        error =
            read_root(fib, libxml.xmlDocGetRootElement(document), port_offset);
        libxml.xmlFreeDoc(document);
    }
    if (!error) {
        *result = fib;
        return NULL;
    }
    struct error *placed = error_new(0, "%s:%s", path, error->reason);
    error_free(error);
    fib_free(fib);
    return placed;
}

struct error *
fib_load(const char *path, uint32_t port_offset, struct fib **fib)
{
    *fib = NULL;
    struct buffer bytes = {0};
    struct error *error = document_read_bytes(path, &bytes);
    if (!error) {
        error = fib_parse(path, bytes.data, bytes.size, port_offset, fib);
    }
    buffer_free(&bytes);
    return error;
}

/* The configuration's keys. */

struct error *
read_fib(const struct reader *reader, const struct node *node,
         const struct switch_config *sw, struct fib **fib)
{
    const struct node *file = MEMBER(node, "fib");
    const struct node *offset = MEMBER(node, "fib_port_offset");
    if (!file->json) {
        return offset->json ? node_error(offset, "needs a \"fib\"") : NULL;
    }
    if (sw->slice->read_only) {
        return node_error(file, "a read-only slice forwards nothing");
    }
    uint32_t port_offset = 0;
    char *path = NULL;
    RETURN_IF_ERROR(node_number(offset, 0, MAX_PORT_OFFSET, &port_offset));
    RETURN_IF_ERROR(read_path(reader, file, NULL, &path));
    struct error *error = node_blame(file, fib_load(path, port_offset, fib));
    free(path);
    return error;
}
