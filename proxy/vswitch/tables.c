#include "proxy/vswitch/tables.h"

#include "proxy/vswitch/flows.h"
#include "proxy/vswitch/priorities.h"
#include "proxy/vswitch/requests.h"
#include "proxy/vswitch/saving.h"

struct table *
table_find(const struct vswitch *vswitch, uint8_t id)
{
    return id < vswitch->tables.n ? vswitch->tables.items[id] : NULL;
}

struct table *
table_get(struct vswitch *vswitch, uint8_t id)
{
    while (vswitch->tables.n <= id) {
        VECTOR_PUSH(&vswitch->tables, NULL);
    }
    struct table **table = &vswitch->tables.items[id];
    if (!*table) {
        *table = xzalloc(sizeof **table);
        (*table)->miss = OF_MISS_CONTROLLER;
        (*table)->reachable = id == 0;
        (*table)->miss_origin = origin_new();
    }
    return *table;
}

bool
table_exists(const struct vswitch *vswitch, uint8_t id)
{
    if (vswitch->features_written) {
        const struct table *table = table_find(vswitch, id);
        return table && table->written_features;
    }
    return id < vswitch_capabilities(vswitch)->n_tables;
}

struct error *
table_check_rule(const struct vswitch *vswitch, const struct rule *rule)
{
    const struct table *table = table_find(vswitch, rule->table);
    if (table && table->written_features) {
        uint64_t allowed = table->written_features->capabilities.match_fields;
        FIELDS_FOR_EACH (id, rule->mask->fields & ~allowed) {
            return error_new(E_MATCH_BAD_FIELD,
                             "the features written for table %d lack %s",
                             rule->table, fields[id].name);
        }
    }
    return capabilities_check_rule(vswitch_capabilities(vswitch), rule);
}

/* Whether what a miss does is up to us. */
static bool
handles_misses(const struct vswitch *vswitch, uint8_t id)
{
    const struct table *table = table_find(vswitch, id);
    return table->reachable && !table->miss_entry &&
           !vswitch->slice->read_only && !(vswitch->suspended && id == 0);
}

static bool
drop_needs_rule(const struct vswitch *vswitch, uint8_t id)
{
    return vswitch->counts_lookups || (id && vswitch->has_action_sets);
}

static enum of_miss
effective_miss(const struct vswitch *vswitch, uint8_t id)
{
    const struct table *table = table_find(vswitch, id);
    if (table->miss == OF_MISS_DROP) {
        return OF_MISS_DROP;
    }
    if (table->miss == OF_MISS_CONTINUE && id < TABLE_MAX &&
        table_exists(vswitch, id + 1)) {
        return OF_MISS_CONTINUE;
    }
    return vswitch->serves_legacy ? OF_MISS_CONTROLLER : OF_MISS_DROP;
}

static struct rule *
make_miss_rule(const struct vswitch *vswitch, uint8_t id, enum of_miss miss)
{
    struct action to_controller = action_output(PORT_CONTROLLER);
    struct rule_spec spec = {
        .table = id,
        .origin = table_find(vswitch, id)->miss_origin,
    };
    if (miss == OF_MISS_CONTINUE) {
        spec.instructions.goto_table = id + 1;
    } else {
        spec.instructions.apply =
            (struct actions){&to_controller, miss == OF_MISS_CONTROLLER};
        spec.instructions.clear =
            id && vswitch_capabilities(vswitch)->tables[id].instructions &
                      INSTRUCTION_CLEAR;
    }
    return rule_new(&spec);
}

static void
replace_miss_rule(const struct vswitch *vswitch, struct table *table,
                  struct transaction *transaction, struct rule *rule)
{
    if (table->miss_rule) {
        transaction->wants_final_counts |= vswitch->counts_lookups;
        datapath_remove_rule(transaction, table->miss_rule);
        rule_free(table->miss_rule);
    }
    table->miss_rule = rule;
}

static struct error *
update_miss(struct vswitch *vswitch, struct transaction *transaction,
            uint8_t id)
{
    struct table *table = table_get(vswitch, id);
    enum of_miss miss = effective_miss(vswitch, id);
    if (!handles_misses(vswitch, id) ||
        (miss == OF_MISS_DROP && !drop_needs_rule(vswitch, id))) {
        replace_miss_rule(vswitch, table, transaction, NULL);
        return NULL;
    }
    if (miss == OF_MISS_CONTINUE) {
        RETURN_IF_ERROR(table_reach(vswitch, transaction, id + 1));
    }

    struct rule *rule = make_miss_rule(vswitch, id, miss);
    if (table->miss_rule &&
        table->miss_rule->instructions == rule->instructions) {
        rule_free(rule);
        return NULL;
    }
    struct error *error =
        datapath_add_rule(vswitch->datapath, transaction, rule);
    if (error) {
        rule_free(rule);
        return error;
    }
    replace_miss_rule(vswitch, table, transaction, rule);
    return NULL;
}

struct error *
table_reach(struct vswitch *vswitch, struct transaction *transaction,
            uint8_t id)
{
    struct table *table = table_get(vswitch, id);
    if (table->reachable) {
        return NULL;
    }
    table->reachable = true;
    struct error *error = update_miss(vswitch, transaction, id);
    table->reachable = !error;
    return error;
}

void
table_update_miss(struct vswitch *vswitch, struct transaction *transaction,
                  uint8_t id)
{
    struct error *error = update_miss(vswitch, transaction, id);
    if (error) {
        log_limited(&vswitch->refusals, LOG_WARNING,
                    "%s: the misses of table %d are dropped: %s", vswitch->name,
                    id, error->reason);
        error_free(error);
    }
}

void
tables_update_misses(struct vswitch *vswitch, struct transaction *transaction)
{
    if (vswitch->serves_legacy || drop_needs_rule(vswitch, TABLE_MAX)) {
        priorities_keep_lowest(vswitch, transaction);
    }
    table_get(vswitch, 0);
    for (size_t id = vswitch->tables.n; id--;) {
        if (table_find(vswitch, id)) {
            table_update_miss(vswitch, transaction, id);
        }
    }
}

static void
set_for_good(struct vswitch *vswitch, bool *flag)
{
    if (!*flag) {
        *flag = true;
        struct change *change = change_open(vswitch, NULL, NULL, NULL);
        tables_update_misses(vswitch, &change->transaction);
        change_submit(change, NULL);
    }
}

void
tables_count_lookups(struct vswitch *vswitch)
{
    set_for_good(vswitch, &vswitch->counts_lookups);
}

void
tables_expect(struct vswitch *vswitch, const struct instructions *in)
{
    if (in->write.n && in->goto_table) {
        set_for_good(vswitch, &vswitch->has_action_sets);
    }
}

void
tables_lift(struct vswitch *vswitch, struct transaction *transaction)
{
    VECTOR_FOR_EACH (table, &vswitch->tables) {
        if (*table) {
            replace_miss_rule(vswitch, *table, transaction, NULL);
        }
    }
}

static void
narrow_actions(struct action_capabilities *wanted,
               const struct action_capabilities *offered)
{
    wanted->types &= offered->types;
    wanted->set_fields &= offered->set_fields;
}

static void
narrow_features(const struct vswitch *vswitch, struct table *table, uint8_t id)
{
    const struct capabilities *all = vswitch_capabilities(vswitch);
    if (id >= all->n_tables) {
        free(table->written_features);
        table->written_features = NULL;
        return;
    }
    struct table_capabilities *wanted = &table->written_features->capabilities;
    wanted->match_fields &= all->tables[id].match_fields;
    wanted->instructions &= all->tables[id].instructions;
    narrow_actions(&wanted->apply, &all->tables[id].apply);
    narrow_actions(&wanted->write, &all->tables[id].write);
}

void
tables_restore(struct vswitch *vswitch, struct transaction *transaction)
{
    table_get(vswitch, 0);
    for (size_t id = 0; id < vswitch->tables.n; id++) {
        struct table *table = table_find(vswitch, id);
        if (!table) {
            continue;
        }
        table->reachable = id == 0;
        if (table->written_features) {
            narrow_features(vswitch, table, id);
        }
        if (!vswitch->lifted) {
            table->n_matches = 0;
            table->miss_origin->packets = table->miss_origin->bytes = 0;
        }
    }
    table_update_miss(vswitch, transaction, 0);
}

void
tables_free(struct vswitch *vswitch)
{
    VECTOR_FOR_EACH (each, &vswitch->tables) {
        struct table *table = *each;
        if (table) {
            origin_unref(table->miss_origin);
            classifier_free(&table->flows);
            free(table->written_features);
            free(table);
        }
    }
    VECTOR_FREE(&vswitch->tables);
}

struct error *
handle_table_mod(struct controller *controller, struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    struct of_table_mod mod;
    RETURN_IF_ERROR(of_get_table_mod(message, &mod));
    if (mod.table != TABLE_ALL && !table_exists(vswitch, mod.table)) {
        return error_new(E_TABLE_BAD_TABLE, "there is no table %d", mod.table);
    }
    if (controller->version >= OF_13) {
        return NULL; /* It has nothing left to configure. */
    }

    for (size_t id = 0; id <= TABLE_MAX; id++) {
        if (mod.table == TABLE_ALL ? table_exists(vswitch, id)
                                   : mod.table == id) {
            table_get(vswitch, id)->miss = mod.miss;
            save_table(vswitch, id);
        }
    }
    struct change *change = change_open(vswitch, controller, message, NULL);
    tables_update_misses(vswitch, &change->transaction);
    change_submit(change, NULL);
    return NULL;
}
