/* Table statistics, and table features as they are read and written. */
#include "proxy/vswitch/requests.h"

#include <stdio.h>

#include "proxy/vswitch/saving.h"
#include "proxy/vswitch/selection.h"
#include "proxy/vswitch/tables.h"

static void
describe_capabilities(const struct vswitch *vswitch, uint8_t id,
                      struct of_table *out)
{
    const struct capabilities *all = vswitch_capabilities(vswitch);
    *out = (struct of_table){
        .id = id,
        .capabilities = all->tables[id],
        .wildcard_fields = all->tables[id].match_fields,
        .metadata_match = low_bits(all->metadata_bits),
        .metadata_write = low_bits(all->metadata_bits),
    };
    snprintf(out->name, sizeof out->name, "table%d", id);
    for (size_t next = id + 1; next < all->n_tables; next++) {
        out->next_tables[next / 8] |= BIT(next % 8);
    }

    struct table_capabilities *table = &out->capabilities;
    table->apply.types &= vswitch_allowed_actions(vswitch);
    table->write.types &= vswitch_allowed_actions(vswitch);
    table->max_rules = MIN(table->max_rules, vswitch->slice->limits.rules);
}

static void
describe_table(const struct vswitch *vswitch, uint8_t id, struct of_table *out)
{
    const struct table *table = table_find(vswitch, id);
    if (table && table->written_features) {
        *out = *table->written_features;
    } else {
        describe_capabilities(vswitch, id, out);
    }
    if (table) {
        out->miss = table->miss;
        out->n_rules = table->flows.n_items;
        out->n_matches = table->n_matches;
        out->n_lookups = table->n_matches + table->miss_origin->packets;
    }
}

static void
reply_with_tables(struct controller *controller,
                  const struct of_message *message,
                  void (*add)(struct of_reply *, const struct of_table *))
{
    struct of_reply reply;
    controller_start_reply(controller, message, &reply);
    for (size_t id = 0; id <= TABLE_MAX; id++) {
        if (table_exists(controller->vswitch, id)) {
            struct of_table table;
            describe_table(controller->vswitch, id, &table);
            add(&reply, &table);
        }
    }
    of_reply_finish(&reply, false);
}

static void
refresh_miss_rules(struct controller *controller)
{
    rule_set rules = {0};
    VECTOR_FOR_EACH (table, &controller->vswitch->tables) {
        if (*table) {
            VECTOR_PUSH(&rules, (*table)->miss_rule);
        }
    }
    controller_refresh(controller, 0, &rules);
    VECTOR_FREE(&rules);
}

struct error *
handle_table_stats(struct controller *controller, struct of_message *message)
{
    tables_count_lookups(controller->vswitch);
    if (!controller->progress.refreshed) {
        refresh_miss_rules(controller);
    }
    if (controller->wait == WAIT_NONE &&
        controller_has_refreshed_flows(controller)) {
        reply_with_tables(controller, message, of_reply_add_table_stats);
    }
    return NULL;
}

static bool
exceeds(const struct action_capabilities *wanted,
        const struct action_capabilities *offered)
{
    return wanted->types & ~offered->types ||
           wanted->set_fields & ~offered->set_fields;
}

static struct error *
check_features(const struct controller *controller,
               const struct of_table *table)
{
    const struct vswitch *vswitch = controller->vswitch;
    if (table->id >= vswitch_capabilities(vswitch)->n_tables) {
        return error_new(E_FEATURES_BAD_TABLE, "there is no table %d",
                         table->id);
    }
    VECTOR_FOR_EACH (earlier, &controller->features) {
        if (earlier->id == table->id) {
            return error_new(E_FEATURES_BAD_TABLE, "table %d is listed twice",
                             table->id);
        }
    }

    struct of_table most;
    describe_capabilities(vswitch, table->id, &most);
    if (table->metadata_match & ~most.metadata_match ||
        table->metadata_write & ~most.metadata_write) {
        return error_new(E_FEATURES_BAD_METADATA, "metadata has only %u bits",
                         vswitch_capabilities(vswitch)->metadata_bits);
    }
    const struct table_capabilities *wanted = &table->capabilities;
    const struct table_capabilities *offered = &most.capabilities;
    if (wanted->match_fields & ~offered->match_fields ||
        wanted->instructions & ~offered->instructions ||
        exceeds(&wanted->apply, &offered->apply) ||
        exceeds(&wanted->write, &offered->write)) {
        return error_new(E_FEATURES_BAD_ARGUMENT,
                         "table %d cannot do all that is asked of it",
                         table->id);
    }
    return NULL;
}

static struct error *
gather_features(struct controller *controller, struct of_message *message)
{
    while (message->body.left) {
        struct of_table table;
        RETURN_IF_ERROR(of_next_table_features(message, &table));
        RETURN_IF_ERROR(check_features(controller, &table));
        VECTOR_PUSH(&controller->features, table);
    }
    return NULL;
}

/* Flows that no longer fit go without a flow-removed, as the specification
 * has it. */
static void
discard_misfits(struct vswitch *vswitch, struct transaction *transaction)
{
    flow_vector flows = {0};
    flows_collect_table(vswitch, TABLE_ALL, &flows);
    VECTOR_FOR_EACH (flow, &flows) {
        struct error *error = table_check_rule(vswitch, (*flow)->item.rule);
        if (error || !table_exists(vswitch, (*flow)->table)) {
            flow_discard(transaction, *flow);
        }
        error_free(error);
    }
    VECTOR_FREE(&flows);
}

static void
adopt_features(struct controller *controller, const struct of_message *message)
{
    struct vswitch *vswitch = controller->vswitch;
    VECTOR_FOR_EACH (table, &vswitch->tables) {
        if (*table) {
            free((*table)->written_features);
            (*table)->written_features = NULL;
        }
    }
    VECTOR_FOR_EACH (table, &controller->features) {
        table_get(vswitch, table->id)->written_features =
            xmemdup(table, sizeof *table);
    }
    vswitch->features_written = true;
    for (size_t id = 0; id < vswitch->tables.n; id++) {
        save_table(vswitch, id);
    }
    save_settings(vswitch);

    struct change *change = change_open(vswitch, controller, message, NULL);
    discard_misfits(vswitch, &change->transaction);
    change_submit(change, NULL);
}

struct error *
handle_table_features(struct controller *controller, struct of_message *message)
{
    if (message->body.left && controller->vswitch->n_undoable) {
        controller_wait_for_drain(controller);
        return NULL;
    }
    if (message->head.xid != controller->features_xid) {
        controller->features_xid = message->head.xid;
        controller->features_refused = false;
        controller->features.n = 0;
    }

    /* One error answers all parts of a request. */
    bool was_refused = controller->features_refused;
    struct error *error =
        was_refused ? NULL : gather_features(controller, message);
    controller->features_refused = (was_refused || error) && message->more;
    if (message->more) {
        return error;
    }

    if (!was_refused && !error) {
        if (controller->features.n) {
            adopt_features(controller, message);
        }
        reply_with_tables(controller, message, of_reply_add_table_features);
    }
    VECTOR_FREE(&controller->features);
    return error;
}
