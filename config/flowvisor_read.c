/* The sections of a file that FlowVisor saved. */
#include <ctype.h>
#include <inttypes.h>
#include <strings.h>

#include "config/flowvisor_private.h"
#include "config/reader.h"

#define DEFAULT_LISTEN_PORT 6633
#define DEFAULT_PRIORITY 32000
#define RIGHT_READ 2
#define RIGHT_WRITE 4

struct error *
fv_number(const struct node *node, int64_t min, int64_t max, int64_t *value)
{
    if (!node->json || json_is_null(node->json)) {
        return NULL;
    }

    /* A file that has been through Java's JSON library says 1.0 for 1. */
    double number = json_number_value(node->json);
    if (!json_is_number(node->json) || number < (double)min ||
        number > (double)max || number != (double)(int64_t)number) {
        return node_error(node,
                          "must be a whole number from %" PRId64 " to %" PRId64,
                          min, max);
    }
    *value = (int64_t)number;
    return NULL;
}

size_t
fv_find_slice(const struct fv_import *import, const char *name)
{
    for (size_t i = 0; i < import->slices.n; i++) {
        if (!strcmp(import->slices.items[i].name, name)) {
            return i;
        }
    }
    return SIZE_MAX;
}

static struct error *
read_switch_id(const struct node *node, uint64_t *dpid)
{
    const char *text = "any";
    RETURN_IF_ERROR(node_string(node, &text));
    for (const char *const *name =
             NAMES("-8000000000000000", "all_dpids", "all", "any", "*");
         *name; name++) {
        if (!strcasecmp(text, *name)) {
            *dpid = FV_EVERY_SWITCH;
            return NULL;
        }
    }

    /* Hexadecimal, with or without colons, or negative as Java prints it. */
    struct buffer digits = {0};
    bool valid = true;
    for (const char *c = text + (*text == '-'); *c; c++) {
        if (*c != ':') {
            valid = valid && isxdigit((unsigned char)*c);
            buffer_put_u8(&digits, *c);
        }
    }
    valid = valid && digits.size && digits.size <= 2 * sizeof *dpid;
    *dpid = strtoull(buffer_string(&digits), NULL, 16);
    *dpid = *text == '-' ? -*dpid : *dpid;
    buffer_free(&digits);
    return valid ? NULL : node_error(node, "\"%s\" is not a datapath id", text);
}

static struct error *
read_settings(struct fv_import *import, const struct node *node)
{
    if (node->index) {
        fv_warn(import, "flowvisor[%zu] is left out: only the first counts",
                node->index);
        return NULL;
    }
    return fv_number(MEMBER(node, "listen_port"), 1, UINT16_MAX,
                     &import->listen_port);
}

static struct error *
read_controller(struct fv_import *import, const struct node *node,
                struct fv_slice *slice)
{
    const char *host =
        json_string_value(MEMBER(node, "controller_hostname")->json);
    int64_t port = 0;
    RETURN_IF_ERROR(
        fv_number(MEMBER(node, "controller_port"), 0, UINT16_MAX, &port));
    if (!host || !strcmp(host, "none") || !port) {
        return NULL;
    }

    bool ipv6 = strchr(host, ':') && *host != '[';
    char *text = xasprintf("tcp:%s%s%s:%" PRId64, ipv6 ? "[" : "", host,
                           ipv6 ? "]" : "", port);
    struct error *error = address_parse(text, &slice->controller);
    if (error) {
        fv_warn(import, "slice %s has no controller: %s", slice->name,
                error->reason);
        slice->controller.port = 0;
    }
    error_free(error);
    free(text);
    return NULL;
}

static struct error *
read_slice(struct fv_import *import, const struct node *node)
{
    struct fv_slice slice = {
        .name = "",
        .enabled = true,
        .max_rules = FV_UNSET,
        .max_rate = FV_UNSET,
        .forced_queue = FV_UNSET,
    };
    const struct node *name = MEMBER(node, "name");
    RETURN_IF_ERROR(node_require(name));
    RETURN_IF_ERROR(node_string(name, &slice.name));
    RETURN_IF_ERROR(check_name(name, slice.name));
    if (fv_find_slice(import, slice.name) != SIZE_MAX) {
        return node_error(name, "there are two slices named \"%s\"",
                          slice.name);
    }
    if (import->slices.n == FV_MAX_SLICES) {
        return node_error(node, "more than %d slices", FV_MAX_SLICES);
    }
    RETURN_IF_ERROR(read_controller(import, node, &slice));
    RETURN_IF_ERROR(node_bool(MEMBER(node, "admin_status"), &slice.enabled));
    RETURN_IF_ERROR(fv_number(MEMBER(node, "max_flow_rules"), FV_UNSET,
                              INT32_MAX, &slice.max_rules));
    if (slice.max_rules != FV_UNSET) {
        fv_warn(import,
                "slice %s: max_flow_rules now counts for each switch, and not "
                "for all together",
                slice.name);
    }
    VECTOR_PUSH(&import->slices, slice);
    return NULL;
}

static struct error *
read_limit(struct fv_import *import, const struct node *node, int64_t *lowest)
{
    int64_t limit = FV_UNSET;
    RETURN_IF_ERROR(fv_number(node, FV_UNSET, INT32_MAX, &limit));
    if (limit != FV_UNSET) {
        *lowest = *lowest == FV_UNSET ? limit : MIN(*lowest, limit);
        char *path = node_path(node);
        fv_warn(import,
                "%s: the slice's lowest such limit now holds on each "
                "of its switches",
                path);
        free(path);
    }
    return NULL;
}

static struct error *
read_switch(struct fv_import *import, const struct node *node)
{
    uint64_t dpid = 0;
    RETURN_IF_ERROR(read_switch_id(MEMBER(node, "dpid"), &dpid));
    if (dpid != FV_EVERY_SWITCH) {
        VECTOR_PUSH(&import->dpids, dpid);
    }

    const struct node *all_limits = MEMBER(node, "limits");
    RETURN_IF_ERROR(node_object(all_limits, NULL));
    VECTOR_FOR_EACH (slice, &import->slices) {
        const struct node *limits = MEMBER(all_limits, slice->name);
        RETURN_IF_ERROR(node_object(limits, NULL));
        RETURN_IF_ERROR(read_limit(import, MEMBER(limits, "maximum_flow_mods"),
                                   &slice->max_rules));
        RETURN_IF_ERROR(
            read_limit(import, MEMBER(limits, "rate_limit"), &slice->max_rate));
    }
    return NULL;
}

static struct error *
read_grant(struct fv_import *import, const struct node *node,
           struct fv_rule *rule)
{
    int64_t rights = 0;
    RETURN_IF_ERROR(fv_number(node, 0, INT32_MAX, &rights));
    size_t slice = fv_find_slice(import, node->key);
    if (slice == SIZE_MAX) {
        fv_warn(import, "FlowSpaceRule[%zu]: there is no slice %s", rule->index,
                node->key);
        return NULL;
    }
    if (!(rights & (RIGHT_READ | RIGHT_WRITE))) {
        fv_warn(import,
                "FlowSpaceRule[%zu]: slice %s may neither read nor "
                "write, and there is no delegation",
                rule->index, node->key);
        return NULL;
    }
    bool write = rights & RIGHT_WRITE;
    VECTOR_FOR_EACH (grant, &rule->grants) {
        if (grant->slice == slice) {
            grant->write |= write;
            return NULL;
        }
    }
    VECTOR_PUSH(&rule->grants,
                (struct fv_grant){.slice = slice, .write = write});
    return NULL;
}

static struct error *
read_grants(struct fv_import *import, const struct node *node,
            struct fv_rule *rule)
{
    RETURN_IF_ERROR(node_array(node));
    for (size_t i = 0; i < json_array_size(node->json); i++) {
        const struct node *item = ELEMENT(node, i);
        RETURN_IF_ERROR(node_object(item, NULL));
        const char *name;
        json_t *value;
        json_object_foreach (item->json, name, value) {
            RETURN_IF_ERROR(read_grant(import, MEMBER(item, name), rule));
        }
    }
    return NULL;
}

static struct error *
check_queues(const struct node *rule)
{
    const struct node *queues = MEMBER(rule, "queue_id");
    int64_t id;
    RETURN_IF_ERROR(node_array(queues));
    for (size_t i = 0; i < json_array_size(queues->json); i++) {
        RETURN_IF_ERROR(
            fv_number(ELEMENT(queues, i), FV_UNSET, INT32_MAX, &id));
    }
    return fv_number(MEMBER(rule, "forced_queue"), FV_UNSET, INT32_MAX, &id);
}

static void
add_rules(struct fv_import *import, const struct fv_rule *model,
          const match_vector *matches)
{
    if (model->dpid != FV_EVERY_SWITCH) {
        VECTOR_PUSH(&import->dpids, model->dpid);
    }
    VECTOR_FOR_EACH (match, matches) {
        struct fv_rule rule = *model;
        rule.match = *match;
        memset(&rule.grants, 0, sizeof rule.grants);
        VECTOR_FOR_EACH (grant, &model->grants) {
            VECTOR_PUSH(&rule.grants, *grant);
            import->slices.items[grant->slice].writes |= grant->write;
        }
        VECTOR_PUSH(&import->rules, rule);
    }
}

static struct error *
read_rule(struct fv_import *import, const struct node *node)
{
    struct fv_rule rule = {
        .index = node->index, .priority = DEFAULT_PRIORITY, .json = node->json};
    RETURN_IF_ERROR(node_require(MEMBER(node, "dpid")));
    RETURN_IF_ERROR(read_switch_id(MEMBER(node, "dpid"), &rule.dpid));
    RETURN_IF_ERROR(fv_number(MEMBER(node, "priority"), INT32_MIN, INT32_MAX,
                              &rule.priority));
    RETURN_IF_ERROR(check_queues(node));

    match_vector matches = {0};
    struct error *error =
        read_grants(import, MEMBER(node, "slice_action"), &rule);
    if (!error) {
        error = fv_read_match(import, node, &matches);
    }
    add_rules(import, &rule, &matches);
    VECTOR_FREE(&rule.grants);
    VECTOR_FREE(&matches);
    return error;
}

/* In the order in which they must be read. */
static const struct section {
    const char *name;
    struct error *(*read)(struct fv_import *, const struct node *item);
    const char *const *carried; /* The keys of an item that are not lost. */
} sections[] = {
    {"flowvisor", read_settings, NAMES("listen_port")},
    {"Slice", read_slice,
     NAMES("name", "controller_hostname", "controller_port", "admin_status",
           "max_flow_rules")},
    {"switches", read_switch, NAMES("dpid", "limits")},
    {"Switches", read_switch, NAMES("dpid", "limits")},
    {"FlowSpaceRule", read_rule,
     NAMES("dpid", "priority", "wildcards", "in_port", "dl_vlan", "dl_vpcp",
           "dl_src", "dl_dst", "dl_type", "nw_src", "nw_dst", "nw_proto",
           "nw_tos", "tp_src", "tp_dst", "slice_action", "queue_id",
           "forced_queue")},
};

static void
collect_other_keys(json_t *object, const char *const *carried, json_t *others)
{
    const char *key;
    json_t *value;
    json_object_foreach (object, key, value) {
        if (!is_among(key, carried)) {
            json_object_set_new(others, key, json_null());
        }
    }
}

/* Takes over 'keys'. The values stay out of it: some are passwords. */
static void
warn_of_keys(struct fv_import *import, const char *place, json_t *keys)
{
    struct buffer list = {0};
    const char *key;
    json_t *value;
    json_object_foreach (keys, key, value) {
        buffer_printf(&list, "%s%s", list.size ? ", " : "", key);
    }
    if (list.size) {
        fv_warn(import, "%s: not carried over: %s", place,
                buffer_string(&list));
    }
    buffer_free(&list);
    json_decref(keys);
}

static struct error *
read_section(struct fv_import *import, const struct node *node,
             const struct section *section)
{
    RETURN_IF_ERROR(node_array(node));
    for (size_t i = 0; i < json_array_size(node->json); i++) {
        RETURN_IF_ERROR(node_object(ELEMENT(node, i), NULL));
        RETURN_IF_ERROR(section->read(import, ELEMENT(node, i)));
    }

    json_t *others = json_object();
    for (size_t i = 0; i < json_array_size(node->json); i++) {
        collect_other_keys(json_array_get(node->json, i), section->carried,
                           others);
    }
    warn_of_keys(import, section->name, others);
    return NULL;
}

struct error *
fv_read(struct fv_import *import, const struct node *root)
{
    RETURN_IF_ERROR(node_object(root, NULL));
    if (!MEMBER(root, "Slice")->json) {
        return node_error(root, "\"Slice\" is missing: this is not a "
                                "configuration that FlowVisor saved");
    }

    import->listen_port = DEFAULT_LISTEN_PORT;
    const char *names[ARRAY_SIZE(sections) + 1] = {0};
    for (size_t i = 0; i < ARRAY_SIZE(sections); i++) {
        names[i] = sections[i].name;
        RETURN_IF_ERROR(
            read_section(import, MEMBER(root, names[i]), &sections[i]));
    }
    json_t *others = json_object();
    collect_other_keys(root->json, names, others);
    warn_of_keys(import, "top level", others);
    return NULL;
}
