#include "translators/access/inspect.h"
#include "translators/access/private.h"

#define VLAN_FIELDS (BIT(FIELD_VLAN_VID) | BIT(FIELD_VLAN_PCP))

static bool
has_all(uint64_t set, uint64_t wanted)
{
    return (set & wanted) == wanted;
}

static bool
can_tag(const struct action_capabilities *actions)
{
    return has_all(actions->types, BIT(ACTION_PUSH_VLAN) |
                                       BIT(ACTION_SET_FIELD) |
                                       BIT(ACTION_OUTPUT)) &&
           actions->set_fields & BIT(FIELD_VLAN_VID);
}

static bool
can_admit(const struct table_capabilities *table)
{
    return has_all(table->match_fields,
                   BIT(FIELD_IN_PORT) | BIT(FIELD_VLAN_VID)) &&
           has_all(table->instructions, INSTRUCTION_APPLY |
                                            INSTRUCTION_METADATA |
                                            INSTRUCTION_GOTO) &&
           table->apply.types & BIT(ACTION_POP_VLAN);
}

static bool
can_hold_rules(const struct table_capabilities *table)
{
    return table->match_fields & table->maskable_fields & BIT(FIELD_METADATA) &&
           table->instructions & INSTRUCTION_APPLY && can_tag(&table->apply) &&
           table->apply.types & BIT(ACTION_POP_VLAN);
}

static unsigned
count_mark_bits(const struct access_config *config)
{
    return MARK_BITS + (config->branching != BRANCHING_NONE);
}

/* How many tables can be shown above. */
static unsigned
count_usable_tables(const struct capabilities *lower,
                    const struct access_config *config)
{
    unsigned first = 1 + branches_count_tables(config);
    unsigned n = 0;
    if (lower->metadata_bits >= count_mark_bits(config) &&
        can_admit(&lower->tables[0])) {
        while (first + n < lower->n_tables &&
               can_hold_rules(&lower->tables[first + n])) {
            n++;
        }
    }
    return n;
}

static bool
has_usable_groups(const struct capabilities *capabilities)
{
    const struct group_capabilities *groups = &capabilities->groups;
    bool usable =
        has_all(groups->types, BIT(GROUP_ALL) | BIT(GROUP_INDIRECT)) &&
        groups->features & GROUP_CHAINING &&
        groups->actions.types & BIT(ACTION_GROUP) && can_tag(&groups->actions);
    for (size_t i = 0; usable && i < capabilities->n_tables; i++) {
        usable = capabilities->tables[i].apply.types & BIT(ACTION_GROUP);
    }
    return usable;
}

static void
trim_actions(const struct access *access, struct action_capabilities *actions)
{
    actions->types &= STANDARD_ACTIONS;
    if (!access->has_groups) {
        actions->types &= ~BIT(ACTION_GROUP);
    }
    if (!access->datapath.capabilities.stacks_vlans) {
        actions->types &= ~(BIT(ACTION_PUSH_VLAN) | BIT(ACTION_POP_VLAN) |
                            BIT(ACTION_POP_PBB));
        actions->set_fields &= ~VLAN_FIELDS;
    }
}

static void
trim_table(const struct access *access, struct table_capabilities *table)
{
    table->match_fields &= ~BIT(FIELD_IN_PHY_PORT);
    if (!access->datapath.capabilities.stacks_vlans) {
        /* vlan_vid stays, for "untagged". */
        table->match_fields &= ~BIT(FIELD_VLAN_PCP);
        table->maskable_fields &= ~VLAN_FIELDS;
        table->prefix_fields &= ~VLAN_FIELDS;
    }

    /* An action set reaches a tail through a group, and takes a mark along. */
    bool passes_marks = !(table->instructions & INSTRUCTION_GOTO) ||
                        table->instructions & INSTRUCTION_METADATA;
    if (!access->has_groups || !(table->write.types & BIT(ACTION_GROUP)) ||
        !passes_marks) {
        table->instructions &= ~(INSTRUCTION_WRITE | INSTRUCTION_CLEAR);
        table->write = (struct action_capabilities){0};
    }
    trim_actions(access, &table->apply);
    trim_actions(access, &table->write);
}

static void
describe(struct access *access, unsigned n_tables)
{
    struct capabilities *capabilities = &access->datapath.capabilities;
    unsigned first = 1 + branches_count_tables(access->config);
    access->first_table = first;
    access->tables = layer_take_tables(
        &access->datapath, first, capabilities->n_tables - first - n_tables);
    if (access->config->branching == BRANCHING_UNTAGGED) {
        capabilities->stacks_vlans = false;
    }
    capabilities->untagged_only = !capabilities->stacks_vlans;
    access->has_groups = has_usable_groups(capabilities);
    for (size_t i = 0; i < n_tables; i++) {
        trim_table(access, &access->tables[i]);
    }
    if (!access->has_groups) {
        capabilities->groups = (struct group_capabilities){0};
    }
    trim_actions(access, &capabilities->groups.actions);
    capabilities->metadata_bits -= count_mark_bits(access->config);
    capabilities->port_config &=
        PORT_DOWN | PORT_NO_RECV | PORT_NO_FWD | PORT_NO_PACKET_IN;
    capabilities->normal = false;
}

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct access *access = access_of(datapath);
    if (access->observer) {
        access->observer->closing(access->observer, transaction);
    }
    if (access->manager) {
        access->manager->closing(access->manager);
    }
    ports_stop(access, transaction);
    assert(!access->rules.n && !access->upper_groups.n &&
           !access->lower_groups_by_id.n);
    datapath->lower->client = NULL;

    timer_stop(&access->eviction_timer);
    VECTOR_FOR_EACH (origin, &access->evicted) {
        origin_unref(*origin);
    }
    number_space_close(&access->branch_names);
    hmap_free(&access->positions);
    hmap_free(&access->upper_groups);
    hmap_free(&access->watches);
    hmap_free(&access->lower_groups_by_id);
    hmap_free(&access->lower_groups_by_content);
    VECTOR_FREE(&access->rules);
    VECTOR_FREE(&access->evicted);
    VECTOR_FREE(&access->fanouts);
    VECTOR_FREE(&access->targets);
    VECTOR_FREE(&access->apply);
    VECTOR_FREE(&access->write);
    free(access->tables);
    datapath_uninit(datapath);
    free(access);
}

static void
follow_state(struct datapath_client *client, bool up)
{
    struct access *access = CONTAINER_OF(client, struct access, client);
    datapath_set_up(&access->datapath, up);
    if (!up && access->manager) {
        access->manager->switch_down(access->manager);
    }
}

void
access_manage(struct datapath *datapath, struct access_manager *manager)
{
    access_of(datapath)->manager = manager;
}

struct error *
access_new(const char *name, const struct access_config *config,
           struct datapath *lower, struct transaction *transaction,
           struct datapath **datapath)
{
    static const struct datapath_ops ops = {
        .add_rule = rules_add,
        .remove_rule = rules_remove,
        .destroy = destroy,
        .set_group = upper_groups_set,
        .remove_group = upper_groups_remove,
        .send_packet = packets_send,
        .configure_port = ports_configure,
        .refresh = ports_refresh,
        .get_port_counters = ports_get_counters,
        .get_queues = ports_get_queues,
        .inspect = &access_inspect_ops,
    };

    *datapath = NULL;
    unsigned n_tables = count_usable_tables(&lower->capabilities, config);
    if (!n_tables) {
        return error_new(0,
                         "%s cannot carry %s, which needs two tables that can "
                         "push and pop VLAN tags, and %d bits of metadata",
                         lower->name, name, MARK_BITS);
    }

    struct access *access = xzalloc(sizeof *access);
    datapath_init(&access->datapath, &ops, name, lower);
    access->config = config;
    describe(access, n_tables);
    access->last_clean_table = n_tables - 1;
    number_space_open_hints(&access->branch_names, &access->datapath,
                            "branches");
    list_init(&access->blocks);
    list_init(&access->unused_groups);
    access->client = (struct datapath_client){
        .state_changed = follow_state,
        .port_changed = ports_follow_lower,
        .packet_in = packets_receive,
    };
    lower->client = &access->client;

    struct error *error = ports_start(access, transaction);
    if (error) {
        destroy(&access->datapath, transaction);
        return error_prefix(error, "%s", name);
    }
    *datapath = &access->datapath;
    return NULL;
}
