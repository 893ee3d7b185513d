#include <stdio.h>

#include "core/flow/consistency.h"
#include "tests/unit/support/model_private.h"
#include "tests/unit/support/require.h"

enum {
    MAX_GROUP_DEPTH = 32
};

static void
require_valid(struct error *error)
{
    REQUIRE(!error, "the model's client broke the contract: %s", error->reason);
}

static bool
refuses_now(struct model *model)
{
    /* Counting down from 0 wraps to SIZE_MAX, which is "never". */
    return model->refuse_after != SIZE_MAX && !model->refuse_after--;
}

/* Uses of groups and meters. */

static void
use_object(struct hmap *objects, const char *kind, uint32_t id, int change)
{
    struct model_object *object = model_object(objects, id);
    REQUIRE(object, "%s %u is named but does not exist", kind, id);
    object->n_users += change;
}

static void
use_actions(struct model *model, struct actions actions, int change)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP) {
            use_object(&model->groups, "group", action->group, change);
        }
    }
}

static void
use_instructions(struct model *model, const struct instructions *in, int change)
{
    use_actions(model, in->apply, change);
    use_actions(model, in->write, change);
    if (in->meter) {
        use_object(&model->meters, "meter", in->meter, change);
    }
}

static void
use_buckets(struct model *model, const struct group *group, int change)
{
    for (size_t i = 0; group && i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        use_actions(model, bucket->actions, change);
        if (bucket->watch_group != GROUP_ANY) {
            use_object(&model->groups, "group", bucket->watch_group, change);
        }
    }
}

static struct model_object *
find_or_add_object(struct hmap *objects, uint32_t id)
{
    struct model_object *object = model_object(objects, id);
    if (!object) {
        object = xzalloc(sizeof *object);
        idmap_insert(objects, &object->node, id);
    }
    return object;
}

static void
remove_object(struct model *model, struct hmap *objects, const char *kind,
              uint32_t id)
{
    struct model_object *object = model_object(objects, id);
    REQUIRE(object, "%s %u is removed but does not exist", kind, id);
    REQUIRE(!object->n_users, "%s %u is removed while in use", kind, id);
    use_buckets(model, object->group, -1);
    hmap_remove(objects, &object->node.node);
    group_free(object->group);
    meter_free(object->meter);
    free(object);
}

/* Rules. */

/* OpenFlow 1.0 cannot push: setting the VLAN of a tagged packet rewrites it. */
static struct error *
check_legacy_pushes(struct actions actions, struct match known)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_PUSH_VLAN) {
            if (action->eth_type != ETH_TYPE_VLAN) {
                return error_new(E_ACTION_BAD_ARGUMENT, "only 802.1Q tags");
            }
            if (match_tagging(&known) != TAGGING_UNTAGGED) {
                return error_new(E_ACTION_UNSUPPORTED_ORDER,
                                 "the packet may have a tag already");
            }
        }
        match_after_action(&known, action);
        if (action->type == ACTION_POP_VLAN ||
            action->type == ACTION_LEGACY_STRIP_VLAN) {
            match_set(&known, FIELD_VLAN_VID, 0);
        }
    }
    return NULL;
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    struct model *model = model_of(datapath);
    struct match match;
    rule_get_match(rule, &match);

    require_valid(capabilities_check_rule(&datapath->capabilities, rule));
    require_valid(instructions_check_consistency(rule->instructions, &match));
    FIELDS_FOR_EACH (id, rule->mask->fields) {
        REQUIRE(match_implies_field(&match, id), "%s lacks its prerequisite",
                fields[id].name);
    }
    if (model->options.legacy) {
        RETURN_IF_ERROR(check_legacy_pushes(rule->instructions->apply, match));
    }
    size_t max_rules = model->options.max_rules;
    if ((max_rules && model->rules.n >= max_rules) || refuses_now(model) ||
        !origin_add_entry(rule->origin)) {
        return error_new(E_FLOW_TABLE_FULL, "the model is full");
    }

    use_instructions(model, rule->instructions, 1);
    model->n_added++;
    rule->state = xmemdup(&model->n_added, sizeof model->n_added);
    rule_set_add(&model->rules, rule);
    return NULL;
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    struct model *model = model_of(datapath);
    rule_set_remove(&model->rules, rule);
    use_instructions(model, rule->instructions, -1);
    origin_remove_entry(rule->origin);
    free(rule->state);
    rule->state = NULL;
}

/* Groups and meters. */

static void
require_no_loop(const struct model *model, const struct group *group,
                unsigned depth)
{
    REQUIRE(depth < MAX_GROUP_DEPTH, "group %u is in a loop", group->id);
    for (size_t i = 0; i < group->n_buckets; i++) {
        ACTIONS_FOR_EACH (action, &group->buckets[i].actions) {
            if (action->type == ACTION_GROUP) {
                require_no_loop(
                    model, model_object(&model->groups, action->group)->group,
                    depth + 1);
            }
        }
    }
}

static struct error *
set_group(struct datapath *datapath, struct transaction *transaction,
          const struct group *group)
{
    struct model *model = model_of(datapath);
    require_valid(capabilities_check_group(&datapath->capabilities, group));
    REQUIRE(group->id <= GROUP_MAX, "%#x is no group id", group->id);
    REQUIRE(group->type != GROUP_INDIRECT || group->n_buckets == 1,
            "indirect group %u needs one bucket", group->id);

    bool is_new = !model_object(&model->groups, group->id);
    if (refuses_now(model) ||
        (is_new &&
         model->groups.n >= datapath->capabilities.groups.max_groups)) {
        return error_new(E_GROUP_OUT_OF_GROUPS, "the model is full");
    }

    use_buckets(model, group, 1);
    struct model_object *object = find_or_add_object(&model->groups, group->id);
    struct group *old = object->group;
    object->group = group_clone(group);
    use_buckets(model, old, -1);
    group_free(old);
    if (!is_new) {
        require_no_loop(model, object->group, 0);
    }
    return NULL;
}

static void
remove_group(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    struct model *model = model_of(datapath);
    remove_object(model, &model->groups, "group", id);
}

static struct error *
set_meter(struct datapath *datapath, struct transaction *transaction,
          const struct meter *meter)
{
    struct model *model = model_of(datapath);
    require_valid(capabilities_check_meter(&datapath->capabilities, meter));
    if (refuses_now(model)) {
        return error_new(E_METER_OUT_OF_METERS, "the model is full");
    }
    struct model_object *object = find_or_add_object(&model->meters, meter->id);
    struct meter *old = object->meter;
    object->meter = meter_clone(meter);
    meter_free(old);
    return NULL;
}

static void
remove_meter(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    struct model *model = model_of(datapath);
    remove_object(model, &model->meters, "meter", id);
}

/* Ports. */

static struct port
copy_port(const struct datapath *datapath, uint32_t number)
{
    const struct port *port = datapath_find_port(datapath, number);
    REQUIRE(port, "there is no port %u", number);
    return *port;
}

static void
publish_port(struct datapath *datapath, struct port port)
{
    port.state &= ~PORT_LIVE;
    if (!(port.state & PORT_LINK_DOWN) && !(port.config & PORT_DOWN)) {
        port.state |= PORT_LIVE;
    }
    datapath_update_port(datapath, &port);
}

void
model_add_port(struct datapath *datapath, uint32_t number)
{
    struct model_port *state = xzalloc(sizeof *state);
    idmap_insert(&model_of(datapath)->ports, &state->node, number);

    struct port port = {.number = number, .current = PORT_1GB_FD | PORT_COPPER};
    store_be(port.address, ETH_ADDRESS_SIZE, BIT(41) | number);
    snprintf(port.name, sizeof port.name, "eth%u", number);
    publish_port(datapath, port);
}

void
model_remove_port(struct datapath *datapath, uint32_t number)
{
    struct model *model = model_of(datapath);
    struct model_port *state = model_port(model, number);
    hmap_remove(&model->ports, &state->node.node);
    free(state);
    datapath_remove_port(datapath, number);
}

void
model_set_link(struct datapath *datapath, uint32_t number, bool up)
{
    struct port port = copy_port(datapath, number);
    port.state = up ? 0 : PORT_LINK_DOWN;
    publish_port(datapath, port);
}

static struct error *
configure_port(struct datapath *datapath, struct transaction *transaction,
               const struct port_mod *mod)
{
    REQUIRE(!(mod->mask & ~datapath->capabilities.port_config),
            "port configuration %#x is not advertised", mod->mask);
    struct port port = copy_port(datapath, mod->number);
    port.config = (port.config & ~mod->mask) | (mod->config & mod->mask);
    port.advertised = mod->advertise ? mod->advertise : port.advertised;
    publish_port(datapath, port);
    return NULL;
}

static void
get_port_counters(struct datapath *datapath, uint32_t number,
                  struct port_counters *counters)
{
    const struct model_port *state = model_port(model_of(datapath), number);
    *counters = state->counters;
}

/* Each port has the queues 0 and 1, which count nothing. */
static void
get_queues(struct datapath *datapath, uint32_t number, queue_vector *queues)
{
    REQUIRE(datapath_find_port(datapath, number), "no port %u", number);
    for (uint32_t id = 0; id < 2; id++) {
        VECTOR_PUSH(queues, (struct queue){number, id, QUEUE_RATE_UNSET,
                                           QUEUE_RATE_UNSET, 0, 0, 0, -1});
    }
}

static void
drop_fragments(struct datapath *datapath, struct transaction *transaction,
               bool drop)
{
    model_of(datapath)->drops_fragments = drop;
}

/* Counters are always up to date. */
static void
refresh(struct datapath *datapath, struct transaction *transaction,
        unsigned what)
{
}

static void
refresh_rule(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
}

/* The model as a whole. */

static void
describe_legacy(struct capabilities *capabilities,
                struct table_capabilities *table)
{
    uint64_t settable =
        BIT(FIELD_ETH_DST) | BIT(FIELD_ETH_SRC) | BIT(FIELD_VLAN_VID) |
        BIT(FIELD_VLAN_PCP) | BIT(FIELD_IP_DSCP) | BIT(FIELD_IPV4_SRC) |
        BIT(FIELD_IPV4_DST) | BIT(FIELD_TCP_SRC) | BIT(FIELD_TCP_DST) |
        BIT(FIELD_UDP_SRC) | BIT(FIELD_UDP_DST);
    uint64_t addresses = BIT(FIELD_IPV4_SRC) | BIT(FIELD_IPV4_DST) |
                         BIT(FIELD_ARP_SPA) | BIT(FIELD_ARP_TPA);
    *table = (struct table_capabilities){
        .match_fields = settable | addresses | BIT(FIELD_IN_PORT) |
                        BIT(FIELD_ETH_TYPE) | BIT(FIELD_IP_PROTO) |
                        BIT(FIELD_ICMPV4_TYPE) | BIT(FIELD_ICMPV4_CODE) |
                        BIT(FIELD_ARP_OP),
        .prefix_fields = addresses,
        .instructions = INSTRUCTION_APPLY,
        .apply.types = LEGACY_ACTIONS | BIT(ACTION_OUTPUT) |
                       BIT(ACTION_SET_QUEUE) | BIT(ACTION_SET_FIELD) |
                       BIT(ACTION_POP_VLAN) | BIT(ACTION_PUSH_VLAN),
        .apply.set_fields = settable,
    };
    capabilities->port_config |= PORT_NO_FLOOD;
}

static void
describe_modern(struct capabilities *capabilities,
                struct table_capabilities *tables)
{
    struct action_capabilities actions = {STANDARD_ACTIONS,
                                          fields_with_flag(FIELD_FLAG_SET)};
    for (size_t i = 0; i < capabilities->n_tables; i++) {
        tables[i] = (struct table_capabilities){
            .match_fields = ALL_FIELDS,
            .maskable_fields = fields_with_flag(FIELD_FLAG_MASK),
            .instructions = ALL_INSTRUCTIONS,
            .apply = actions,
            .write = actions,
        };
    }
    tables[capabilities->n_tables - 1].instructions &= ~INSTRUCTION_GOTO;

    capabilities->metadata_bits = 64;
    capabilities->stacks_vlans = true;
    capabilities->groups = (struct group_capabilities){
        .types = low_bits(N_GROUP_TYPES),
        .features = GROUP_WEIGHTS | GROUP_LIVENESS | GROUP_CHAINING,
        .max_groups = GROUP_MAX,
        .actions = actions,
    };
    capabilities->meters = (struct meter_capabilities){
        .max_meters = 1 << 16,
        .band_types = BIT(BAND_DROP),
        .flags = METER_KBPS | METER_PACKETS | METER_BURST | METER_STATS,
        .max_bands = METER_MAX_BANDS,
    };
}

static void
describe(struct model *model)
{
    const struct model_options *options = &model->options;
    struct capabilities *capabilities = &model->datapath.capabilities;
    unsigned n_tables = options->legacy ? 1 : MAX(options->n_tables, 1);

    model->tables = xcalloc(n_tables, sizeof *model->tables);
    *capabilities = (struct capabilities){
        .n_tables = n_tables,
        .tables = model->tables,
        .port_config =
            PORT_DOWN | PORT_NO_RECV | PORT_NO_FWD | PORT_NO_PACKET_IN,
        .queues = true,
        .drops_fragments = true,
    };
    (options->legacy ? describe_legacy : describe_modern)(capabilities,
                                                          model->tables);
    for (size_t i = 0; i < n_tables; i++) {
        model->tables[i].max_rules =
            options->max_rules ? options->max_rules : UINT32_MAX;
    }
}

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    model_free(datapath);
}

struct datapath *
model_new(const struct model_options *options)
{
    static const struct datapath_ops ops = {
        .add_rule = add_rule,
        .remove_rule = remove_rule,
        .destroy = destroy,
        .refresh_rule = refresh_rule,
        .set_group = set_group,
        .remove_group = remove_group,
        .set_meter = set_meter,
        .remove_meter = remove_meter,
        .send_packet = model_send_packet,
        .configure_port = configure_port,
        .drop_fragments = drop_fragments,
        .refresh = refresh,
        .get_port_counters = get_port_counters,
        .get_queues = get_queues,
    };

    struct model *model = xzalloc(sizeof *model);
    datapath_init(&model->datapath, &ops, "model", NULL);
    model->datapath.up = true;
    model->options = *options;
    model->refuse_after = SIZE_MAX;
    describe(model);
    model_init_forwarding(model);
    for (uint32_t number = 1; number <= options->n_ports; number++) {
        model_add_port(&model->datapath, number);
    }
    return &model->datapath;
}

void
model_free(struct datapath *datapath)
{
    struct model *model = model_of(datapath);
    REQUIRE(!model->rules.n && !model->groups.n && !model->meters.n,
            "%zu rules, %u groups and %u meters are left", model->rules.n,
            model->groups.n, model->meters.n);

    HMAP_FOR_EACH (port, struct model_port, node.node, &model->ports) {
        hmap_remove(&model->ports, &port->node.node);
        free(port);
    }
    hmap_free(&model->ports);
    hmap_free(&model->groups);
    hmap_free(&model->meters);
    VECTOR_FREE(&model->rules);
    sent_frames_free(&model->sent);
    free(model->tables);
    datapath_uninit(datapath);
    free(model);
}

size_t
model_count_rules(const struct datapath *datapath)
{
    return model_of(datapath)->rules.n;
}

size_t
model_count_groups(const struct datapath *datapath)
{
    return model_of(datapath)->groups.n;
}

size_t
model_most_actions(const struct datapath *datapath)
{
    const struct model *model = model_of(datapath);
    size_t most = 0;
    VECTOR_FOR_EACH (rule, &model->rules) {
        const struct instructions *in = (*rule)->instructions;
        most = MAX(most, in->apply.n + in->write.n);
    }
    HMAP_FOR_EACH (object, struct model_object, node.node, &model->groups) {
        size_t n = object->group->n_buckets;
        for (size_t i = 0; i < object->group->n_buckets; i++) {
            n += object->group->buckets[i].actions.n;
        }
        most = MAX(most, n);
    }
    return most;
}

struct table_capabilities *
model_tables(struct datapath *datapath)
{
    return model_of(datapath)->tables;
}

const rule_set *
model_rules(const struct datapath *datapath)
{
    return &model_of(datapath)->rules;
}

const struct group *
model_find_group(const struct datapath *datapath, uint32_t id)
{
    struct model_object *object = model_object(&model_of(datapath)->groups, id);
    return object ? object->group : NULL;
}

void
model_refuse_after(struct datapath *datapath, size_t n)
{
    model_of(datapath)->refuse_after = n;
}
