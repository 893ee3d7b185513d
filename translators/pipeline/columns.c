#include "translators/pipeline/columns.h"

/* These tell tenants apart. Each column that can repeats them, so that one
 * tenant's rules do not multiply another's. */
#define OWNER_FIELDS (BIT(FIELD_IN_PORT) | BIT(FIELD_VLAN_VID))

#define NO_TABLE (-1)

enum skill {
    SKILL_NONE,
    SKILL_EXACT,
    SKILL_PREFIX,
    SKILL_MASK,
};

/* A device's tables, as narrowed by the file. */
struct device {
    struct table_capabilities tables[TABLE_MAX + 1];
    int n_tables;
    bool has_metadata;
};

static uint64_t
prerequisites_of(enum field_id id)
{
    uint64_t ip = BIT(FIELD_ETH_TYPE) | BIT(FIELD_IP_PROTO);
    switch (fields[id].prerequisite) {
    case NEEDS_NONE:
        return 0;
    case NEEDS_IN_PORT:
        return BIT(FIELD_IN_PORT);
    case NEEDS_VLAN:
        return BIT(FIELD_VLAN_VID);
    case NEEDS_TCP:
    case NEEDS_UDP:
    case NEEDS_SCTP:
    case NEEDS_ICMPV4:
    case NEEDS_ICMPV6:
        return ip;
    case NEEDS_ND:
    case NEEDS_ND_SOLICIT:
    case NEEDS_ND_ADVERT:
        return ip | BIT(FIELD_ICMPV6_TYPE);
    default:
        return BIT(FIELD_ETH_TYPE);
    }
}

uint64_t
fields_prerequisites(uint64_t set)
{
    uint64_t needed = 0;
    FIELDS_FOR_EACH (id, set) {
        needed |= prerequisites_of(id);
    }
    return needed;
}

static enum skill
skill_at(const struct table_capabilities *table, enum field_id id)
{
    if (!(table->match_fields & BIT(id))) {
        return SKILL_NONE;
    }
    if (table->maskable_fields & BIT(id)) {
        return SKILL_MASK;
    }
    return table->prefix_fields & BIT(id) ? SKILL_PREFIX : SKILL_EXACT;
}

/* Whether 'table' can test 'set' in all the ways that the layout offers. */
static bool
can_repeat(const struct table_capabilities *table, uint64_t set,
           const struct layout *layout)
{
    FIELDS_FOR_EACH (id, set) {
        enum skill skill = skill_at(table, id);
        if (!skill || skill < skill_at(&layout->whole, id)) {
            return false;
        }
    }
    return true;
}

static bool
can_be_column(const struct device *device, int table, int last)
{
    const struct table_capabilities *own = &device->tables[table];
    unsigned needed = table == last ? INSTRUCTION_APPLY
                                    : INSTRUCTION_GOTO | INSTRUCTION_METADATA;
    return (own->instructions & needed) == needed &&
           (!last || device->has_metadata) &&
           (!table || own->match_fields & BIT(FIELD_METADATA));
}

/* The later the better: a column costs entries for each way in which the
 * patterns of the earlier ones overlap. */
static int
choose_table(const struct device *device, int last, const uint64_t *assigned,
             enum field_id id, const struct layout *layout)
{
    int best = NO_TABLE;
    int best_merit = 0;
    for (int table = last; table >= 0; table--) {
        const struct table_capabilities *own = &device->tables[table];
        bool is_used = assigned[table] || table == last || !table;
        int merit = 2 * (int)skill_at(own, id) + is_used;
        if (merit > MAX(best_merit, 1) && can_be_column(device, table, last) &&
            can_repeat(own, prerequisites_of(id), layout)) {
            best = table;
            best_merit = merit;
        }
    }
    return best;
}

/* An action needs the last column to say that the packet has its header. */
static void
trim_actions(struct action_capabilities *apply, uint64_t testable)
{
    FIELDS_FOR_EACH (id, apply->set_fields) {
        if (prerequisites_of(id) & ~testable) {
            apply->set_fields &= ~BIT(id);
        }
    }
    if (!(testable & BIT(FIELD_VLAN_VID))) {
        apply->types &= ~(BIT(ACTION_PUSH_VLAN) | BIT(ACTION_POP_VLAN));
        apply->set_fields &= ~BIT(FIELD_VLAN_VID);
    }
    if (!(testable & BIT(FIELD_ETH_TYPE))) {
        apply->types &= ~(BIT(ACTION_POP_MPLS) | BIT(ACTION_POP_PBB) |
                          BIT(ACTION_DEC_MPLS_TTL) | BIT(ACTION_SET_MPLS_TTL) |
                          BIT(ACTION_DEC_IP_TTL) | BIT(ACTION_SET_IP_TTL));
    }
}

static void
add_columns(struct layout *layout, const struct device *device, int last,
            const uint64_t *assigned)
{
    for (int table = 0; table <= last; table++) {
        if (table && table != last && !assigned[table]) {
            continue;
        }
        const struct table_capabilities *own = &device->tables[table];
        struct column *column = &layout->columns[layout->n_columns++];
        *column = (struct column){table, assigned[table],
                                  own->max_rules ? own->max_rules : UINT32_MAX};
        FIELDS_FOR_EACH (id, assigned[table] ? OWNER_FIELDS : 0) {
            column->fields |= can_repeat(own, BIT(id), layout) ? BIT(id) : 0;
        }
    }
}

/* Lays the fields out over the tables up to 'last', and returns a score. */
static int
lay_out(struct layout *layout, const struct device *device, int last)
{
    const struct table_capabilities *final = &device->tables[last];
    *layout = (struct layout){
        .whole.instructions =
            final->instructions & (INSTRUCTION_APPLY | INSTRUCTION_METER),
        .whole.apply = final->apply,
        .whole.max_rules = final->max_rules,
    };

    uint64_t assigned[TABLE_MAX + 1] = {0};
    int score = 0;
    FIELDS_FOR_EACH (id, ALL_FIELDS & ~BIT(FIELD_METADATA)) {
        int table = choose_table(device, last, assigned, id, layout);
        if (table != NO_TABLE) {
            enum skill skill = skill_at(&device->tables[table], id);
            assigned[table] |= BIT(id);
            layout->whole.match_fields |= BIT(id);
            layout->whole.maskable_fields |= skill == SKILL_MASK ? BIT(id) : 0;
            layout->whole.prefix_fields |= skill == SKILL_PREFIX ? BIT(id) : 0;
            score += SKILL_MASK + (int)skill;
        }
    }
    add_columns(layout, device, last, assigned);

    struct action_capabilities *apply = &layout->whole.apply;
    trim_actions(apply, layout->columns[layout->n_columns - 1].fields);
    return score + __builtin_popcount(apply->types) +
           __builtin_popcountll(apply->set_fields);
}

static void
describe_device(struct device *device, const struct capabilities *capabilities,
                const struct pipeline_config *config)
{
    size_t n = capabilities->n_tables;
    device->n_tables = (int)(config->tables.n ? MIN(config->tables.n, n) : n);
    device->has_metadata = capabilities->metadata_bits;
    for (int i = 0; i < device->n_tables; i++) {
        struct table_capabilities *table = &device->tables[i];
        *table = capabilities->tables[i];
        if (config->tables.n) {
            const struct table_config *limit = &config->tables.items[i];
            table->match_fields &= limit->match_fields | BIT(FIELD_METADATA);
            table->maskable_fields &= limit->maskable_fields;
            table->prefix_fields &= limit->maskable_fields;
            table->max_rules = table->max_rules
                                   ? MIN(table->max_rules, limit->entries)
                                   : limit->entries;
        }
    }
}

/* Spares a search through each of a switch's many equal tables. */
static bool
adds_nothing(const struct table_capabilities *table,
             const struct table_capabilities *before)
{
    return !(table->match_fields & ~before->match_fields) &&
           !(table->maskable_fields & ~before->maskable_fields) &&
           !(table->prefix_fields & ~before->prefix_fields) &&
           !(table->instructions & ~before->instructions) &&
           !(table->apply.types & ~before->apply.types) &&
           !(table->apply.set_fields & ~before->apply.set_fields);
}

struct error *
choose_columns(struct layout *layout, const struct capabilities *capabilities,
               const struct pipeline_config *config)
{
    struct device device;
    describe_device(&device, capabilities, config);

    int best = -1;
    for (int last = 0; last < device.n_tables; last++) {
        const struct table_capabilities *table = &device.tables[last];
        if ((last && adds_nothing(table, table - 1)) ||
            !can_be_column(&device, 0, last) ||
            !can_be_column(&device, last, last) ||
            !(table->apply.types & BIT(ACTION_OUTPUT))) {
            continue;
        }
        struct layout candidate;
        int score = lay_out(&candidate, &device, last);
        if (score > best ||
            (score == best && candidate.n_columns < layout->n_columns)) {
            best = score;
            *layout = candidate;
        }
    }
    return best >= 0 ? NULL
                     : error_new(0, "no table that packets can reach is able "
                                    "to send them out");
}
