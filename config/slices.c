/* The "slices" section. */
#include <inttypes.h>

#include "config/fib.h"
#include "config/reader.h"
#include "core/flow/action.h"
#include "core/openflow/message.h"

static const struct limit_key {
    const char *name;
    size_t offset;
    uint32_t initial;
} limit_keys[] = {
    {"rules", offsetof(struct limits, rules), 2000000},
    {"entries", offsetof(struct limits, entries), 4000000},
    {"groups", offsetof(struct limits, groups), 65536},
    {"meters", offsetof(struct limits, meters), 4096},
    {"messages_per_second", offsetof(struct limits, messages_per_second), 0},
    {"packet_ins_per_second", offsetof(struct limits, packet_ins_per_second),
     0},
    {"bandwidth_kbps", offsetof(struct limits, bandwidth_kbps), 0},
};

void
slice_config_free(struct slice_config *slice)
{
    VECTOR_FOR_EACH (each, &slice->switches) {
        struct switch_config *sw = *each;
        free(sw->place);
        free(sw->listen);
        flowspace_free(&sw->flowspace);
        VECTOR_FREE(&sw->tag.ports);
        fib_free(sw->fib);
        VECTOR_FREE(&sw->light.grants);
        free(sw);
    }
    VECTOR_FREE(&slice->switches);
    VECTOR_FREE(&slice->controllers);
    VECTOR_FREE(&slice->queues);
    free(slice->certificate_name);
    free(slice->name);
    free(slice);
}

static struct error *
read_every_switch(struct reader *reader, const struct node *node,
                  const struct switch_config *sw)
{
    if (MEMBER(node, "dpid")->json) {
        return node_error(MEMBER(node, "dpid"),
                          "with backend \"*\", each switch keeps its own id");
    }
    if (MEMBER(node, "listen")->json) {
        return node_error(MEMBER(node, "listen"),
                          "backend \"*\" stands for many switches, which "
                          "cannot share a listener");
    }
    return claim(reader, node, sw->slice, "backend \"*\"");
}

static struct error *
read_one_switch(struct reader *reader, const struct node *node,
                struct switch_config *sw)
{
    RETURN_IF_ERROR(
        read_backend_name(reader, MEMBER(node, "backend"), &sw->backend));

    const struct node *dpid = MEMBER(node, "dpid");
    if (sw->backend->type == BACKEND_OPENFLOW) {
        sw->dpid = sw->backend->openflow.dpid;
    } else {
        RETURN_IF_ERROR(node_require(dpid));
    }
    RETURN_IF_ERROR(read_dpid(dpid, &sw->dpid));
    RETURN_IF_ERROR(claim(reader, dpid->json ? dpid : node, sw->slice,
                          "datapath id 0x%" PRIx64, sw->dpid));
    return read_address(reader, MEMBER(node, "listen"), LISTENS, &sw->listen);
}

static struct error *
check_entry_ports(const struct node *node, const struct flowspace_entry *entry,
                  const struct backend_config *backend)
{
    const char *key = MEMBER(node, "ports")->json ? "ports" : "in_port";
    VECTOR_FOR_EACH (term, &entry->terms) {
        if (term->field != FIELD_IN_PORT) {
            continue;
        }
        VECTOR_FOR_EACH (range, &term->ranges) {
            RETURN_IF_ERROR(
                check_ports(MEMBER(node, key), backend,
                            load_be(range->low, sizeof(uint32_t)),
                            load_be(range->high, sizeof(uint32_t))));
        }
    }
    return NULL;
}

static struct error *
read_share(const struct node *node, struct switch_config *sw)
{
    sw->whole = !node->json;
    if (sw->whole) {
        VECTOR_PUSH(&sw->flowspace.entries, (struct flowspace_entry){0});
        return NULL;
    }
    RETURN_IF_ERROR(read_flowspace(node, &sw->flowspace));
    for (size_t i = 0; sw->backend && i < sw->flowspace.entries.n; i++) {
        RETURN_IF_ERROR(check_entry_ports(
            ELEMENT(node, i), &sw->flowspace.entries.items[i], sw->backend));
    }
    return NULL;
}

static struct error *
read_tag(const struct node *node, struct switch_config *sw)
{
    if (!node->json) {
        return NULL;
    }
    const struct node *vlan = MEMBER(node, "vlan");
    const struct node *ports = MEMBER(node, "ports");
    uint32_t id = 0;
    RETURN_IF_ERROR(node_object(node, NAMES("vlan", "ports")));
    RETURN_IF_ERROR(node_require(vlan));
    RETURN_IF_ERROR(node_require(ports));
    RETURN_IF_ERROR(node_number(vlan, MIN_VLAN, MAX_VLAN, &id));
    sw->tag.vlan = id;

    RETURN_IF_ERROR(read_ports(ports, &sw->tag.ports));
    if (!sw->tag.ports.n) {
        return node_error(ports, "must name a port");
    }
    for (size_t i = 0; sw->backend && i < sw->tag.ports.n; i++) {
        uint32_t port = sw->tag.ports.items[i];
        RETURN_IF_ERROR(check_ports(ports, sw->backend, port, port));
    }
    return NULL;
}

static struct digest
digest_terms(const struct node *node)
{
    const struct node *slice = node->parent->parent;
    struct buffer text = {0};
    put_members(&text, slice,
                NAMES("switches", "controllers", "enabled", "when_away",
                      "certificate_name"));
    put_members(&text, node, NAMES("listen", FIB_KEYS));
    return digest_take(&text);
}

static struct error *
read_switch(struct reader *reader, const struct node *node,
            struct slice_config *slice)
{
    RETURN_IF_ERROR(
        node_object(node, NAMES("backend", "dpid", "listen", "flowspace", "tag",
                                "mode", FIB_KEYS)));
    struct switch_config *sw = xzalloc(sizeof *sw);
    VECTOR_PUSH(&slice->switches, sw);
    sw->slice = slice;
    sw->place = node_path(node);
    sw->terms = digest_terms(node);

    const char *backend = json_string_value(MEMBER(node, "backend")->json);
    RETURN_IF_ERROR(backend && !strcmp(backend, "*")
                        ? read_every_switch(reader, node, sw)
                        : read_one_switch(reader, node, sw));
    if (sw->backend && sw->backend->type == BACKEND_ADVA) {
        return read_light_share(node, sw);
    }
    if (MEMBER(node, "mode")->json) {
        return node_error(MEMBER(node, "mode"),
                          "only a switch on a ROADM has modes");
    }
    RETURN_IF_ERROR(read_share(MEMBER(node, "flowspace"), sw));
    RETURN_IF_ERROR(read_tag(MEMBER(node, "tag"), sw));
    return read_fib(reader, node, sw, &sw->fib);
}

/* Whether the slice has a switch on the backend, which is NULL for "*". */
static bool
slice_names(const struct slice_config *slice,
            const struct backend_config *backend)
{
    VECTOR_FOR_EACH (sw, &slice->switches) {
        if ((*sw)->backend == backend) {
            return true;
        }
    }
    return false;
}

/* "*" shows each backend that the slice does not name under its own id. */
static struct error *
check_ids_against_star(const struct config *config, const struct node *node,
                       const struct slice_config *slice)
{
    for (size_t i = 0; i < slice->switches.n; i++) {
        const struct switch_config *sw = slice->switches.items[i];
        VECTOR_FOR_EACH (each, &config->backends) {
            const struct backend_config *other = *each;
            if (sw->backend && other->type == BACKEND_OPENFLOW &&
                other->openflow.dpid == sw->dpid &&
                !slice_names(slice, other)) {
                return node_error(ELEMENT(node, i),
                                  "datapath id 0x%" PRIx64
                                  " is already used by "
                                  "backend \"%s\", which \"*\" includes",
                                  sw->dpid, other->name);
            }
        }
    }
    return NULL;
}

static struct error *
read_limits(const struct node *node, struct limits *limits)
{
    const char *names[ARRAY_SIZE(limit_keys) + 1] = {0};
    for (size_t i = 0; i < ARRAY_SIZE(limit_keys); i++) {
        names[i] = limit_keys[i].name;
    }
    RETURN_IF_ERROR(node_object(node, names));

    for (size_t i = 0; i < ARRAY_SIZE(limit_keys); i++) {
        uint32_t value = limit_keys[i].initial;
        RETURN_IF_ERROR(
            node_number(MEMBER(node, names[i]), 0, UINT32_MAX, &value));
        memcpy((char *)limits + limit_keys[i].offset, &value, sizeof value);
    }
    return NULL;
}

static struct error *
visit_action(char *item, void *context)
{
    const char *names[N_ACTION_TYPES + 1] = {0};
    for (int type = 0; STANDARD_ACTIONS & BIT(type); type++) {
        names[type] = action_type_name(type);
    }

    uint32_t *actions = context;
    size_t type;
    RETURN_IF_ERROR(choose_name("action", item, names, &type));
    if (*actions & BIT(type)) {
        return error_new(0, "%s is listed twice", item);
    }
    *actions |= BIT(type);
    return NULL;
}

static struct error *
read_rights(const struct node *node, struct slice_config *slice)
{
    RETURN_IF_ERROR(node_bool(MEMBER(node, "read_only"), &slice->read_only));

    const struct node *rank = MEMBER(node, "rank");
    slice->ranked = rank->json;
    RETURN_IF_ERROR(node_number(rank, 0, UINT32_MAX, &slice->rank));

    const struct node *actions = MEMBER(node, "actions");
    slice->actions = actions->json ? 0 : STANDARD_ACTIONS;
    RETURN_IF_ERROR(node_items(actions, visit_action, &slice->actions));
    slice->actions |= BIT(ACTION_OUTPUT);

    const struct node *queues = MEMBER(node, "queues");
    slice->any_queue = !queues->json;
    RETURN_IF_ERROR(read_queues(queues, &slice->queues));

    const struct node *forced = MEMBER(node, "forced_queue");
    slice->has_forced_queue = forced->json;
    RETURN_IF_ERROR(
        node_number(forced, 0, UINT32_MAX - 1, &slice->forced_queue));
    return read_limits(MEMBER(node, "limits"), &slice->limits);
}

static struct error *
read_controllers(struct reader *reader, const struct node *node,
                 struct slice_config *slice)
{
    RETURN_IF_ERROR(read_addresses(reader, MEMBER(node, "controllers"), DIALS,
                                   &slice->controllers));
    slice->versions = OF_ALL_VERSIONS;
    RETURN_IF_ERROR(read_versions(MEMBER(node, "versions"), &slice->versions));

    static const char *const policies[] = {
        [AWAY_KEEP] = "keep",
        [AWAY_FLUSH] = "flush",
        [AWAY_DROP] = "drop",
        NULL,
    };
    const struct node *away = MEMBER(node, "when_away");
    const char *name = policies[AWAY_KEEP];
    size_t policy = AWAY_KEEP;
    RETURN_IF_ERROR(node_string(away, &name));
    RETURN_IF_ERROR(
        node_blame(away, choose_name("policy", name, policies, &policy)));
    slice->when_away = policy;
    return NULL;
}

static struct error *
read_certificate_name(const struct node *node, struct slice_config *slice)
{
    const char *name = NULL;
    RETURN_IF_ERROR(node_string(node, &name));
    if (!name) {
        return NULL;
    }
    const struct address *plain = NULL;
    VECTOR_FOR_EACH (address, &slice->controllers) {
        plain = address->tls ? plain : address;
    }
    VECTOR_FOR_EACH (each, &slice->switches) {
        const struct address *address = (*each)->listen;
        plain = !address || address->tls ? plain : address;
    }
    if (plain) {
        return node_error(node, "no controller can show a certificate at %s",
                          plain->text);
    }
    slice->certificate_name = xstrdup(name);
    return NULL;
}

static struct error *
read_slice(struct reader *reader, const struct node *node)
{
    RETURN_IF_ERROR(check_name(node, node->key));
    RETURN_IF_ERROR(node_object(
        node, NAMES("controllers", "switches", "versions", "enabled",
                    "read_only", "rank", "when_away", "actions", "queues",
                    "forced_queue", "limits", "certificate_name")));
    struct slice_config *slice = xzalloc(sizeof *slice);
    size_t n_files = reader->files->size;
    json_object_set_new(reader->config->slice_index, node->key,
                        json_integer((json_int_t)reader->config->slices.n));
    VECTOR_PUSH(&reader->config->slices, slice);
    slice->name = xstrdup(node->key);
    slice->enabled = true;
    RETURN_IF_ERROR(node_bool(MEMBER(node, "enabled"), &slice->enabled));
    RETURN_IF_ERROR(read_controllers(reader, node, slice));
    RETURN_IF_ERROR(read_rights(node, slice));

    const struct node *switches = MEMBER(node, "switches");
    RETURN_IF_ERROR(node_array(switches));
    for (size_t i = 0; i < json_array_size(switches->json); i++) {
        RETURN_IF_ERROR(read_switch(reader, ELEMENT(switches, i), slice));
    }
    RETURN_IF_ERROR(
        read_certificate_name(MEMBER(node, "certificate_name"), slice));
    slice->digest = digest_with_files(reader, n_files, node, NAMES(NULL));
    return slice_names(slice, NULL)
               ? check_ids_against_star(reader->config, switches, slice)
               : NULL;
}

struct error *
read_slices(struct reader *reader, const struct node *node)
{
    RETURN_IF_ERROR(node_object(node, NULL));
    const char *name;
    json_t *value;
    json_object_foreach (node->json, name, value) {
        RETURN_IF_ERROR(read_slice(reader, MEMBER(node, name)));
    }
    return NULL;
}
