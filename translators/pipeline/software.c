#include "translators/pipeline/software.h"

#include "core/base/idmap.h"
#include "core/base/log.h"
#include "core/flow/interpreter.h"
#include "translators/pipeline/groups.h"
#include "translators/pipeline/placement.h"

/* The paths that are tried in search of the rule that sent a packet-in. */
#define MAX_ATTEMPTS 64

struct held_meter {
    struct id_node node;
    struct meter *meter;
    int64_t updated;
    int64_t spent[METER_MAX_BANDS]; /* In thousandths of the rate's unit. */
};

/* A packet-in that waits until the tables are no longer in use. */
struct report {
    struct packet packet;
    struct site site;
    enum packet_in_reason reason;
};

/* A visit to a table. */
struct turn {
    uint8_t n_skipped; /* Of the rules that match, from the top. */
    bool may_skip;
};

struct replay {
    struct interpreter interpreter;
    struct pipeline *pipeline;
    const struct packet_in *packet_in;
    struct transaction *transaction; /* If the packet is to be forwarded. */

    struct packet packet;
    struct turn turns[TABLE_MAX + 1];
    size_t n_turns;
    int n_tags; /* As a device that cannot stack them would count. */

    bool explained; /* The path that was taken leads to the controller. */
    VECTOR(struct report) reports;

    /* For the search for a table to report from, when nothing else is found. */
    size_t last_turn;
    bool stops_there;
};

static struct replay *
replay_of(struct interpreter *interpreter)
{
    return CONTAINER_OF(interpreter, struct replay, interpreter);
}

void
software_set_meter(struct pipeline *pipeline, const struct meter *meter)
{
    software_remove_meter(pipeline, meter->id);
    struct held_meter *held = xzalloc(sizeof *held);
    held->meter = meter_clone(meter);
    held->updated = time_now();
    idmap_insert(&pipeline->meters, &held->node, meter->id);
}

void
software_remove_meter(struct pipeline *pipeline, uint32_t id)
{
    struct held_meter *held =
        IDMAP_FIND(&pipeline->meters, id, struct held_meter, node);
    if (held) {
        hmap_remove(&pipeline->meters, &held->node.node);
        meter_free(held->meter);
        free(held);
    }
}

/* Each band allows a second's worth at once, and drops what is over it. */
static bool
meter_admits(struct interpreter *interpreter, uint32_t id,
             struct packet *packet)
{
    struct held_meter *held = IDMAP_FIND(
        &replay_of(interpreter)->pipeline->meters, id, struct held_meter, node);
    const struct meter *meter = held->meter;
    size_t size = packet->frame.size;
    int64_t cost = meter->flags & METER_PACKETS ? 1000 : 8 * (int64_t)size;
    int64_t elapsed = MIN(time_now() - held->updated, 3600 * MS_PER_SECOND);
    held->updated = time_now();
    origin_count(meter->origin, 1, size, 0);

    const struct band *exceeded = NULL;
    for (size_t i = 0; i < meter->n_bands; i++) {
        const struct band *band = &meter->bands[i];
        held->spent[i] = MAX(held->spent[i] - elapsed * band->rate, 0);
        if (held->spent[i] < MS_PER_SECOND * band->rate) {
            held->spent[i] += cost;
        } else if (!exceeded || band->rate > exceeded->rate) {
            exceeded = band;
        }
    }
    if (exceeded) {
        origin_count(exceeded->origin, 1, size, 0);
    }
    return !exceeded;
}

static const struct group *
find_group(struct interpreter *interpreter, uint32_t id)
{
    return held_groups_find(replay_of(interpreter)->pipeline, id);
}

static bool
port_is_live(struct interpreter *interpreter, uint32_t port)
{
    return held_groups_port_is_live(replay_of(interpreter)->pipeline, port);
}

static struct source *
source_of(struct classifier_item *item)
{
    return item ? CONTAINER_OF(item, struct source, item) : NULL;
}

/* Takes the best rule that is no ghost out of 'items'. Of those with one key,
 * the classifier lists the latest last. */
static struct source *
take_best(classifier_items *items)
{
    struct classifier_item **best = NULL;
    VECTOR_FOR_EACH (item, items) {
        if (*item && !source_of(*item)->ghost &&
            (!best || (*item)->priority >= (*best)->priority)) {
            best = item;
        }
    }
    struct source *source = best ? source_of(*best) : NULL;
    if (best) {
        *best = NULL;
    }
    return source;
}

static struct source *
find_source(struct pipeline *pipeline, uint8_t table, const struct flow *flow,
            size_t n_skipped)
{
    struct classifier *sources = &pipeline->tables[table].sources;
    struct source *source = source_of(classifier_lookup(sources, flow));
    if (!source || (!source->ghost && !n_skipped)) {
        return source;
    }

    struct match exact = {.value = *flow};
    memset(&exact.mask, 0xff, sizeof exact.mask);
    pipeline->found.n = 0;
    classifier_collect(sources, RELATION_COVERS, &exact, &pipeline->found);
    for (size_t i = 0; source && i <= n_skipped; i++) {
        source = take_best(&pipeline->found);
    }
    return source;
}

const struct rule *
software_lookup(struct pipeline *pipeline, uint8_t table,
                const struct flow *flow)
{
    const struct source *source = find_source(pipeline, table, flow, 0);
    return source ? source->item.rule : NULL;
}

/* Where a popped packet counts as untagged, hides any tag that lay beneath. */
static const struct flow *
as_device_sees(struct replay *replay, const struct flow *flow,
               struct flow *copy)
{
    bool tagged = flow_get(flow, FIELD_VLAN_VID);
    if (!replay->n_turns) {
        replay->n_tags = tagged;
    }
    if (replay->pipeline->datapath.capabilities.stacks_vlans || !tagged ||
        replay->n_tags > 0) {
        return flow;
    }
    *copy = *flow;
    flow_set(copy, FIELD_VLAN_VID, 0);
    flow_set(copy, FIELD_VLAN_PCP, 0);
    return copy;
}

static void
count_tags(struct replay *replay, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_PUSH_VLAN ||
            (action->type == ACTION_LEGACY_SET_VLAN && !replay->n_tags)) {
            replay->n_tags++;
        } else if (action->type == ACTION_POP_VLAN ||
                   action->type == ACTION_LEGACY_STRIP_VLAN) {
            replay->n_tags -= replay->n_tags > 0;
        }
    }
}

static void
add_report(struct replay *replay, const struct packet *packet, uint8_t table,
           struct origin *origin, enum packet_in_reason reason)
{
    struct report report = {
        .site = {packet->metadata, origin_ref(origin), table},
        .reason = reason,
    };
    packet_clone(&report.packet, packet);
    VECTOR_PUSH(&replay->reports, report);
}

/* The device's idle timer does not see the packets that are counted here. */
static void
take_timing_from_device(struct replay *replay, struct source *source)
{
    const struct origin *origin = source->item.rule->origin;
    if (origin && origin->timed_by_device && !source->software_timed) {
        source->software_timed = true;
        change_begin(replay->pipeline, replay->transaction, RESOLVE_LENIENT);
        paths_visit(replay->pipeline, source, placement_touch);
        struct error *error = change_end(replay->pipeline, NULL);
        source->software_timed = !error;
        error_free(error);
    }
}

static const struct rule *
lookup(struct interpreter *interpreter, uint8_t table, const struct flow *flow)
{
    struct replay *replay = replay_of(interpreter);
    if (replay->stops_there && replay->n_turns == replay->last_turn) {
        add_report(replay, &replay->packet, table, NULL,
                   replay->packet_in->reason);
        return NULL;
    }

    struct flow copy;
    flow = as_device_sees(replay, flow, &copy);
    struct turn *turn = &replay->turns[replay->n_turns++];
    struct source *source =
        find_source(replay->pipeline, table, flow, turn->n_skipped);
    const struct rule *rule = source ? source->item.rule : NULL;

    /* Rules without an origin, and those that classify, decide whose packet
     * this is. Looking past them could hand it to another tenant. */
    turn->may_skip = rule && rule->origin && !rule->instructions->metadata_mask;
    if (!rule || rule->origin) {
        replay->last_turn =
            replay->stops_there ? replay->last_turn : replay->n_turns - 1;
    }

    if (rule) {
        count_tags(replay, rule->instructions->apply);
        if (replay->transaction) {
            take_timing_from_device(replay, source);
        }
    }
    return rule;
}

static void
forward(struct replay *replay, const struct packet *packet, uint32_t port)
{
    struct datapath *lower = replay->pipeline->datapath.lower;
    action_vector actions = {0};
    if (packet->has_queue) {
        VECTOR_PUSH(&actions, (struct action){.type = ACTION_SET_QUEUE,
                                              .queue = packet->queue});
    }
    bool flood = port == PORT_FLOOD || port == PORT_ALL;
    if (flood) {
        VECTOR_FOR_EACH (each, &lower->ports) {
            bool barred = port == PORT_FLOOD && (each->config & PORT_NO_FLOOD ||
                                                 each->state & PORT_BLOCKED);
            if (each->number != packet->in_port && !barred) {
                VECTOR_PUSH(&actions, action_output(each->number));
            }
        }
    } else {
        VECTOR_PUSH(&actions, action_output(port));
    }

    struct packet_out out = {
        .frame = packet->frame.data,
        .size = packet->frame.size,
        .in_port = port == PORT_NORMAL ? packet->in_port : PORT_CONTROLLER,
        .actions = actions_of(&actions),
        .flood = flood,
    };
    struct error *error =
        datapath_send_packet(lower, replay->transaction, &out);
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: cannot forward a packet: %s", lower->name,
                    error->reason);
        error_free(error);
    }
    VECTOR_FREE(&actions);
}

static enum packet_in_reason
reason_for(const struct departure *departure)
{
    const struct rule *rule = departure->rule;
    if (departure->invalid_ttl) {
        return PACKET_IN_INVALID_TTL;
    }
    return rule->priority || rule->mask->fields || departure->from_group
               ? PACKET_IN_ACTION
               : PACKET_IN_MISS;
}

static void
depart(struct interpreter *interpreter, const struct departure *departure)
{
    struct replay *replay = replay_of(interpreter);
    if (departure->port != PORT_CONTROLLER) {
        if (replay->transaction) {
            forward(replay, departure->packet, departure->port);
        }
        return;
    }

    /* A device that ran the actions reports a spent TTL itself. */
    replay->explained = true;
    if (replay->transaction || !departure->invalid_ttl) {
        add_report(replay, departure->packet, departure->rule->table,
                   departure->rule->origin, reason_for(departure));
    }
}

static void
run(struct replay *replay)
{
    const struct packet_in *in = replay->packet_in;
    packet_init(&replay->packet, in->frame, in->size, in->in_port);
    replay->packet.tunnel_id = in->tunnel_id;
    replay->n_turns = 0;
    if (!interpret_tables(&replay->interpreter, &replay->packet)) {
        LOG_LIMITED(LOG_WARNING, "%s: a packet took too much work",
                    replay->pipeline->datapath.name);
        replay->explained = true;
    }
    packet_free(&replay->packet);
}

/* Moves on to the path that the last one hides, if there is one. */
static bool
skip_deepest_rule(struct replay *replay)
{
    for (size_t i = replay->n_turns; i--;) {
        if (replay->turns[i].may_skip) {
            replay->turns[i].n_skipped++;
            return true;
        }
        replay->turns[i].n_skipped = 0;
    }
    return false;
}

/* The tables may have changed since the device sent the packet. If they no
 * longer lead to the controller, the rule that did is looked for beneath newer
 * ones. Failing that, the packet is reported from as far as it gets. */
static void
explain(struct replay *replay)
{
    run(replay);
    size_t last_turn = replay->last_turn;
    for (size_t i = 1;
         !replay->explained && i < MAX_ATTEMPTS && skip_deepest_rule(replay);
         i++) {
        run(replay);
    }
    if (replay->explained) {
        return;
    }

    memset(replay->turns, 0, sizeof replay->turns);
    replay->last_turn = last_turn;
    replay->stops_there = true;
    run(replay);
}

static void
forward_in_software(struct replay *replay, struct account *account)
{
    struct pipeline *pipeline = replay->pipeline;
    const struct packet_in *in = replay->packet_in;
    account->software_rate.per_second = pipeline->software_rate;
    account->software_rate.burst = pipeline->software_rate;
    if (in->size < in->total_size || in->size > PACKET_MAX_SIZE ||
        !rate_take(&account->software_rate)) {
        pipeline->stats.software_drops++;
        LOG_LIMITED(LOG_WARNING,
                    "%s: dropping a packet that needs software: %s",
                    pipeline->datapath.name,
                    in->size < in->total_size ? "the device cut it short"
                                              : "over the limit");
        return;
    }

    pipeline->stats.software_packets++;
    replay->transaction = transaction_open_detached("forwarding in software");
    replay->interpreter.counts = true;
    replay->interpreter.meter_admits = meter_admits;
    run(replay);
    transaction_commit_detached(replay->transaction);
}

static void
deliver_reports(struct replay *replay)
{
    const struct packet_in *in = replay->packet_in;
    VECTOR_FOR_EACH (report, &replay->reports) {
        const struct packet *packet = &report->packet;
        datapath_deliver(
            &replay->pipeline->datapath,
            &(struct packet_in){
                .frame = packet->frame.data,
                .size = packet->frame.size,
                .total_size = packet->frame.size +
                              (MAX(in->total_size, in->size) - in->size),
                .in_port = in->in_port,
                .metadata = report->site.metadata,
                .tunnel_id = packet->tunnel_id,
                .table = report->site.table,
                .reason = report->reason,
                .origin = report->site.origin,
            });
        origin_unref(report->site.origin);
        packet_free(&report->packet);
    }
    VECTOR_FREE(&replay->reports);
}

/* This packet is past some rewrites, so it cannot be run again. */
static void
report_spent_ttl(struct pipeline *pipeline, struct packet_in in,
                 const struct merged_origin *merged)
{
    if (merged) {
        in.table = merged->decrements ? merged->ttl_site.table : 0;
        in.metadata = merged->decrements ? merged->ttl_site.metadata : 0;
        in.origin = merged->decrements ? merged->ttl_site.origin : NULL;
    }
    datapath_deliver(&pipeline->datapath, &in);
}

void
software_receive(struct pipeline *pipeline, const struct packet_in *in)
{
    const struct merged_origin *merged = merged_origin_of(in->origin);
    if (in->reason == PACKET_IN_INVALID_TTL) {
        report_spent_ttl(pipeline, *in, merged);
        return;
    }

    struct replay replay = {
        .interpreter = {.lookup = lookup,
                        .depart = depart,
                        .find_group = find_group,
                        .port_is_live = port_is_live},
        .pipeline = pipeline,
        .packet_in = in,
    };
    if (merged && merged->software) {
        forward_in_software(&replay, merged_origin_account(merged));
    } else {
        explain(&replay);
    }
    deliver_reports(&replay);
}
