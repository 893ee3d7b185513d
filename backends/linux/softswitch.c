/* The software switch as a datapath: what it can do, and what it holds. */
#include "backends/linux/softswitch_private.h"
#include "core/flow/inspect.h"

/* The tenants' own limits are what bounds memory in practice. */
#define MAX_RULES (1 << 24)
#define MAX_OBJECTS (1 << 20)

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    struct soft_tables *tables = &softswitch_of(datapath)->tables;
    if (tables->rules.n >= MAX_RULES) {
        return error_new(E_FLOW_TABLE_FULL, "the software switch is full");
    }
    if (!origin_add_entry(rule->origin)) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the limit on device entries is reached");
    }
    soft_tables_insert(tables, rule);
    return NULL;
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    soft_tables_remove(&softswitch_of(datapath)->tables, rule);
    origin_remove_entry(rule->origin);
}

/* Origins are always up to date, and time-outs are their owners' to keep. */
static void
refresh_rule(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
}

static bool
renew_rule(struct datapath *datapath, struct transaction *transaction,
           struct rule *rule, bool resets_counts)
{
    return true;
}

static struct error *
set_group(struct datapath *datapath, struct transaction *transaction,
          const struct group *group)
{
    struct hmap *groups = &softswitch_of(datapath)->groups;
    struct soft_group *entry =
        IDMAP_FIND(groups, group->id, struct soft_group, id);
    if (!entry && groups->n >= MAX_OBJECTS) {
        return error_new(E_GROUP_OUT_OF_GROUPS, "the software switch is full");
    }
    struct group *clone = group_clone(group);
    if (entry) {
        group_free(entry->group);
    } else {
        entry = xzalloc(sizeof *entry);
        idmap_insert(groups, &entry->id, group->id);
    }
    entry->group = clone;
    return NULL;
}

static void
remove_group(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    struct hmap *groups = &softswitch_of(datapath)->groups;
    struct soft_group *entry = IDMAP_FIND(groups, id, struct soft_group, id);
    hmap_remove(groups, &entry->id.node);
    group_free(entry->group);
    free(entry);
}

static struct error *
set_meter(struct datapath *datapath, struct transaction *transaction,
          const struct meter *meter)
{
    struct hmap *meters = &softswitch_of(datapath)->meters;
    struct soft_meter *entry =
        IDMAP_FIND(meters, meter->id, struct soft_meter, id);
    if (!entry) {
        entry = xzalloc(sizeof *entry);
        idmap_insert(meters, &entry->id, meter->id);
    }
    policer_set(&entry->policer, meter);
    return NULL;
}

static void
remove_meter(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    struct hmap *meters = &softswitch_of(datapath)->meters;
    struct soft_meter *entry = IDMAP_FIND(meters, id, struct soft_meter, id);
    hmap_remove(meters, &entry->id.node);
    policer_free(&entry->policer);
    free(entry);
}

/* Ports. */

static void
update_port(struct datapath *datapath, struct port port)
{
    port.state &= PORT_LINK_DOWN;
    if (!port.state && !(port.config & PORT_DOWN)) {
        port.state = PORT_LIVE;
    }
    datapath_update_port(datapath, &port);
}

void
softswitch_set_port(struct datapath *datapath, const struct port *port)
{
    const struct port *known = datapath_find_port(datapath, port->number);
    struct port merged = *port;
    merged.config &= PORT_DOWN;
    merged.config |= known ? known->config & ~PORT_DOWN : 0;
    update_port(datapath, merged);
}

static struct error *
configure_port(struct datapath *datapath, struct transaction *transaction,
               const struct port_mod *mod)
{
    struct wiring *wiring = softswitch_of(datapath)->wiring;
    struct port port = *datapath_find_port(datapath, mod->number);
    if (mod->advertise && mod->advertise != port.advertised) {
        return error_new(E_PORT_BAD_ADVERTISE,
                         "what a link advertises is the system's to set");
    }

    if ((port.config ^ mod->config) & mod->mask & PORT_DOWN && wiring->enable) {
        RETURN_IF_ERROR(wiring->enable(wiring, transaction, mod->number,
                                       !(mod->config & PORT_DOWN)));
        port = *datapath_find_port(datapath, mod->number);
    }
    port.config = (port.config & ~mod->mask) | (mod->config & mod->mask);
    update_port(datapath, port);
    return NULL;
}

static void
drop_fragments(struct datapath *datapath, struct transaction *transaction,
               bool drop)
{
    softswitch_of(datapath)->drops_fragments = drop;
}

static void
refresh(struct datapath *datapath, struct transaction *transaction,
        unsigned what)
{
    struct wiring *wiring = softswitch_of(datapath)->wiring;
    if (wiring->refresh) {
        wiring->refresh(wiring, transaction, what);
    }
}

static void
get_port_counters(struct datapath *datapath, uint32_t port,
                  struct port_counters *counters)
{
    struct wiring *wiring = softswitch_of(datapath)->wiring;
    counters->age = -1;
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        counters->values[i] = COUNTER_UNKNOWN;
    }
    if (wiring->get_counters) {
        wiring->get_counters(wiring, port, counters);
    }
}

static void
get_queues(struct datapath *datapath, uint32_t port, queue_vector *queues)
{
}

/* For the operator. */

static void
tell_facts(struct datapath *datapath, struct facts *facts)
{
    const struct softswitch *softswitch = softswitch_of(datapath);
    facts->number(facts, "entries", softswitch->tables.rules.n);
    facts->number(facts, "groups", softswitch->groups.n);
    facts->number(facts, "meters", softswitch->meters.n);
    facts->number(facts, "frames", softswitch->n_frames);
}

static const struct rule *
look_up_rule(struct datapath *datapath, uint8_t table, const struct flow *flow)
{
    return soft_tables_lookup(&softswitch_of(datapath)->tables, table, flow);
}

static bool
scan_rules(struct datapath *datapath, struct hmap_scan *scan,
           struct rule_visitor *visitor)
{
    return inspect_scan_set(&softswitch_of(datapath)->tables.rules, scan,
                            visitor);
}

const struct group *
softswitch_find_group(struct datapath *datapath, uint32_t id)
{
    const struct soft_group *entry =
        IDMAP_FIND(&softswitch_of(datapath)->groups, id, struct soft_group, id);
    return entry ? entry->group : NULL;
}

static void
describe(struct softswitch *softswitch)
{
    struct action_capabilities actions = {STANDARD_ACTIONS,
                                          fields_with_flag(FIELD_FLAG_SET)};
    struct table_capabilities table = {
        .match_fields = ALL_FIELDS,
        .maskable_fields = fields_with_flag(FIELD_FLAG_MASK),
        .instructions = ALL_INSTRUCTIONS,
        .apply = actions,
        .write = actions,
        .max_rules = MAX_RULES,
    };
    for (size_t i = 0; i < SOFTSWITCH_TABLES; i++) {
        softswitch->table_capabilities[i] = table;
    }
    softswitch->table_capabilities[TABLE_MAX].instructions &= ~INSTRUCTION_GOTO;

    softswitch->datapath.capabilities = (struct capabilities){
        .n_tables = SOFTSWITCH_TABLES,
        .tables = softswitch->table_capabilities,
        .metadata_bits = 64,
        .legacy_actions = LEGACY_ACTIONS,
        .groups.types = BIT(N_GROUP_TYPES) - 1,
        .groups.features = GROUP_WEIGHTS | GROUP_LIVENESS | GROUP_CHAINING |
                           GROUP_CHAINING_CHECKS,
        .groups.max_groups = MAX_OBJECTS,
        .groups.actions = actions,
        .meters.max_meters = MAX_OBJECTS,
        .meters.band_types = BIT(BAND_DROP) | BIT(BAND_DSCP_REMARK),
        .meters.flags = METER_KBPS | METER_PACKETS | METER_BURST | METER_STATS,
        .meters.max_bands = METER_MAX_BANDS,
        .meters.max_color = 3,
        .port_config = PORT_DOWN | PORT_NO_RECV | PORT_NO_RECV_STP |
                       PORT_NO_FLOOD | PORT_NO_FWD | PORT_NO_PACKET_IN,
        .drops_fragments = true,
        .stacks_vlans = true,
    };
}

struct datapath *
softswitch_new(const char *name, struct wiring *wiring)
{
    static const struct inspect_ops inspect = {
        .kind = "software",
        .describe = tell_facts,
        .lookup = look_up_rule,
        .scan = scan_rules,
        .find_group = softswitch_find_group,
    };
    static const struct datapath_ops ops = {
        .add_rule = add_rule,
        .remove_rule = remove_rule,
        .refresh_rule = refresh_rule,
        .renew_rule = renew_rule,
        .set_group = set_group,
        .remove_group = remove_group,
        .set_meter = set_meter,
        .remove_meter = remove_meter,
        .send_packet = softswitch_send_packet,
        .configure_port = configure_port,
        .drop_fragments = drop_fragments,
        .refresh = refresh,
        .get_port_counters = get_port_counters,
        .get_queues = get_queues,
        .inspect = &inspect,
    };
    struct softswitch *softswitch = xzalloc(sizeof *softswitch);
    datapath_init(&softswitch->datapath, &ops, name, NULL);
    softswitch->datapath.up = true;
    softswitch->wiring = wiring;
    describe(softswitch);
    softswitch_init_forwarding(softswitch);
    return &softswitch->datapath;
}

void
softswitch_free(struct datapath *datapath)
{
    if (!datapath) {
        return;
    }
    struct softswitch *softswitch = softswitch_of(datapath);
    assert(!softswitch->tables.rules.n && !softswitch->groups.n &&
           !softswitch->meters.n);
    soft_tables_free(&softswitch->tables);
    hmap_free(&softswitch->groups);
    hmap_free(&softswitch->meters);
    packet_free(&softswitch->packet);
    VECTOR_FREE(&softswitch->packet_ins);
    datapath_uninit(datapath);
    free(softswitch);
}
