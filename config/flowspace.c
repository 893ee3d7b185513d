#include "config/flowspace.h"

#include <ctype.h>
#include <strings.h>

#include "config/reader.h"
#include "core/base/ethernet.h"
#include "core/flow/text.h"

#define MAX_RANGES_PER_TERM 65536

/* These are state of a switch's pipeline, and say nothing about a packet. */
#define PIPELINE_FIELDS                                                        \
    (BIT(FIELD_IN_PHY_PORT) | BIT(FIELD_METADATA) | BIT(FIELD_TUNNEL_ID))

void
flowspace_free(struct flowspace *flowspace)
{
    VECTOR_FOR_EACH (entry, &flowspace->entries) {
        VECTOR_FOR_EACH (term, &entry->terms) {
            VECTOR_FREE(&term->ranges);
        }
        VECTOR_FREE(&entry->terms);
    }
    VECTOR_FREE(&flowspace->entries);
}

static struct error *
parse_masked(enum field_id id, char *item, struct value_range *range)
{
    if (!(fields[id].flags & FIELD_FLAG_MASK)) {
        return error_new(0, "\"%s\": this takes lists and ranges, but no mask",
                         item);
    }
    RETURN_IF_ERROR(field_parse(id, item, range->low, range->mask));

    char *slash = strchr(item, '/');
    uint8_t full[FIELD_MAX_SIZE];
    *slash = '\0';
    RETURN_IF_ERROR(field_parse(id, item, range->high, full));
    *slash = '/';
    if (memcmp(range->low, range->high, fields[id].size) != 0) {
        struct buffer meant = {0};
        field_print(id, range->low, range->mask, &meant);
        struct error *error =
            error_new(0, "\"%s\" has bits outside its mask; did you mean %s?",
                      item, buffer_string(&meant));
        buffer_free(&meant);
        return error;
    }
    return NULL;
}

static struct error *
check_port_range(const char *item, const struct value_range *range)
{
    uint32_t low = load_be(range->low, sizeof low);
    uint32_t high = load_be(range->high, sizeof high);
    return port_is_real(low) && (low == high || high <= PORT_MAX)
               ? NULL
               : error_new(0, "\"%s\": a port is from 1 to %u, or \"local\"",
                           item, PORT_MAX);
}

static bool
has_shape(const char *text, const char *shape)
{
    for (; *shape; shape++, text++) {
        if (*shape == 'x' ? !isxdigit((unsigned char)*text) : *text != *shape) {
            return false;
        }
    }
    return !*text;
}

/* Reads one address as Windows or Cisco prints it, if it is one. */
static bool
parse_foreign_mac(const char *item, struct value_range *range)
{
    if (!has_shape(item, "xx-xx-xx-xx-xx-xx") &&
        !has_shape(item, "xxxx.xxxx.xxxx")) {
        return false;
    }
    for (size_t i = 0; i < ETH_ADDRESS_SIZE; i++, item += 2) {
        item += !isxdigit((unsigned char)*item);
        const char octet[] = {item[0], item[1], '\0'};
        range->low[i] = range->high[i] = strtoul(octet, NULL, 16);
        range->mask[i] = UINT8_MAX;
    }
    return true;
}

struct error *
parse_range(enum field_id id, char *item, struct value_range *range)
{
    memset(range, 0, sizeof *range);
    if (fields[id].notation == NOTATION_MAC && parse_foreign_mac(item, range)) {
        return NULL;
    }
    char *dash = strchr(item, '-');
    if (strchr(item, '/')) {
        return dash ? error_new(0, "\"%s\" is both a range and a mask", item)
                    : parse_masked(id, item, range);
    }
    if (dash == item || (dash && (!dash[1] || strchr(dash + 1, '-')))) {
        return error_new(0, "\"%s\" is neither a value nor a range", item);
    }

    if (dash) {
        *dash = '\0';
    }
    RETURN_IF_ERROR(field_parse(id, item, range->low, range->mask));
    RETURN_IF_ERROR(
        field_parse(id, dash ? dash + 1 : item, range->high, range->mask));
    if (dash) {
        *dash = '-';
    }
    if (memcmp(range->low, range->high, fields[id].size) > 0) {
        return error_new(0, "the range \"%s\" ends before it starts", item);
    }
    return id == FIELD_IN_PORT ? check_port_range(item, range) : NULL;
}

static void
require_tag(struct value_range *range)
{
    range->low[0] |= VLAN_PRESENT >> 8;
    range->high[0] |= VLAN_PRESENT >> 8;
    range->mask[0] |= VLAN_PRESENT >> 8;
}

static struct error *
parse_vlan(char *item, struct value_range *range)
{
    if (!strcasecmp(item, "none") || !strcasecmp(item, "untagged")) {
        memset(range, 0, sizeof *range);
        memcpy(range->mask, field_full_mask(FIELD_VLAN_VID), 2);
        return NULL;
    }

    /* Any field of 16 bits reads it, and leaves the limit to us. */
    RETURN_IF_ERROR(parse_range(FIELD_TCP_SRC, item, range));
    if (load_be(range->high, 2) > VLAN_ID_MASK) {
        return error_new(0, "\"%s\": a VLAN is from 0 to %d, or \"none\"", item,
                         VLAN_ID_MASK);
    }
    range->mask[0] &= VLAN_ID_MASK >> 8;
    require_tag(range);
    return NULL;
}

/* As OpenFlow has it, 0 is no tag. Any other value means one, with or without
 * the bit that says so. */
static struct error *
parse_vlan_vid(char *item, struct value_range *range)
{
    RETURN_IF_ERROR(parse_range(FIELD_VLAN_VID, item, range));
    uint16_t low = load_be(range->low, 2);
    uint16_t high = load_be(range->high, 2);
    if (high && (!low || (low ^ high) & VLAN_PRESENT)) {
        return error_new(0,
                         "\"%s\" mixes values with and without a tag; use the "
                         "key \"vlan\"",
                         item);
    }
    if (low) {
        require_tag(range);
    }
    return NULL;
}

struct term_reader {
    struct flowspace_term *term;
    bool plain_vlan;
};

static struct error *
visit_range(char *item, void *context)
{
    const struct term_reader *reader = context;
    struct flowspace_term *term = reader->term;
    struct value_range range;
    if (term->field != FIELD_VLAN_VID) {
        RETURN_IF_ERROR(parse_range(term->field, item, &range));
    } else if (reader->plain_vlan) {
        RETURN_IF_ERROR(parse_vlan(item, &range));
    } else {
        RETURN_IF_ERROR(parse_vlan_vid(item, &range));
    }
    if (term->ranges.n == MAX_RANGES_PER_TERM) {
        return error_new(0, "the list has more than %d items",
                         MAX_RANGES_PER_TERM);
    }
    VECTOR_PUSH(&term->ranges, range);
    return NULL;
}

static int
compare_ranges(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct value_range));
}

/* The caller frees the result. */
static char *
spell_start(enum field_id id, const struct value_range *range)
{
    struct buffer text = {0};
    if (id != FIELD_VLAN_VID) {
        field_print(id, range->low, range->mask, &text);
    } else if (load_be(range->low, 2)) {
        buffer_printf(&text, "%d", (int)load_be(range->low, 2) & VLAN_ID_MASK);
    } else {
        buffer_printf(&text, "none");
    }
    return buffer_steal_string(&text);
}

static struct error *
repeated(const struct node *node, enum field_id id,
         const struct value_range *range)
{
    char *start = spell_start(id, range);
    bool single = !memcmp(range->low, range->high, sizeof range->low);
    struct error *error = node_error(node, "%s%s is listed twice",
                                     single ? "" : "the range from ", start);
    free(start);
    return error;
}

/* Such as "1-10,5". The ranges are in order. Masks are left out. */
static void
warn_of_overlap(const struct node *node, const struct flowspace_term *term)
{
    size_t size = fields[term->field].size;
    const struct value_range *before = NULL;
    VECTOR_FOR_EACH (range, &term->ranges) {
        if (memcmp(range->mask, field_full_mask(term->field), size) != 0) {
            continue;
        }
        if (before && memcmp(range->low, before->high, size) <= 0) {
            char *start = spell_start(term->field, range);
            node_warn(node, "%s is in two of its items", start);
            free(start);
            return;
        }
        before = range;
    }
}

static struct error *
read_term(const struct node *node, struct flowspace_term *term)
{
    struct term_reader reader = {term, !strcmp(node->key, "vlan")};
    RETURN_IF_ERROR(node_items(node, visit_range, &reader));
    if (!term->ranges.n) {
        return node_error(node, "the list is empty, so no packet matches");
    }
    struct value_range *ranges = term->ranges.items;
    qsort(ranges, term->ranges.n, sizeof *ranges, compare_ranges);
    for (size_t i = 1; i < term->ranges.n; i++) {
        if (!compare_ranges(&ranges[i - 1], &ranges[i])) {
            return repeated(node, term->field, &ranges[i]);
        }
    }
    warn_of_overlap(node, term);
    return NULL;
}

static struct error *
field_for_key(const struct node *node, enum field_id *id)
{
    *id = !strcmp(node->key, "ports")  ? FIELD_IN_PORT
          : !strcmp(node->key, "vlan") ? FIELD_VLAN_VID
                                       : field_by_name(node->key);
    if (*id == N_FIELDS) {
        const char *known[N_FIELDS + 3] = {"ports", "vlan"};
        size_t n = 2;
        FIELDS_FOR_EACH (each, ALL_FIELDS & ~PIPELINE_FIELDS) {
            known[n++] = fields[each].name;
        }
        return node_blame(node, unknown_name("key", node->key, known));
    }
    return PIPELINE_FIELDS & BIT(*id)
               ? node_error(node, "this field is not part of a packet, so it "
                                  "cannot define a slice")
               : NULL;
}

static struct error *
check_consistent(const struct node *node, const struct flowspace_entry *entry,
                 const char *const keys[N_FIELDS])
{
    uint64_t conflict = flowspace_entry_conflict(entry);
    if (!conflict) {
        return NULL;
    }
    struct buffer names = {0};
    FIELDS_FOR_EACH (id, conflict) {
        buffer_printf(&names, "%s\"%s\"", names.size ? " and " : "", keys[id]);
    }
    struct error *error = node_error(
        node,
        "%s contradict each other, so no packet matches; alternatives go "
        "in entries of their own",
        buffer_string(&names));
    buffer_free(&names);
    return error;
}

static struct error *
read_entry(const struct node *node, struct flowspace_entry *entry)
{
    RETURN_IF_ERROR(node_object(node, NULL));
    const char *keys[N_FIELDS] = {0};
    const char *key;
    json_t *value;
    json_object_foreach (node->json, key, value) {
        const struct node *member = MEMBER(node, key);
        enum field_id id;
        RETURN_IF_ERROR(field_for_key(member, &id));
        if (keys[id]) {
            return node_error(member, "this is the same field as \"%s\"",
                              keys[id]);
        }
        keys[id] = key;
        VECTOR_PUSH(&entry->terms, (struct flowspace_term){.field = id});
        RETURN_IF_ERROR(
            read_term(member, &entry->terms.items[entry->terms.n - 1]));
    }
    return check_consistent(node, entry, keys);
}

struct error *
read_flowspace(const struct node *node, struct flowspace *flowspace)
{
    RETURN_IF_ERROR(node_array(node));
    if (node->json && !json_array_size(node->json)) {
        return node_error(node, "the list is empty, so no packet matches; "
                                "leave the key out for the whole switch");
    }
    for (size_t i = 0; i < json_array_size(node->json); i++) {
        VECTOR_PUSH(&flowspace->entries, (struct flowspace_entry){0});
        RETURN_IF_ERROR(
            read_entry(ELEMENT(node, i), &flowspace->entries.items[i]));
    }
    return NULL;
}
