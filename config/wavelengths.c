/* A virtual switch's part of a backend that switches light. */
#include <inttypes.h>

#include "config/fib.h"
#include "config/reader.h"
#include "core/flow/port.h"
#include "core/openflow/message.h"

#define MAX_GRANTS 4096

/* "F", "LOW-HIGH", or "LOW-HIGH/100" for every other channel. */
static struct error *
visit_wavelengths(char *item, void *context)
{
    struct spectrum *spectrum = context;
    char *first = strsep(&item, "-");
    char *last = item ? strsep(&item, "/") : first;
    uint32_t low;
    uint32_t high;
    RETURN_IF_ERROR(frequency_parse(first, &low));
    RETURN_IF_ERROR(frequency_parse(last, &high));
    if (item && strcmp(item, "50") != 0 && strcmp(item, "100") != 0) {
        return error_new(0, "the step \"%s\" is neither 50 nor 100 GHz", item);
    }

    /* Channel plans count downward as often as up. */
    uint32_t step = item ? strtoul(item, NULL, 10) : CHANNEL_SPACING;
    if ((MAX(low, high) - MIN(low, high)) % step) {
        return error_new(0, "steps of %s GHz do not lead from %s to %s", item,
                         first, last);
    }
    for (uint32_t each = MIN(low, high); each <= MAX(low, high); each += step) {
        if (spectrum_has(*spectrum, each)) {
            return error_new(0, THZ_FORMAT " is listed twice", THZ(each));
        }
        spectrum_add(spectrum, each);
    }
    return NULL;
}

static struct error *
read_wavelength_item(const struct node *node, struct spectrum *spectrum)
{
    if (json_is_array(node->json)) {
        return node_error(node, "must be a string or a number");
    }
    if (!json_is_real(node->json)) {
        return node_items(node, visit_wavelengths, spectrum);
    }
    char *text = xasprintf("%.10g", json_real_value(node->json));
    struct error *error = node_blame(node, visit_wavelengths(text, spectrum));
    free(text);
    return error;
}

static struct error *
read_wavelengths(const struct node *node, struct spectrum *spectrum)
{
    *spectrum = node->json ? (struct spectrum){0} : WHOLE_SPECTRUM;
    if (!json_is_array(node->json)) {
        return read_wavelength_item(node, spectrum);
    }
    for (size_t i = 0; i < json_array_size(node->json); i++) {
        RETURN_IF_ERROR(read_wavelength_item(ELEMENT(node, i), spectrum));
    }
    return spectrum_is_empty(*spectrum) ? node_error(node, "the list is empty")
                                        : NULL;
}

struct grant_reader {
    grant_vector *grants;
    size_t n_earlier; /* Those of other entries. */
    struct spectrum spectrum;
};

static struct error *
add_grant(struct grant_reader *reader, uint32_t low, uint32_t high)
{
    if (reader->grants->n == MAX_GRANTS) {
        return error_new(0, "the flowspace has more than %d items", MAX_GRANTS);
    }
    VECTOR_PUSH(reader->grants, (struct grant){low, high, reader->spectrum});
    return NULL;
}

static struct error *
visit_ports(char *item, void *context)
{
    struct grant_reader *reader = context;
    struct value_range range;
    RETURN_IF_ERROR(parse_range(FIELD_IN_PORT, item, &range));
    uint32_t low = load_be(range.low, sizeof low);
    uint32_t high = load_be(range.high, sizeof high);
    for (size_t i = reader->n_earlier; i < reader->grants->n; i++) {
        const struct grant *other = &reader->grants->items[i];
        if (low <= other->high && other->low <= high) {
            return error_new(0, "%" PRIu32 " is listed twice",
                             MAX(low, other->low));
        }
    }
    return add_grant(reader, low, high);
}

static struct error *
read_grants(const struct node *node, grant_vector *grants)
{
    struct grant_reader reader = {.grants = grants, .n_earlier = grants->n};
    const struct node *ports = MEMBER(node, "ports");
    RETURN_IF_ERROR(node_object(node, NAMES("ports", "wavelengths")));
    RETURN_IF_ERROR(
        read_wavelengths(MEMBER(node, "wavelengths"), &reader.spectrum));
    if (!ports->json) {
        return node_blame(node, add_grant(&reader, 1, PORT_MAX));
    }
    size_t n_before = grants->n;
    RETURN_IF_ERROR(node_items(ports, visit_ports, &reader));
    return grants->n > n_before ? NULL : node_error(ports, "the list is empty");
}

static struct error *
read_mode(const struct node *node, struct switch_config *sw)
{
    static const char *const modes[] = {"circuit", "plain", NULL};
    const struct node *mode = MEMBER(node, "mode");
    const char *name = modes[0];
    size_t index = 0;
    RETURN_IF_ERROR(node_string(mode, &name));
    RETURN_IF_ERROR(node_blame(mode, choose_name("mode", name, modes, &index)));
    sw->light.plain = index;
    if (!sw->light.plain && !(sw->slice->versions & BIT(OF_10))) {
        return node_error(node, "circuit messages need OpenFlow 1.0; allow "
                                "that version, or set \"mode\": \"plain\"");
    }
    return NULL;
}

struct error *
read_light_share(const struct node *node, struct switch_config *sw)
{
    for (const char *const *key = NAMES("tag", FIB_KEYS); *key; key++) {
        if (MEMBER(node, *key)->json) {
            return node_error(
                MEMBER(node, *key),
                "this is for packets, and a ROADM switches light");
        }
    }
    RETURN_IF_ERROR(read_mode(node, sw));

    const struct node *flowspace = MEMBER(node, "flowspace");
    RETURN_IF_ERROR(node_array(flowspace));
    sw->whole = !flowspace->json;
    if (sw->whole) {
        VECTOR_PUSH(&sw->light.grants,
                    (struct grant){1, PORT_MAX, WHOLE_SPECTRUM});
    }
    for (size_t i = 0; i < json_array_size(flowspace->json); i++) {
        RETURN_IF_ERROR(read_grants(ELEMENT(flowspace, i), &sw->light.grants));
    }
    return sw->light.grants.n
               ? NULL
               : node_error(flowspace, "the list is empty; leave the key out "
                                       "for the whole node");
}
