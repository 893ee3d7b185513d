#include "core/openflow/flow_messages.h"

#include "core/openflow/instruction_codec.h"
#include "core/openflow/match10.h"
#include "core/openflow/mpls_codec.h"
#include "core/openflow/oxm.h"

#define FLAG_EMERGENCY_10 (1 << 2)

/* The least that an entry of a statistics reply takes. */
#define STATS_SIZE_10 88
#define STATS_SIZE 56

/* A rule with fewer actions fills no more than half of any message. */
#define FEW_ACTIONS (OF_MAX_SIZE / 2 / WIRE_MAX_ACTION_SIZE)

static unsigned
known_flags(enum of_version version)
{
    enum of_flow_flags last = version == OF_10   ? OF_CHECK_OVERLAP
                              : version == OF_12 ? OF_RESET_COUNTS
                                                 : OF_NO_BYTE_COUNTS;
    return 2 * last - 1;
}

static bool
is_delete(enum of_flow_command command)
{
    return command == OF_FLOW_DELETE || command == OF_FLOW_DELETE_STRICT;
}

/* Clears all but the match, which is large and which its reader clears. */
static void
clear_flow(struct of_flow *flow)
{
    _Static_assert(offsetof(struct of_flow, spec.match) == 0, "match first");
    memset((char *)flow + sizeof flow->spec.match, 0,
           sizeof *flow - sizeof flow->spec.match);
}

static uint16_t
get_priority_10(struct cursor *in, bool without_wildcards)
{
    uint16_t priority = cursor_u16(in);
    return without_wildcards ? PRIORITY_MAX : priority;
}

static struct error *
set_command(struct of_flow_mod *mod, unsigned command)
{
    if (command > OF_FLOW_DELETE_STRICT) {
        return error_new(E_FLOW_BAD_COMMAND, "unknown flow-mod command %u",
                         command);
    }
    mod->command = command;
    return NULL;
}

static struct error *
get_flow_mod_10(struct cursor *in, struct of_flow_mod *mod,
                struct cursor labels)
{
    struct of_flow *flow = &mod->flow;
    bool exact = match10_get(in, &flow->spec.match);
    if (labels.left) {
        RETURN_IF_ERROR(mpls_get_labels(labels, &flow->spec.match, &exact));
    }
    flow->cookie = cursor_u64(in);
    RETURN_IF_ERROR(set_command(mod, cursor_u16(in)));
    flow->spec.table = mod->command == OF_FLOW_ADD ? 0 : TABLE_ALL;
    flow->idle_timeout = cursor_u16(in);
    flow->hard_timeout = cursor_u16(in);
    flow->spec.priority = get_priority_10(in, exact);
    mod->buffer_id = cursor_u32(in);
    mod->filter = (struct of_filter){0, wire_get_port(in, OF_10), GROUP_ANY};
    flow->flags = cursor_u16(in);

    if (!(flow->flags & FLAG_EMERGENCY_10)) {
        return NULL;
    }
    if (flow->idle_timeout || flow->hard_timeout) {
        return error_new(E_FLOW_BAD_TIMEOUT, "an emergency flow has a timeout");
    }
    return error_new(E_FLOW_TABLE_FULL, "there is no emergency flow table");
}

static struct error *
get_flow_mod_12(struct cursor *in, enum of_version version,
                struct of_flow_mod *mod)
{
    struct of_flow *flow = &mod->flow;
    flow->cookie = cursor_u64(in);
    mod->filter.cookie_mask = cursor_u64(in);
    flow->spec.table = cursor_u8(in);
    RETURN_IF_ERROR(set_command(mod, cursor_u8(in)));
    flow->idle_timeout = cursor_u16(in);
    flow->hard_timeout = cursor_u16(in);
    flow->spec.priority = cursor_u16(in);
    mod->buffer_id = cursor_u32(in);
    mod->filter.out_port = cursor_u32(in);
    mod->filter.out_group = cursor_u32(in);
    flow->flags = cursor_u16(in);
    cursor_skip(in, 2);
    RETURN_IF_ERROR(oxm_get_match(in, version, &flow->spec.match, NULL));

    if (flow->spec.table == TABLE_ALL && !is_delete(mod->command)) {
        return error_new(E_FLOW_BAD_TABLE_ID,
                         "only a delete can be for all tables");
    }
    return NULL;
}

struct error *
of_get_flow_mod(const struct of_message *message, struct of_flow_mod *mod,
                action_vector *scratch)
{
    enum of_version version = message->head.version;
    struct cursor in = message->body;
    struct of_flow *flow = &mod->flow;
    clear_flow(flow);
    struct cursor labels = mpls_split_labels(message, &in);
    RETURN_IF_ERROR(version == OF_10 ? get_flow_mod_10(&in, mod, labels)
                                     : get_flow_mod_12(&in, version, mod));
    if (flow->flags & ~known_flags(version)) {
        return error_new(E_FLOW_BAD_FLAGS, "unknown flow-mod flags %#x",
                         flow->flags & ~known_flags(version));
    }
    flow->flags |= labels.left ? OF_LABELLED_FLOW : 0;

    if (is_delete(mod->command)) {
        mod->buffer_id = OF_NO_BUFFER;
        return NULL;
    }
    mod->filter.out_port = PORT_ANY;
    mod->filter.out_group = GROUP_ANY;
    if (mod->command == OF_FLOW_ADD) {
        mod->filter.cookie_mask = 0;
        flow->flags |= version == OF_10 ? OF_RESET_COUNTS : 0;
    }
    return wire_get_instructions(in, version, flow->spec.table,
                                 &flow->spec.instructions, scratch);
}

/* What lies between the match and the actions in 1.0, and before the match in
 * later versions. */
static void
put_flow_mod_fields(struct buffer *out, enum of_version version,
                    const struct of_flow_mod *mod)
{
    const struct of_flow *flow = &mod->flow;
    buffer_put_u64(out, flow->cookie);
    if (version != OF_10) {
        buffer_put_u64(out, mod->filter.cookie_mask);
    }
    buffer_put_u8(out, version == OF_10 ? 0 : flow->spec.table);
    buffer_put_u8(out, mod->command);
    buffer_put_u16(out, flow->idle_timeout);
    buffer_put_u16(out, flow->hard_timeout);
    buffer_put_u16(out, flow->spec.priority);
    buffer_put_u32(out, mod->buffer_id);
    wire_put_port(out, version, mod->filter.out_port);
    if (version != OF_10) {
        buffer_put_u32(out, mod->filter.out_group);
    }
    buffer_put_u16(out, flow->flags & known_flags(version));
    if (version != OF_10) {
        buffer_put_u16(out, 0);
    }
}

void
of_put_flow_mod(struct buffer *out, struct of_head head,
                const struct of_flow_mod *mod)
{
    const struct rule_spec *spec = &mod->flow.spec;
    size_t start = wire_start(out, head, OF_FLOW_MOD);
    if (head.version == OF_10) {
        match10_put(out, &spec->match);
        put_flow_mod_fields(out, head.version, mod);
    } else {
        put_flow_mod_fields(out, head.version, mod);
        oxm_put_match(out, head.version, &spec->match);
    }
    if (!is_delete(mod->command)) {
        wire_put_instructions(out, head.version, spec, start + OF_MAX_SIZE);
    }
    wire_finish(out, start);
}

void
of_put_flow_purge(struct buffer *out, struct of_head head,
                  const struct of_flow_stats *stats)
{
    struct of_flow_mod mod = {
        .command = OF_FLOW_DELETE_STRICT,
        .flow.spec.table = stats->flow.spec.table,
        .flow.spec.priority = stats->flow.spec.priority,
        .filter = {0, PORT_ANY, GROUP_ANY},
        .buffer_id = OF_NO_BUFFER,
    };
    size_t start = wire_start(out, head, OF_FLOW_MOD);
    if (head.version == OF_10) {
        buffer_put(out, stats->wire_match.data, stats->wire_match.left);
        put_flow_mod_fields(out, head.version, &mod);
    } else {
        put_flow_mod_fields(out, head.version, &mod);
        buffer_put(out, stats->wire_match.data, stats->wire_match.left);
    }
    wire_finish(out, start);
}

static void
get_counts(struct cursor *in, struct of_flow_counters *counters)
{
    counters->packets = cursor_u64(in);
    counters->bytes = cursor_u64(in);
}

static void
put_counts(struct buffer *out, const struct of_flow_counters *counters)
{
    buffer_put_u64(out, counters->packets);
    buffer_put_u64(out, counters->bytes);
}

struct error *
of_get_flow_removed(const struct of_message *message,
                    struct of_flow_removed *removed)
{
    enum of_version version = message->head.version;
    struct cursor in = message->body;
    struct of_flow *flow = &removed->flow;
    clear_flow(flow);
    bool exact = version == OF_10 && match10_get(&in, &flow->spec.match);
    flow->cookie = cursor_u64(&in);
    flow->spec.priority = get_priority_10(&in, exact);
    uint8_t reason = cursor_u8(&in);
    uint8_t table = cursor_u8(&in);
    removed->counters.age = wire_get_age(&in);
    flow->idle_timeout = cursor_u16(&in);
    uint16_t hard_timeout = cursor_u16(&in);
    get_counts(&in, &removed->counters);

    /* Whatever the reason, the rule is gone. */
    removed->reason = reason <= OF_REMOVED_GROUP ? reason : OF_REMOVED_DELETE;
    if (version == OF_10) {
        return NULL;
    }
    flow->spec.table = table;
    flow->hard_timeout = hard_timeout;
    bool foreign = false;
    return oxm_get_match(&in, version, &flow->spec.match, &foreign);
}

void
of_put_flow_removed(struct buffer *out, struct of_head head,
                    const struct of_flow_removed *removed)
{
    const struct of_flow *flow = &removed->flow;
    bool old = head.version == OF_10;
    bool labelled = old && flow->flags & OF_LABELLED_FLOW;
    size_t start = labelled ? mpls_start_message(out, head, MPLS_FLOW_REMOVED)
                            : wire_start(out, head, OF_FLOW_REMOVED);
    if (labelled) {
        mpls_put_labels(out, &flow->spec.match);
    }
    if (old) {
        match10_put(out, &flow->spec.match);
    }
    buffer_put_u64(out, flow->cookie);
    buffer_put_u16(out, flow->spec.priority);
    buffer_put_u8(out, old ? MIN(removed->reason, OF_REMOVED_DELETE)
                           : removed->reason);
    buffer_put_u8(out, old ? 0 : flow->spec.table);
    wire_put_age(out, removed->counters.age);
    buffer_put_u16(out, flow->idle_timeout);
    buffer_put_u16(out, old ? 0 : flow->hard_timeout);
    put_counts(out, &removed->counters);
    if (!old) {
        oxm_put_match(out, head.version, &flow->spec.match);
    }
    wire_finish(out, start);
}

struct error *
of_get_flow_request(const struct of_message *message,
                    struct of_flow_request *request)
{
    enum of_version version = message->head.version;
    struct cursor in = message->body;
    if (version == OF_10) {
        struct cursor labels = mpls_split_labels(message, &in);
        bool exact = match10_get(&in, &request->match);
        request->table = cursor_u8(&in);
        cursor_skip(&in, 1);
        request->cookie = 0;
        request->filter =
            (struct of_filter){0, wire_get_port(&in, OF_10), GROUP_ANY};
        return labels.left ? mpls_get_labels(labels, &request->match, &exact)
                           : NULL;
    }

    request->table = cursor_u8(&in);
    cursor_skip(&in, 3);
    request->filter.out_port = cursor_u32(&in);
    request->filter.out_group = cursor_u32(&in);
    cursor_skip(&in, 4);
    request->cookie = cursor_u64(&in);
    request->filter.cookie_mask = cursor_u64(&in);
    RETURN_IF_ERROR(oxm_get_match(&in, version, &request->match, NULL));
    return in.left ? error_new(E_REQUEST_BAD_LEN, "%zu bytes follow the match",
                               in.left)
                   : NULL;
}

void
of_put_flow_request(struct buffer *out, struct of_head head, enum of_part part,
                    const struct of_flow_request *request)
{
    size_t start = wire_start_request(out, head, part);
    if (head.version == OF_10) {
        match10_put(out, &request->match);
        buffer_put_u8(out, request->table);
        buffer_put_zeros(out, 1);
        wire_put_port(out, OF_10, request->filter.out_port);
    } else {
        buffer_put_u8(out, request->table);
        buffer_put_zeros(out, 3);
        buffer_put_u32(out, request->filter.out_port);
        buffer_put_u32(out, request->filter.out_group);
        buffer_put_zeros(out, 4);
        buffer_put_u64(out, request->cookie);
        buffer_put_u64(out, request->filter.cookie_mask);
        oxm_put_match(out, head.version, &request->match);
    }
    wire_finish(out, start);
}

static void
get_stats_fields(struct cursor *in, enum of_version version, bool exact,
                 struct of_flow_stats *stats)
{
    struct of_flow *flow = &stats->flow;
    stats->counters.age = wire_get_age(in);
    flow->spec.priority = get_priority_10(in, exact);
    flow->idle_timeout = cursor_u16(in);
    flow->hard_timeout = cursor_u16(in);
    flow->flags = cursor_u16(in) & (version == OF_13 ? known_flags(OF_13) : 0);
    cursor_skip(in, 4);
    flow->cookie = cursor_u64(in);
    get_counts(in, &stats->counters);
}

/* Returns whether it was a 1.0 match without wildcards. */
static bool
get_stats_match(struct cursor *in, enum of_version version,
                struct of_flow_stats *stats)
{
    struct match *match = &stats->flow.spec.match;
    struct cursor before = *in;
    bool exact = false;
    stats->foreign_match = false;
    if (version == OF_10) {
        exact = match10_get(in, match);
    } else {
        struct error *error =
            oxm_get_match(in, version, match, &stats->foreign_match);
        if (error) {
            error_free(error);
            memset(match, 0, sizeof *match);
            stats->foreign_match = true;
        }
    }
    stats->wire_match = cursor_over(before.data, before.left - in->left);
    return exact;
}

static struct error *
split_stats(struct of_message *message, struct cursor *in)
{
    bool old = message->head.version == OF_10;
    *in = wire_split_item(&message->body, 0, old ? STATS_SIZE_10 : STATS_SIZE);
    return wire_check_length(in, "a flow's statistics");
}

struct error *
of_next_flow_counters(struct of_message *message, uint64_t *cookie,
                      struct of_flow_counters *counters)
{
    enum of_version version = message->head.version;
    struct cursor in;
    RETURN_IF_ERROR(split_stats(message, &in));
    cursor_skip(&in, version == OF_10 ? 4 + MATCH10_SIZE : 4);

    struct of_flow_stats stats;
    get_stats_fields(&in, version, false, &stats);
    *cookie = stats.flow.cookie;
    *counters = stats.counters;
    return NULL;
}

struct error *
of_next_flow_stats(struct of_message *message, struct of_flow_stats *stats,
                   action_vector *scratch)
{
    enum of_version version = message->head.version;
    struct cursor in;
    RETURN_IF_ERROR(split_stats(message, &in));

    struct rule_spec *spec = &stats->flow.spec;
    clear_flow(&stats->flow);
    cursor_skip(&in, 2);
    spec->table = cursor_u8(&in);
    cursor_skip(&in, 1);
    if (version == OF_10) {
        bool exact = get_stats_match(&in, version, stats);
        get_stats_fields(&in, version, exact, stats);
    } else {
        get_stats_fields(&in, version, false, stats);
        get_stats_match(&in, version, stats);
    }

    struct error *error = wire_get_instructions(in, version, spec->table,
                                                &spec->instructions, scratch);
    stats->foreign_instructions = error || in.overrun;
    if (error) {
        error_free(error);
        spec->instructions = (struct instructions){0};
    }
    return NULL;
}

static void
put_stats(struct buffer *out, enum of_version version,
          const struct of_flow_stats *stats, size_t limit)
{
    const struct of_flow *flow = &stats->flow;
    size_t start = out->size;
    buffer_put_u16(out, 0);
    buffer_put_u8(out, flow->spec.table);
    buffer_put_u8(out, 0);
    if (version == OF_10) {
        match10_put(out, &flow->spec.match);
    }
    wire_put_age(out, stats->counters.age);
    buffer_put_u16(out, flow->spec.priority);
    buffer_put_u16(out, flow->idle_timeout);
    buffer_put_u16(out, flow->hard_timeout);
    buffer_put_u16(out,
                   version == OF_13 ? flow->flags & known_flags(OF_13) : 0);
    buffer_put_u32(out, 0);
    buffer_put_u64(out, flow->cookie);
    put_counts(out, &stats->counters);
    if (version != OF_10) {
        oxm_put_match(out, version, &flow->spec.match);
    }
    wire_put_instructions(out, version, &flow->spec, limit);
    wire_set_length(out, start, start);
}

void
of_reply_add_flow_stats(struct of_reply *reply,
                        const struct of_flow_stats *stats)
{
    size_t entry = reply->out->size;
    size_t room = WIRE_MAX_ENTRY_SIZE;
    if (reply->part == OF_PART_LABELLED_FLOWS) {
        mpls_put_labels(reply->out, &stats->flow.spec.match);
        room = OF_MAX_SIZE - MPLS_STATS_HEADER_SIZE;
    }
    put_stats(reply->out, reply->head.version, stats, entry + room);
    wire_end_entry(reply, entry);
}

void
of_reply_add_aggregate(struct of_reply *reply, uint64_t packets, uint64_t bytes,
                       uint32_t n_flows)
{
    buffer_put_u64(reply->out, packets);
    buffer_put_u64(reply->out, bytes);
    buffer_put_u32(reply->out, n_flows);
    buffer_put_zeros(reply->out, 4);
}

/* A statistics reply has more overhead than a flow-mod, so it decides. */
static struct error *
check_size(enum of_version version, const struct rule_spec *spec)
{
    size_t n_actions = spec->instructions.apply.n + spec->instructions.write.n;
    if (n_actions < FEW_ACTIONS) {
        return NULL;
    }
    struct buffer trial = {0};
    put_stats(&trial, version, &(struct of_flow_stats){.flow.spec = *spec},
              SIZE_MAX);
    bool fits = trial.size <= WIRE_MAX_ENTRY_SIZE;
    buffer_free(&trial);
    return fits ? NULL
                : error_new(E_ACTION_TOO_MANY,
                            "%zu actions do not fit into a message", n_actions);
}

struct error *
of_check_rule(enum of_version version, const struct rule_spec *spec)
{
    if (version == OF_10 && spec->table) {
        return error_new(E_FLOW_BAD_TABLE_ID,
                         "OpenFlow 1.0 cannot name table %u", spec->table);
    }
    RETURN_IF_ERROR(version == OF_10
                        ? match10_check(&spec->match, spec->priority)
                        : oxm_check_match(version, &spec->match));
    RETURN_IF_ERROR(wire_check_instructions(version, &spec->instructions));
    return check_size(version, spec);
}
