#include "translators/mpls/private.h"

#include <inttypes.h>

#include "core/base/hash.h"
#include "core/flow/inspect.h"
#include "core/flow/layer.h"

#define MAX_STAGES 3
#define MIN_ID_BITS 12
#define MAX_ID_BITS 32

/* For each rule that was compiled. */
struct holding {
    struct hmap_node node;
    const struct rule *rule;
    struct footprint footprint;
    bool punts;
};

struct vport_use {
    struct id_node number;
    size_t n;
};

static struct mpls_layer *
layer_of(const struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct mpls_layer, datapath);
}

/* Rules. */

static bool
is_labelled(const struct rule *rule)
{
    return rule->mask->fields & BIT(FIELD_MPLS_STACK) ||
           actions_types(rule->instructions->apply) & LABEL_ACTIONS;
}

static bool
is_borrowable(const struct mpls_layer *layer, uint8_t table)
{
    return table && table >= layer->stages.dscp_table &&
           table <= layer->stages.last;
}

static bool
names_a_stage(const struct mpls_layer *layer, const struct rule *rule)
{
    return is_borrowable(layer, rule->table) ||
           is_borrowable(layer, rule->instructions->goto_table);
}

static void
count_vports(struct mpls_layer *layer, const struct rule *rule, int step)
{
    ACTIONS_FOR_EACH (action, &rule->instructions->apply) {
        if (action->type != ACTION_VPORT) {
            continue;
        }
        struct vport_use *use = IDMAP_FIND(&layer->vport_uses, action->vport,
                                           struct vport_use, number);
        if (!use) {
            use = xzalloc(sizeof *use);
            idmap_insert(&layer->vport_uses, &use->number, action->vport);
        }
        use->n += step;
        if (!use->n) {
            hmap_remove(&layer->vport_uses, &use->number.node);
            free(use);
        }
    }
}

static uint32_t
hash_rule(const struct rule *rule)
{
    return hash_u64((uintptr_t)rule, 0);
}

static struct holding *
find_holding(const struct mpls_layer *layer, const struct rule *rule)
{
    HMAP_SEARCH (holding, struct holding, node, hash_rule(rule),
                 &layer->holdings) {
        if (holding->rule == rule) {
            return holding;
        }
    }
    return NULL;
}

static struct error *
add_labelled(struct mpls_layer *layer, struct transaction *transaction,
             struct rule *rule)
{
    struct holding *holding = xzalloc(sizeof *holding);
    struct error *error =
        mpls_install(layer, transaction, rule, &holding->footprint);
    if (error) {
        free(holding);
        return error;
    }
    holding->rule = rule;
    holding->punts = mpls_rule_punts(rule);
    hmap_insert(&layer->holdings, &holding->node, hash_rule(rule));
    layer->n_punting += holding->punts;
    count_vports(layer, rule, +1);
    return NULL;
}

/* It goes down as a copy, so that the layer hears of its removal. */
static struct error *
add_in_stages(struct mpls_layer *layer, struct transaction *transaction,
              struct rule *rule)
{
    if (layer->plan_ids.n) {
        return error_new(E_FLOW_TABLE_FULL,
                         "tables %d to %d are in use for the MPLS extension",
                         layer->stages.dscp_table, layer->stages.last);
    }
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    RETURN_IF_ERROR(
        chain_add(&rule->derived, layer->datapath.lower, transaction, &spec));
    layer->n_client_in_stages++;
    return NULL;
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    struct mpls_layer *layer = layer_of(datapath);
    if (is_labelled(rule)) {
        return add_labelled(layer, transaction, rule);
    }
    if (names_a_stage(layer, rule)) {
        return add_in_stages(layer, transaction, rule);
    }
    return layer_pass_rule(datapath, transaction, rule);
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    struct mpls_layer *layer = layer_of(datapath);
    struct holding *holding = find_holding(layer, rule);
    if (!holding) {
        chain_remove(&rule->derived, transaction);
        layer->n_client_in_stages--;
        return;
    }
    mpls_uninstall(layer, transaction, &rule->derived, &holding->footprint);
    count_vports(layer, rule, -1);
    layer->n_punting -= holding->punts;
    hmap_remove(&layer->holdings, &holding->node);
    free(holding);
}

/* The client's groups. */

static struct error *
set_group(struct datapath *datapath, struct transaction *transaction,
          const struct group *group)
{
    struct mpls_layer *layer = layer_of(datapath);
    bool could_be_ours = group->id - FIRST_OWN_GROUP < N_OWN_GROUPS;
    if (could_be_ours && idmap_find(&layer->groups, group->id)) {
        return error_new(E_GROUP_INVALID,
                         "group %#" PRIx32 " is in use for the MPLS extension",
                         group->id);
    }
    RETURN_IF_ERROR(datapath_set_group(datapath->lower, transaction, group));
    if (could_be_ours) {
        idset_put(&layer->client_groups, group->id, true);
    }
    return NULL;
}

static void
remove_group(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    idset_put(&layer_of(datapath)->client_groups, id, false);
    datapath_remove_group(datapath->lower, transaction, id);
}

/* Events. */

static struct mpls_layer *
layer_of_client(struct datapath_client *client)
{
    return CONTAINER_OF(client, struct mpls_layer, lower_client);
}

static void
state_changed(struct datapath_client *client, bool up)
{
    datapath_set_up(&layer_of_client(client)->datapath, up);
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    struct datapath *datapath = &layer_of_client(client)->datapath;
    if (change == PORT_REMOVED) {
        datapath_remove_port(datapath, port->number);
    } else {
        datapath_update_port(datapath, port);
    }
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    struct mpls_layer *layer = layer_of_client(client);
    struct packet_in seen = *packet;
    bool relayed = origin_is_relay(packet->origin);
    if (relayed || (layer->plan_ids.n && is_borrowable(layer, packet->table))) {
        seen.table = 0;
        seen.metadata = 0;
    }
    if (relayed && !relay_punts(packet->origin)) {
        seen.origin = relay_source(packet->origin);
    }
    datapath_deliver(&layer->datapath, &seen);
}

/* Inspection. */

static bool
entry_punts(const struct origin *origin)
{
    return origin_is_relay(origin) && relay_punts(origin);
}

static void
describe(struct datapath *datapath, struct facts *facts)
{
    const struct mpls_layer *layer = layer_of(datapath);
    facts->number(facts, "label_rules", layer->holdings.n);
    facts->number(facts, "software_rules", layer->n_punting);
    facts->number(facts, "groups", layer->groups.n);
}

static void
visit_chain(const struct rule *chain, struct rule_visitor *visitor)
{
    for (; chain; chain = chain->sibling) {
        visitor->visit(visitor, chain);
    }
}

static void
visit_derived(struct datapath *datapath, const struct rule *rule,
              struct rule_visitor *visitor)
{
    const struct holding *holding = find_holding(layer_of(datapath), rule);
    if (holding && holding->footprint.opener) {
        visit_chain(holding->footprint.opener->entries, visitor);
    }
    visit_chain(rule->derived, visitor);
}

static bool
forwards_in_software(struct datapath *datapath, const struct rule *entry)
{
    return entry_punts(entry->origin);
}

/* The layer's life. */

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct mpls_layer *layer = layer_of(datapath);
    assert(!layer->holdings.n);
    datapath->lower->client = NULL;
    hmap_free(&layer->holdings);
    hmap_free(&layer->plan_ids);
    hmap_free(&layer->vport_uses);
    hmap_free(&layer->groups);
    hmap_free(&layer->openers);
    idset_free(&layer->client_groups);
    datapath_uninit(datapath);
    free(layer);
}

static const struct inspect_ops inspect_ops = {
    .kind = "mpls",
    .describe = describe,
    .derived = visit_derived,
    .forwards_in_software = forwards_in_software,
};

static const struct datapath_ops ops = {
    .add_rule = add_rule,
    .remove_rule = remove_rule,
    .destroy = destroy,
    .set_group = set_group,
    .remove_group = remove_group,
    .inspect = &inspect_ops,
};

/* The very last table is left to the legacy layer. */
static struct stages
choose_stages(const struct capabilities *lower)
{
    int last = (int)lower->n_tables - 2;
    if (last < 2 || lower->metadata_bits < PLAN_ID_SHIFT + MIN_ID_BITS) {
        return (struct stages){0};
    }
    return (struct stages){
        .dscp_table = MAX(last - MAX_STAGES, 1),
        .last = last,
        .id_bits = MIN(lower->metadata_bits - PLAN_ID_SHIFT, MAX_ID_BITS),
    };
}

bool
mpls_is_possible(const struct datapath *lower)
{
    uint64_t needed =
        BIT(FIELD_ETH_TYPE) | BIT(FIELD_MPLS_LABEL) | BIT(FIELD_MPLS_BOS);
    return lower->capabilities.n_tables &&
           !(needed & ~lower->capabilities.tables->match_fields);
}

struct datapath *
mpls_new(struct datapath *lower)
{
    struct mpls_layer *layer = xzalloc(sizeof *layer);
    datapath_init(&layer->datapath, &ops, lower->name, lower);
    layer->stages = choose_stages(&lower->capabilities);
    layer->lower_client =
        (struct datapath_client){state_changed, port_changed, packet_in};
    lower->client = &layer->lower_client;
    VECTOR_FOR_EACH (port, &lower->ports) {
        datapath_update_port(&layer->datapath, port);
    }
    return &layer->datapath;
}

bool
mpls_is_layer(const struct datapath *datapath)
{
    return datapath->ops == &ops;
}

void
mpls_set_client(struct datapath *datapath, const struct mpls_client *client)
{
    layer_of(datapath)->client = client;
    datapath->capabilities.legacy_actions =
        datapath->lower->capabilities.legacy_actions |
        (client ? LABEL_ACTIONS : 0);
}

void
mpls_expect_rule(struct datapath *datapath, const struct rule *rule)
{
    struct mpls_layer *layer = layer_of(datapath);
    layer->expects_client_in_stages |= names_a_stage(layer, rule);
}

void
mpls_expect_group(struct datapath *datapath, uint32_t id)
{
    if (id - FIRST_OWN_GROUP < N_OWN_GROUPS) {
        idset_put(&layer_of(datapath)->client_groups, id, true);
    }
}

void
mpls_stop_expecting(struct datapath *datapath)
{
    layer_of(datapath)->expects_client_in_stages = false;
}

bool
mpls_uses_vport(const struct datapath *datapath, uint32_t number)
{
    return idmap_find(&layer_of(datapath)->vport_uses, number);
}

bool
mpls_is_punt(const struct packet_in *packet)
{
    return packet->reason != PACKET_IN_INVALID_TTL &&
           entry_punts(packet->origin);
}

bool
mpls_rule_punts(const struct rule *rule)
{
    for (const struct rule *entry = rule->derived; entry;
         entry = entry->sibling) {
        if (entry_punts(entry->origin)) {
            return true;
        }
    }
    return false;
}
