#include "core/flow/interpreter.h"

#include "core/flow/label_rewrite.h"

enum {
    MAX_GROUP_DEPTH = 32,

    /* A step costs one unit, and more on a long frame. This much floods a jumbo
     * frame to 4,094 ports, tagging it for each. */
    WORK_LIMIT = 1 << 19,
    BYTES_PER_UNIT = 512,
    CRC_BYTES_PER_UNIT = 16,
};

/* The state of one call. */
struct run {
    struct interpreter *interpreter;
    const struct rule *rule;
    size_t counted_size;
    size_t work;
    unsigned depth; /* Of groups. */
    bool gave_up;
};

static bool run_actions(struct run *, struct packet *, struct actions);
static void run_tables(struct run *, struct packet *);

/* Returns whether the run may go on. */
static bool
spend(struct run *run, size_t units)
{
    run->work += 1 + units;
    run->gave_up |= run->work > WORK_LIMIT || run->depth > MAX_GROUP_DEPTH;
    return !run->gave_up;
}

static void
count(const struct run *run, struct origin *origin, unsigned hidden_bytes)
{
    if (run->interpreter->counts) {
        origin_count(origin, 1, run->counted_size, hidden_bytes);
    }
}

static void
depart(struct run *run, const struct packet *packet, uint32_t port,
       bool invalid_ttl)
{
    struct departure departure = {
        .packet = packet,
        .port = port,
        .rule = run->rule,
        .from_group = run->depth > 0,
        .invalid_ttl = invalid_ttl,
    };
    run->interpreter->depart(run->interpreter, &departure);
}

static void
output_to_tables(struct run *run, const struct packet *packet)
{
    size_t counted_size = run->counted_size;
    struct packet copy;
    packet_clone(&copy, packet);
    run->counted_size = copy.frame.size;
    run_tables(run, &copy);
    run->counted_size = counted_size;
    packet_free(&copy);
}

static void
output(struct run *run, const struct packet *packet, uint32_t port)
{
    if (port == PORT_TABLE) {
        if (!run->rule) {
            output_to_tables(run, packet);
        }
    } else if (port == PORT_IN_PORT) {
        if (port_is_real(packet->in_port) ||
            packet->in_port == PORT_CONTROLLER) {
            depart(run, packet, packet->in_port, false);
        }
    } else if (port_is_real(port)
                   ? port != packet->in_port
                   : port >= PORT_NORMAL && port <= PORT_CONTROLLER) {
        depart(run, packet, port, false);
    }
}

static void
enqueue(struct run *run, const struct packet *packet,
        const struct action *action)
{
    struct packet queued = *packet; /* Borrows the frame. */
    queued.queue = action->queue;
    queued.has_queue = true;
    output(run, &queued, action->port);
}

/* Groups. */

static const struct group *
find_group(const struct run *run, uint32_t id)
{
    struct interpreter *interpreter = run->interpreter;
    return interpreter->find_group ? interpreter->find_group(interpreter, id)
                                   : NULL;
}

static const struct bucket *first_live_bucket(struct run *,
                                              const struct group *);

static bool
bucket_is_live(struct run *run, const struct bucket *bucket)
{
    struct interpreter *interpreter = run->interpreter;
    if (bucket->watch_port == PORT_ANY && bucket->watch_group == GROUP_ANY) {
        return true;
    }
    if (bucket->watch_port != PORT_ANY &&
        (!interpreter->port_is_live ||
         interpreter->port_is_live(interpreter, bucket->watch_port))) {
        return true;
    }
    const struct group *watched = bucket->watch_group != GROUP_ANY
                                      ? find_group(run, bucket->watch_group)
                                      : NULL;
    run->depth++;
    bool live = watched && first_live_bucket(run, watched);
    run->depth--;
    return live;
}

static const struct bucket *
first_live_bucket(struct run *run, const struct group *group)
{
    for (size_t i = 0; i < group->n_buckets && spend(run, 0); i++) {
        if (bucket_is_live(run, &group->buckets[i])) {
            return &group->buckets[i];
        }
    }
    return NULL;
}

/* Leaves out ports, metadata and tags, which layers change, and has no seed: a
 * conversation keeps its bucket at every level, and across restarts. */
static uint32_t
hash_conversation(const struct packet *packet)
{
    struct flow flow;
    packet_parse(packet->frame.data, packet->frame.size, &flow);
    flow_set(&flow, FIELD_VLAN_VID, 0);
    flow_set(&flow, FIELD_VLAN_PCP, 0);
    flow_set(&flow, FIELD_IP_ECN, 0);

    uint64_t hash = 0;
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        hash = (hash ^ hash >> 32 ^ flow.words[i]) * 0x9e3779b97f4a7c15;
    }
    return hash >> 32;
}

/* Buckets of weight 0 are a last resort. */
static const struct bucket *
select_bucket(struct run *run, const struct group *group,
              const struct packet *packet)
{
    uint64_t total = 0;
    for (size_t i = 0; i < group->n_buckets && spend(run, 0); i++) {
        const struct bucket *bucket = &group->buckets[i];
        total += bucket_is_live(run, bucket) ? bucket->weight : 0;
    }

    uint64_t point = hash_conversation(packet) * total >> 32;
    for (size_t i = 0; i < group->n_buckets && total; i++) {
        const struct bucket *bucket = &group->buckets[i];
        if (bucket_is_live(run, bucket)) {
            if (point < bucket->weight) {
                return bucket;
            }
            point -= bucket->weight;
        }
    }
    return first_live_bucket(run, group);
}

static void
run_bucket(struct run *run, const struct group *group,
           const struct bucket *bucket, const struct packet *packet,
           bool as_list)
{
    if (!bucket ||
        !spend(run, bucket->actions.n + packet->frame.size / BYTES_PER_UNIT)) {
        return;
    }
    count(run, bucket->origin, group->hidden_bytes);

    action_vector set = {0};
    if (!as_list) {
        action_set_write(&set, bucket->actions);
    }
    struct packet copy;
    packet_clone(&copy, packet);
    run_actions(run, &copy,
                as_list ? bucket->actions : action_set_effective(&set));
    packet_free(&copy);
    VECTOR_FREE(&set);
}

static const struct group *
find_vport(const struct run *run, uint32_t number)
{
    struct interpreter *interpreter = run->interpreter;
    return interpreter->find_vport
               ? interpreter->find_vport(interpreter, number)
               : NULL;
}

/* A virtual port is a group whose buckets are lists. */
static void
run_group(struct run *run, const struct packet *packet,
          const struct action *action)
{
    bool is_vport = action->type == ACTION_VPORT;
    const struct group *group = is_vport ? find_vport(run, action->vport)
                                         : find_group(run, action->group);
    if (!group) {
        return;
    }
    count(run, group->origin, group->hidden_bytes);

    run->depth++;
    if (group->type == GROUP_SELECT) {
        run_bucket(run, group, select_bucket(run, group, packet), packet,
                   is_vport);
    } else if (group->type == GROUP_FAST_FAILOVER) {
        run_bucket(run, group, first_live_bucket(run, group), packet, is_vport);
    } else {
        for (size_t i = 0; i < group->n_buckets && !run->gave_up; i++) {
            run_bucket(run, group, &group->buckets[i], packet, is_vport);
        }
    }
    run->depth--;
}

/* Actions and tables. */

static size_t
action_cost(const struct action *action, const struct packet *packet)
{
    bool crc =
        action->type == ACTION_SET_FIELD &&
        (action->field == FIELD_SCTP_SRC || action->field == FIELD_SCTP_DST);
    return packet->frame.size / (crc ? CRC_BYTES_PER_UNIT : BYTES_PER_UNIT);
}

/* Returns false if the packet was dropped on the way. */
static bool
run_actions(struct run *run, struct packet *packet, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (!spend(run, action_cost(action, packet))) {
            return false;
        }
        if (action->type == ACTION_OUTPUT) {
            output(run, packet, action->port);
        } else if (action->type == ACTION_LEGACY_ENQUEUE) {
            enqueue(run, packet, action);
        } else if (action->type == ACTION_GROUP ||
                   action->type == ACTION_VPORT) {
            run_group(run, packet, action);
        } else {
            enum rewrite_result result = packet_rewrite(packet, action);
            if (result == REWRITE_INVALID_TTL) {
                depart(run, packet, PORT_CONTROLLER, true);
            }
            if (result != REWRITE_DONE) {
                return false;
            }
        }
    }
    return true;
}

/* Returns false if the packet was dropped, and with it the action set. */
static bool
run_table(struct run *run, struct packet *packet, const struct flow *flow,
          uint8_t table, action_vector *set)
{
    struct interpreter *interpreter = run->interpreter;
    run->rule = interpreter->lookup(interpreter, table, flow);
    if (!run->rule) {
        return false;
    }
    count(run, run->rule->origin, run->rule->hidden_bytes);

    const struct instructions *in = run->rule->instructions;
    if (!spend(run, in->write.n + packet->frame.size / BYTES_PER_UNIT) ||
        (in->meter && interpreter->meter_admits &&
         !interpreter->meter_admits(interpreter, in->meter, packet)) ||
        !run_actions(run, packet, in->apply)) {
        return false;
    }
    if (in->clear) {
        set->n = 0;
    }
    action_set_write(set, in->write);
    packet->metadata = (packet->metadata & ~in->metadata_mask) | in->metadata;
    return true;
}

static void
run_tables(struct run *run, struct packet *packet)
{
    action_vector set = {0};
    uint8_t table = 0;
    struct flow flow;
    packet_get_flow(packet, &flow);
    if (run->interpreter->find_vport) {
        flow_set(&flow, FIELD_MPLS_STACK, label_read_stack(packet));
    }
    while (run_table(run, packet, &flow, table, &set)) {
        const struct instructions *in = run->rule->instructions;
        table = in->goto_table;
        if (!table) {
            run_actions(run, packet, action_set_effective(&set));
            break;
        }
        if (in->apply.n || in->meter) {
            packet_get_flow(packet, &flow);
        }
        flow_set(&flow, FIELD_METADATA, packet->metadata);
    }
    run->rule = NULL;
    VECTOR_FREE(&set);
}

bool
interpret_tables(struct interpreter *interpreter, struct packet *packet)
{
    struct run run = {.interpreter = interpreter,
                      .counted_size = packet->frame.size};
    run_tables(&run, packet);
    return !run.gave_up;
}

bool
interpret_actions(struct interpreter *interpreter, struct packet *packet,
                  struct actions actions)
{
    struct run run = {.interpreter = interpreter,
                      .counted_size = packet->frame.size};
    run_actions(&run, packet, actions);
    return !run.gave_up;
}
