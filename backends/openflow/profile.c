#include "backends/openflow/profile.h"

#include "core/openflow/meter_messages.h"
#include "core/openflow/port_messages.h"
#include "core/openflow/table_messages.h"

#define ASSUMED_MAX_RULES 1000000

#define ARP_FIELDS (BIT(FIELD_ARP_OP) | BIT(FIELD_ARP_SPA) | BIT(FIELD_ARP_TPA))
#define TWELVE_TUPLE                                                           \
    (BIT(FIELD_IN_PORT) | BIT(FIELD_ETH_DST) | BIT(FIELD_ETH_SRC) |            \
     BIT(FIELD_ETH_TYPE) | BIT(FIELD_VLAN_VID) | BIT(FIELD_VLAN_PCP) |         \
     BIT(FIELD_IP_DSCP) | BIT(FIELD_IP_PROTO) | BIT(FIELD_IPV4_SRC) |          \
     BIT(FIELD_IPV4_DST) | BIT(FIELD_TCP_SRC) | BIT(FIELD_TCP_DST) |           \
     BIT(FIELD_UDP_SRC) | BIT(FIELD_UDP_DST) | BIT(FIELD_ICMPV4_TYPE) |        \
     BIT(FIELD_ICMPV4_CODE) | ARP_FIELDS)
#define FIELDS_SINCE_13 (ALL_FIELDS & ~(BIT(FIELD_MPLS_BOS) - 1))

/* With the standard actions that dialect.c can turn into 1.0's. */
static struct action_capabilities
actions_10(const struct of_features *features)
{
    struct action_capabilities actions = {
        .types =
            features->action_types | BIT(ACTION_OUTPUT) | BIT(ACTION_SET_FIELD),
        .set_fields = features->set_fields,
    };
    if (actions.types & BIT(ACTION_LEGACY_SET_VLAN)) {
        actions.types |= BIT(ACTION_PUSH_VLAN);
        actions.set_fields |= BIT(FIELD_VLAN_VID) | BIT(FIELD_VLAN_PCP);
    }
    if (actions.types & BIT(ACTION_LEGACY_STRIP_VLAN)) {
        actions.types |= BIT(ACTION_POP_VLAN);
    }
    if (actions.types & BIT(ACTION_LEGACY_ENQUEUE)) {
        actions.types |= BIT(ACTION_SET_QUEUE);
    }
    if (actions.set_fields & BIT(FIELD_TCP_SRC)) {
        actions.set_fields |= BIT(FIELD_UDP_SRC);
    }
    if (actions.set_fields & BIT(FIELD_TCP_DST)) {
        actions.set_fields |= BIT(FIELD_UDP_DST);
    }
    return actions;
}

static struct table_capabilities
assumed_table(enum of_version version, const struct of_features *features)
{
    if (version == OF_10) {
        return (struct table_capabilities){
            .match_fields = TWELVE_TUPLE,
            .prefix_fields = BIT(FIELD_IPV4_SRC) | BIT(FIELD_IPV4_DST) |
                             BIT(FIELD_ARP_SPA) | BIT(FIELD_ARP_TPA),
            .instructions = INSTRUCTION_APPLY,
            .apply = actions_10(features),
            .max_rules = ASSUMED_MAX_RULES,
        };
    }

    uint64_t known = ALL_FIELDS & ~(version == OF_12 ? FIELDS_SINCE_13 : 0);
    struct action_capabilities actions = {
        .types = STANDARD_ACTIONS,
        .set_fields = known & fields_with_flag(FIELD_FLAG_SET),
    };
    if (version == OF_12) {
        actions.types &= ~(BIT(ACTION_PUSH_PBB) | BIT(ACTION_POP_PBB));
    }
    return (struct table_capabilities){
        .match_fields = known,
        .maskable_fields = known & fields_with_flag(FIELD_FLAG_MASK),
        .instructions = ALL_INSTRUCTIONS,
        .apply = actions,
        .write = actions,
        .max_rules = ASSUMED_MAX_RULES,
    };
}

struct profile *
profile_new(enum of_version version, const struct of_features *features,
            const struct openflow_config *config)
{
    /* However many tables a 1.0 switch has, a controller sees one. */
    unsigned n_tables = version == OF_10 ? 1 : MAX(features->n_tables, 1);
    n_tables = MIN(n_tables, config->max_tables);

    struct profile *profile = xzalloc(sizeof *profile);
    profile->version = version;
    profile->reported = xcalloc(n_tables, sizeof *profile->reported);
    profile->tables = xcalloc(n_tables, sizeof *profile->tables);
    profile->tables[0] = assumed_table(version, features);
    for (size_t i = 1; i < n_tables; i++) {
        profile->tables[i] = profile->tables[0];
    }
    profile->capabilities = (struct capabilities){
        .n_tables = n_tables,
        .tables = profile->tables,
        .metadata_bits = 64,
        .port_config = of_port_config_bits(version),
        .normal = true,
        .queues = features->capabilities & OF_CAN_QUEUE_STATS,
        .drops_fragments = true,
        .stacks_vlans = version != OF_10 && config->stacks_vlans != 0,
        .ranks_exact_first = version == OF_10,
    };
    return profile;
}

void
profile_free(struct profile *profile)
{
    if (profile) {
        free(profile->reported);
        free(profile->tables);
        free(profile);
    }
}

unsigned
profile_parts(const struct profile *profile)
{
    switch (profile->version) {
    case OF_10:
        return BIT(OF_PART_TABLES);
    case OF_12:
        return BIT(OF_PART_TABLES) | BIT(OF_PART_GROUP_FEATURES);
    default:
        return BIT(OF_PART_TABLE_FEATURES) | BIT(OF_PART_GROUP_FEATURES) |
               BIT(OF_PART_METER_FEATURES);
    }
}

static struct error *
read_table(struct profile *profile, struct of_message *message)
{
    struct of_table table;
    RETURN_IF_ERROR(message->part == OF_PART_TABLES
                        ? of_next_table_stats(message, &table)
                        : of_next_table_features(message, &table));

    if (profile->version == OF_10) {
        /* The switch spreads rules over its tables by itself. */
        uint32_t *room = &profile->reported->capabilities.max_rules;
        *room += MIN(table.capabilities.max_rules, UINT32_MAX - *room);
        profile->n_reported = 1;
    } else if (table.id == profile->n_reported &&
               table.id < profile->capabilities.n_tables) {
        profile->reported[profile->n_reported++] = table;
    }
    return NULL;
}

struct error *
profile_read(struct profile *profile, struct of_message *message)
{
    struct capabilities *capabilities = &profile->capabilities;
    if (message->part == OF_PART_GROUP_FEATURES) {
        return of_get_group_features(message, &capabilities->groups);
    }
    if (message->part == OF_PART_METER_FEATURES) {
        return of_get_meter_features(message, &capabilities->meters);
    }
    while (message->body.left) {
        RETURN_IF_ERROR(read_table(profile, message));
    }
    return NULL;
}

/* Whether every earlier table can go to table 'id'. */
static bool
is_reachable(const struct profile *profile, unsigned id)
{
    for (size_t i = 0; i < id; i++) {
        const struct of_table *table = &profile->reported[i];
        if (!(table->capabilities.instructions & INSTRUCTION_GOTO) ||
            (profile->version == OF_13 &&
             !(table->next_tables[id / 8] & BIT(id % 8)))) {
            return false;
        }
    }
    return true;
}

static void
adopt_reported_tables(struct profile *profile)
{
    unsigned n = 1;
    while (n < profile->n_reported && is_reachable(profile, n)) {
        n++;
    }

    uint64_t metadata = UINT64_MAX;
    for (size_t i = 0; i < n; i++) {
        const struct of_table *table = &profile->reported[i];
        uint64_t assumed_maskable = profile->tables[i].maskable_fields;
        profile->tables[i] = table->capabilities;
        if (profile->version == OF_12) {
            /* 1.2 does not say which fields take masks. */
            profile->tables[i].maskable_fields =
                table->capabilities.match_fields & assumed_maskable;
        }
        metadata &= i > 0 ? table->metadata_match : UINT64_MAX;
        metadata &= i < n - 1 ? table->metadata_write : UINT64_MAX;
    }
    profile->capabilities.n_tables = n;
    profile->capabilities.metadata_bits =
        ~metadata ? __builtin_ctzll(~metadata) : 64;
}

/* Leaves out what the switch offers but cannot deliver. */
static void
trim_tables(struct profile *profile)
{
    struct capabilities *capabilities = &profile->capabilities;
    for (size_t i = 0; i < capabilities->n_tables; i++) {
        struct table_capabilities *table = &profile->tables[i];
        if (!capabilities->meters.max_meters) {
            table->instructions &= ~INSTRUCTION_METER;
        }
        if (!capabilities->groups.types) {
            table->apply.types &= ~BIT(ACTION_GROUP);
            table->write.types &= ~BIT(ACTION_GROUP);
        }
        if (i == capabilities->n_tables - 1) {
            table->instructions &= ~INSTRUCTION_GOTO;
        }
    }
}

void
profile_finish(struct profile *profile)
{
    struct capabilities *capabilities = &profile->capabilities;
    if (profile->version == OF_10) {
        capabilities->metadata_bits = 0;
        if (profile->reported->capabilities.max_rules) {
            profile->tables->max_rules =
                profile->reported->capabilities.max_rules;
        }
    } else if (profile->n_reported) {
        adopt_reported_tables(profile);
    }
    free(profile->reported);
    profile->reported = NULL;

    if (!capabilities->groups.max_groups) {
        capabilities->groups = (struct group_capabilities){0};
    }
    capabilities->groups.actions.set_fields = profile->tables->apply.set_fields;
    trim_tables(profile);
}
