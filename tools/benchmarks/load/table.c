#include "tools/benchmarks/load/table.h"

#include "core/flow/interpreter.h"
#include "core/openflow/packet_messages.h"

struct table_entry {
    struct classifier_item item;
    struct list timed;
    uint64_t cookie;
    int64_t created;
    uint16_t idle_timeout, hard_timeout, flags;
};

static struct table_entry *
entry_of(struct classifier_item *item)
{
    return CONTAINER_OF(item, struct table_entry, item);
}

void
table_init(struct table *table, struct peer *peer)
{
    *table = (struct table){.peer = peer};
    list_init(&table->timed);
}

size_t
table_count(const struct table *table)
{
    size_t n = 0;
    for (size_t id = 0; id < TABLE_COUNT; id++) {
        n += table->rules[id].n_items;
    }
    return n;
}

static struct of_flow_counters
describe(const struct table_entry *entry, struct of_flow *flow)
{
    rule_unpack(entry->item.rule, &flow->spec);
    flow->cookie = entry->cookie;
    flow->idle_timeout = entry->idle_timeout;
    flow->hard_timeout = entry->hard_timeout;
    flow->flags = entry->flags;
    return (struct of_flow_counters){1, FLOW_FRAME_SIZE,
                                     (load_now() - entry->created) / NS_PER_MS};
}

static void
discard(struct table *table, struct table_entry *entry)
{
    classifier_remove(&table->rules[entry->item.rule->table], &entry->item);
    list_remove(&entry->timed);
    rule_free(entry->item.rule);
    free(entry);
}

static void
remove_entry(struct table *table, struct table_entry *entry,
             enum of_removal reason)
{
    if (entry->flags & OF_SEND_FLOW_REMOVED) {
        struct of_flow_removed removed = {.reason = reason};
        removed.counters = describe(entry, &removed.flow);
        of_put_flow_removed(peer_output(table->peer), load_head(0), &removed);
    }
    discard(table, entry);
}

static void
add_entry(struct table *table, const struct of_flow *flow, struct rule *rule)
{
    struct table_entry *entry = xmalloc(sizeof *entry);
    *entry = (struct table_entry){
        .cookie = flow->cookie,
        .created = load_now(),
        .idle_timeout = flow->idle_timeout,
        .hard_timeout = flow->hard_timeout,
        .flags = flow->flags,
    };
    list_init(&entry->timed);
    if (flow->idle_timeout || flow->hard_timeout) {
        list_push_back(&table->timed, &entry->timed);
    }
    classifier_insert(&table->rules[rule->table], &entry->item, rule,
                      rule->priority);
}

static classifier_items
collect(struct table *table, uint8_t wanted, const struct match *match)
{
    classifier_items items = {0};
    for (size_t id = 0; id < TABLE_COUNT; id++) {
        if (wanted == TABLE_ALL || wanted == id) {
            classifier_collect(&table->rules[id], RELATION_WITHIN, match,
                               &items);
        }
    }
    return items;
}

static bool
passes(const struct table_entry *entry, uint64_t cookie,
       const struct of_filter *filter)
{
    if (filter->out_port != PORT_ANY || filter->out_group != GROUP_ANY) {
        load_fail("the switch does not filter by output");
    }
    return !((entry->cookie ^ cookie) & filter->cookie_mask);
}

static void
delete_loosely(struct table *table, const struct of_flow_mod *mod)
{
    const struct rule_spec *spec = &mod->flow.spec;
    classifier_items items = collect(table, spec->table, &spec->match);
    VECTOR_FOR_EACH (item, &items) {
        if (passes(entry_of(*item), mod->flow.cookie, &mod->filter)) {
            remove_entry(table, entry_of(*item), OF_REMOVED_DELETE);
        }
    }
    VECTOR_FREE(&items);
}

void
table_modify(struct table *table, const struct of_flow_mod *mod)
{
    if (mod->command == OF_FLOW_DELETE) {
        delete_loosely(table, mod);
        return;
    }
    struct rule *rule = rule_new(&mod->flow.spec);
    if (load_options.version == OF_10) {
        rule->table = 0;
    }
    if (mod->command == OF_FLOW_MODIFY || rule->table >= TABLE_COUNT) {
        load_fail("the switch cannot carry out a flow-mod");
    }

    struct classifier_item *old =
        classifier_find(&table->rules[rule->table], rule, rule->priority);
    if (mod->command == OF_FLOW_ADD) {
        if (old) {
            discard(table, entry_of(old));
        }
        add_entry(table, &mod->flow, rule);
    } else if (!old || !passes(entry_of(old), mod->flow.cookie, &mod->filter)) {
        rule_free(rule);
    } else if (mod->command == OF_FLOW_MODIFY_STRICT) {
        rule_free(old->rule);
        old->rule = rule;
    } else {
        remove_entry(table, entry_of(old), OF_REMOVED_DELETE);
        rule_free(rule);
    }
}

void
table_dump(struct table *table, const struct of_message *message)
{
    struct of_flow_request request;
    load_require(of_get_flow_request(message, &request));
    classifier_items items = collect(table, request.table, &request.match);

    struct of_reply reply;
    of_reply_start(&reply, peer_output(table->peer), message->head,
                   OF_PART_FLOWS);
    VECTOR_FOR_EACH (item, &items) {
        if (passes(entry_of(*item), request.cookie, &request.filter)) {
            struct of_flow_stats stats;
            stats.counters = describe(entry_of(*item), &stats.flow);
            of_reply_add_flow_stats(&reply, &stats);
        }
    }
    of_reply_finish(&reply, false);
    VECTOR_FREE(&items);
}

/* The load gives all rules the same timeout, so the oldest goes first. */
void
table_expire(struct table *table)
{
    LIST_FOR_EACH (entry, struct table_entry, timed, &table->timed) {
        bool idle = entry->idle_timeout;
        int64_t seconds = idle ? entry->idle_timeout : entry->hard_timeout;
        if (load_now() < entry->created + seconds * NS_PER_SECOND) {
            return;
        }
        remove_entry(table, entry, idle ? OF_REMOVED_IDLE : OF_REMOVED_HARD);
    }
}

void
table_clear(struct table *table)
{
    classifier_items items = collect(table, TABLE_ALL, &(struct match){0});
    VECTOR_FOR_EACH (item, &items) {
        discard(table, entry_of(*item));
    }
    VECTOR_FREE(&items);
}

struct journey {
    struct interpreter interpreter;
    struct table *table;
    struct buffer *out;
    const struct table_entry *hit; /* In the last table. */
};

static const struct rule *
lookup(struct interpreter *interpreter, uint8_t id, const struct flow *flow)
{
    struct journey *journey =
        CONTAINER_OF(interpreter, struct journey, interpreter);
    struct classifier_item *item =
        classifier_lookup(&journey->table->rules[id], flow);
    journey->hit = item ? entry_of(item) : NULL;
    return item ? item->rule : NULL;
}

static void
put_packet_in(const struct journey *journey, const struct packet *packet)
{
    const struct table_entry *hit = journey->hit;
    const struct rule *rule = hit ? hit->item.rule : NULL;
    bool missed = !rule || (load_options.version == OF_13 && !rule->priority &&
                            !rule->mask->fields);
    struct of_packet_in in = {
        .packet.frame = packet->frame.data,
        .packet.size = packet->frame.size,
        .packet.total_size = packet->frame.size,
        .packet.in_port = packet->in_port,
        .packet.metadata = packet->metadata,
        .packet.table = rule ? rule->table : 0,
        .packet.reason = missed ? PACKET_IN_MISS : PACKET_IN_ACTION,
        .cookie = hit ? hit->cookie : OF_NO_COOKIE,
        .buffer_id = OF_NO_BUFFER,
    };
    of_put_packet_in(journey->out, load_head(0), &in);
}

static void
depart(struct interpreter *interpreter, const struct departure *departure)
{
    if (departure->port == PORT_CONTROLLER) {
        put_packet_in(CONTAINER_OF(interpreter, struct journey, interpreter),
                      departure->packet);
    }
}

void
table_put_packet_in(struct table *table, const uint8_t frame[FLOW_FRAME_SIZE],
                    struct buffer *out)
{
    struct journey journey = {
        .interpreter = {.lookup = lookup, .depart = depart},
        .table = table,
        .out = out,
    };
    struct packet packet;
    packet_init(&packet, frame, FLOW_FRAME_SIZE, FLOW_IN_PORT);
    interpret_tables(&journey.interpreter, &packet);
    if (!journey.hit && load_options.version == OF_10) {
        put_packet_in(&journey, &packet);
    }
    packet_free(&packet);
}
