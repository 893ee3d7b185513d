#include "translators/legacy/legacy.h"

#include "core/flow/consistency.h"
#include "core/flow/layer.h"
#include "translators/legacy/inspect.h"
#include "translators/legacy/routines.h"
#include "translators/legacy/variants.h"

struct legacy {
    struct datapath datapath;
    struct datapath_client client;
    struct routines routines;
    size_t n_in_last_table; /* The client's rules in it, or that go to it. */

    /* Unused if the lower datapath has NO_FLOOD itself. */
    rule_set floods;
    struct hmap no_flood_ports;
};

static struct legacy *
legacy_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct legacy, datapath);
}

static bool
emulates_no_flood(const struct legacy *legacy)
{
    return !(legacy->datapath.lower->capabilities.port_config & PORT_NO_FLOOD);
}

static bool
follows_no_flood(const struct legacy *legacy, const struct rule *rule)
{
    return emulates_no_flood(legacy) &&
           actions_output_to(rule->instructions->apply, PORT_FLOOD);
}

static bool
has_legacy_actions(const struct rule *rule)
{
    return actions_types(rule->instructions->apply) & LEGACY_ACTIONS;
}

static bool
uses_last_table(const struct legacy *legacy, const struct rule *rule)
{
    uint8_t last = routines_table(&legacy->routines);
    return last &&
           (rule->table == last || rule->instructions->goto_table == last);
}

static void
expand_floods(const struct legacy *legacy, struct actions actions,
              action_vector *out)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type != ACTION_OUTPUT || action->port != PORT_FLOOD ||
            !legacy->no_flood_ports.n) {
            VECTOR_PUSH(out, *action);
            continue;
        }
        VECTOR_FOR_EACH (port, &legacy->datapath.ports) {
            if (!idmap_find(&legacy->no_flood_ports, port->number)) {
                VECTOR_PUSH(out, action_output(port->number));
            }
        }
    }
}

static struct error *
add_standardized(struct legacy *legacy, struct transaction *transaction,
                 struct rule_spec spec, struct rule **chain)
{
    action_vector standard = {0};
    standardize(spec.instructions.apply, &spec.match, &standard);
    spec.instructions.apply = actions_of(&standard);
    struct error *error =
        chain_add(chain, legacy->datapath.lower, transaction, &spec);
    VECTOR_FREE(&standard);
    return error;
}

static struct error *
add_call(struct legacy *legacy, struct transaction *transaction,
         struct rule_spec spec, struct rule **chain)
{
    if (legacy->n_in_last_table) {
        return error_new(E_FLOW_TABLE_FULL,
                         "these actions need the last table, which is in use");
    }

    /* A routine knows nothing of the match, which standard actions may need. */
    RETURN_IF_ERROR(
        instructions_check_consistency(&spec.instructions, &(struct match){0}));
    RETURN_IF_ERROR(routines_call(&legacy->routines, transaction, &spec));
    struct error *error =
        chain_add(chain, legacy->datapath.lower, transaction, &spec);
    if (error) {
        routines_release(&legacy->routines, transaction, &spec.instructions);
    }
    return error;
}

static struct error *
add_by_tag(struct legacy *legacy, struct transaction *transaction,
           struct rule_spec spec, struct rule **chain)
{
    struct rule_spec half = spec;
    match_set(&half.match, FIELD_VLAN_VID, 0);
    struct error *error = add_standardized(legacy, transaction, half, chain);
    if (!error) {
        match_set_masked(&half.match, FIELD_VLAN_VID, VLAN_PRESENT,
                         VLAN_PRESENT);
        error = add_standardized(legacy, transaction, half, chain);
    }
    if (!error ||
        (error->code != E_MATCH_EPERM && error->code != E_ACTION_EPERM)) {
        return error;
    }

    /* A slice may refuse one half of a rule that it would narrow as a whole. */
    error_free(error);
    chain_remove(chain, transaction);
    return add_call(legacy, transaction, spec, chain);
}

static struct error *
add_translation(struct legacy *legacy, struct transaction *transaction,
                struct rule_spec spec, struct rule **chain)
{
    const struct table_capabilities *table =
        &legacy->datapath.capabilities.tables[spec.table];
    struct actions actions = spec.instructions.apply;

    bool has_tags = table->apply.types & BIT(ACTION_POP_VLAN);
    bool by_tag = depends_on_tag(actions, &spec.match);
    if (by_tag && !has_tags) {
        match_set(&spec.match, FIELD_VLAN_VID, 0);
        by_tag = false;
    }
    if (depends_on_protocol(actions, &spec.match) ||
        (by_tag && !(table->maskable_fields & BIT(FIELD_VLAN_VID)))) {
        return add_call(legacy, transaction, spec, chain);
    }
    return by_tag ? add_by_tag(legacy, transaction, spec, chain)
                  : add_standardized(legacy, transaction, spec, chain);
}

static struct error *
derive(struct datapath *datapath, struct transaction *transaction,
       const struct rule *rule, struct rule **chain)
{
    struct legacy *legacy = legacy_of(datapath);
    struct rule_spec spec;
    action_vector actions = {0};

    rule_unpack(rule, &spec);
    expand_floods(legacy, spec.instructions.apply, &actions);
    spec.instructions.apply = actions_of(&actions);
    struct error *error =
        has_legacy_actions(rule)
            ? add_translation(legacy, transaction, spec, chain)
            : chain_add(chain, datapath->lower, transaction, &spec);
    VECTOR_FREE(&actions);
    return error;
}

static void
underive(struct datapath *datapath, struct transaction *transaction,
         const struct rule *rule, struct rule **chain)
{
    /* Legacy actions come without a goto, so one below is a call. */
    bool calls = *chain && has_legacy_actions(rule) &&
                 (*chain)->instructions->goto_table;
    struct instructions call = {
        .metadata = calls ? (*chain)->instructions->metadata : 0,
    };
    chain_remove(chain, transaction);
    if (calls) {
        routines_release(&legacy_of(datapath)->routines, transaction, &call);
    }
}

static struct error *
derive_all(struct legacy *legacy, struct transaction *transaction,
           struct rule *const *rules, size_t n)
{
    return layer_derive_with(&legacy->datapath, transaction, rules, n, derive,
                             underive);
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    struct legacy *legacy = legacy_of(datapath);
    bool floods = follows_no_flood(legacy, rule);
    bool in_last_table = uses_last_table(legacy, rule);

    if (!floods && !in_last_table && !has_legacy_actions(rule)) {
        return layer_pass_rule(datapath, transaction, rule);
    }
    if (in_last_table && legacy->routines.by_number.n) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the last table is in use for OpenFlow 1.0 actions");
    }
    RETURN_IF_ERROR(derive_all(legacy, transaction, &rule, 1));
    legacy->n_in_last_table += in_last_table;
    if (floods) {
        rule_set_add(&legacy->floods, rule);
    }
    return NULL;
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    struct legacy *legacy = legacy_of(datapath);
    underive(datapath, transaction, rule, &rule->derived);
    legacy->n_in_last_table -= uses_last_table(legacy, rule);
    if (follows_no_flood(legacy, rule)) {
        rule_set_remove(&legacy->floods, rule);
    }
}

static void
show_port(struct legacy *legacy, struct port port)
{
    if (idmap_find(&legacy->no_flood_ports, port.number)) {
        port.config |= PORT_NO_FLOOD;
    }
    datapath_update_port(&legacy->datapath, &port);
}

static struct error *
reflood(struct legacy *legacy, struct transaction *transaction)
{
    return derive_all(legacy, transaction, legacy->floods.items,
                      legacy->floods.n);
}

static struct error *
configure_port(struct datapath *datapath, struct transaction *transaction,
               const struct port_mod *request)
{
    struct legacy *legacy = legacy_of(datapath);
    struct port_mod mod = *request;
    bool no_flood = mod.config & PORT_NO_FLOOD;
    bool changed = false;
    if (emulates_no_flood(legacy)) {
        changed = mod.mask & PORT_NO_FLOOD &&
                  idset_put(&legacy->no_flood_ports, mod.number, no_flood);
        mod.mask &= ~PORT_NO_FLOOD;
        mod.config &= ~PORT_NO_FLOOD;
    }

    struct error *error = changed ? reflood(legacy, transaction) : NULL;
    if (!error && (mod.mask || mod.advertise)) {
        error = datapath_configure_port(datapath->lower, transaction, &mod);
    }
    if (error && changed) {
        idset_put(&legacy->no_flood_ports, mod.number, !no_flood);
        error_free(reflood(legacy, transaction));
    }
    show_port(legacy, *datapath_find_port(datapath->lower, mod.number));
    return error;
}

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct legacy *legacy = legacy_of(datapath);
    datapath->lower->client = NULL;
    routines_free(&legacy->routines);
    VECTOR_FREE(&legacy->floods);
    idset_free(&legacy->no_flood_ports);
    datapath_uninit(datapath);
    free(legacy);
}

static void
state_changed(struct datapath_client *client, bool up)
{
    datapath_set_up(&CONTAINER_OF(client, struct legacy, client)->datapath, up);
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    struct legacy *legacy = CONTAINER_OF(client, struct legacy, client);
    bool lists_ports = legacy->no_flood_ports.n;
    if (change == PORT_REMOVED) {
        idset_put(&legacy->no_flood_ports, port->number, false);
        datapath_remove_port(&legacy->datapath, port->number);
    } else {
        show_port(legacy, *port);
    }

    if (change != PORT_MODIFIED && lists_ports) {
        struct transaction *transaction =
            transaction_open_detached("following a port in floods");
        struct error *error = reflood(legacy, transaction);
        if (error) {
            transaction_fail(transaction, error);
        }
        transaction_commit_detached(transaction);
    }
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    struct legacy *legacy = CONTAINER_OF(client, struct legacy, client);
    struct packet_in seen = *packet;
    if (packet->table == routines_table(&legacy->routines) && packet->table &&
        !legacy->n_in_last_table) {
        seen.table = 0;
        seen.metadata = 0;
    }
    datapath_deliver(&legacy->datapath, &seen);
}

bool
legacy_is_needed(const struct datapath *lower)
{
    return !(lower->capabilities.tables->apply.types & LEGACY_ACTIONS) ||
           !(lower->capabilities.port_config & PORT_NO_FLOOD);
}

struct datapath *
legacy_new(struct datapath *lower)
{
    static const struct datapath_ops ops = {
        .add_rule = add_rule,
        .remove_rule = remove_rule,
        .destroy = destroy,
        .inspect = &legacy_inspect_ops,
        .configure_port = configure_port,
    };
    struct legacy *legacy = xzalloc(sizeof *legacy);
    struct capabilities *capabilities = &legacy->datapath.capabilities;

    datapath_init(&legacy->datapath, &ops, lower->name, lower);
    capabilities->legacy_actions =
        legacy_actions_from(&capabilities->tables->apply);
    capabilities->port_config |= PORT_NO_FLOOD;
    legacy->routines.lower = lower;
    legacy->client =
        (struct datapath_client){state_changed, port_changed, packet_in};
    lower->client = &legacy->client;
    VECTOR_FOR_EACH (port, &lower->ports) {
        show_port(legacy, *port);
    }
    return &legacy->datapath;
}
