#include "core/openflow/mpls_messages.h"

#include <inttypes.h>

#include "core/openflow/mpls_codec.h"

#define WIRE_TYPE_STATS_REQUEST 16
#define VPORT_HEADER_SIZE 16

/* A body has 'size' bytes, and then any multiple of 'step' if that is not 0. */
static const struct kind {
    bool is_stats;
    uint8_t subtype;
    uint8_t request;
    uint8_t size;
    uint8_t step;
} kinds[] = {
    {false, MPLS_FEATURES_REQUEST, OF_MPLS_FEATURES, 0, 0},
    {false, MPLS_FLOW_MOD, OF_MPLS_FLOW_MOD, MPLS_LABELS_SIZE + 64, 8},
    {false, MPLS_VPORT_MOD, OF_MPLS_VPORT_MOD, VPORT_HEADER_SIZE, 8},
    {true, MPLS_STATS_FLOWS, OF_MPLS_FLOW_STATS, MPLS_LABELS_SIZE + 44, 0},
    {true, MPLS_STATS_AGGREGATE, OF_MPLS_FLOW_STATS, MPLS_LABELS_SIZE + 44, 0},
    {true, MPLS_STATS_PORTS, OF_MPLS_PORT_STATS, 0, 4},
    {true, MPLS_STATS_VPORT_TABLE, OF_MPLS_VPORT_TABLE_STATS, 0, 0},
    {true, MPLS_STATS_VPORTS, OF_MPLS_VPORT_LIST, 0, 0},
};

/* A virtual port's action has its place here as its number. */
static const struct {
    uint8_t type;
    uint8_t size;
} vport_actions[] = {
    {ACTION_OUTPUT, 16},   {ACTION_POP_LABEL, 16}, {ACTION_PUSH_LABEL, 16},
    {ACTION_SET_LABEL, 8}, {ACTION_SET_EXP, 8},
};

/* Headers. */

struct heading {
    bool is_ours;
    uint32_t subtype;
    const struct kind *kind; /* NULL if the subtype is unknown. */
    struct cursor body;
};

static struct heading
read_heading(const struct of_message *message)
{
    struct heading heading = {.body =
                                  cursor_over(message->data, message->size)};
    struct cursor *in = &heading.body;
    cursor_skip(in, 1);
    uint8_t type = cursor_u8(in);
    cursor_skip(in, OF_HEADER_SIZE - 2);

    bool is_stats = type == WIRE_TYPE_STATS_REQUEST;
    cursor_skip(in, is_stats ? 4 : 0);
    heading.is_ours = message->head.version == OF_10 &&
                      (is_stats || type == WIRE_TYPE_VENDOR) &&
                      cursor_u32(in) == HALVISOR_VENDOR;
    heading.subtype = cursor_u32(in);
    cursor_skip(in, is_stats ? 4 : 0);
    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
        if (kinds[i].is_stats == is_stats &&
            kinds[i].subtype == heading.subtype) {
            heading.kind = &kinds[i];
        }
    }
    return heading;
}

bool
of_is_mpls(const struct of_message *message, enum of_mpls_request *request)
{
    struct heading heading = read_heading(message);
    *request = heading.kind ? heading.kind->request : OF_MPLS_UNKNOWN;
    return heading.is_ours;
}

struct error *
of_open_mpls(struct of_message *message, enum of_mpls_request *request)
{
    struct heading heading = read_heading(message);
    const struct kind *kind = heading.kind;
    RETURN_IF_ERROR(wire_check_length(&heading.body, "a vendor message"));
    if (!kind) {
        return error_new(E_REQUEST_BAD_EXP_TYPE,
                         "the MPLS extension has no request %" PRIu32,
                         heading.subtype);
    }
    size_t size = heading.body.left;
    if (size < kind->size ||
        (kind->step ? (size - kind->size) % kind->step : size - kind->size)) {
        return error_new(E_REQUEST_BAD_LEN,
                         "this MPLS request cannot have %zu bytes",
                         message->size);
    }
    *request = kind->request;
    message->body = heading.body;
    message->part = kind->subtype == MPLS_STATS_AGGREGATE
                        ? OF_PART_AGGREGATE
                        : OF_PART_LABELLED_FLOWS + kind->subtype;
    return NULL;
}

void
of_put_mpls_features(struct buffer *out, struct of_head head,
                     uint32_t max_vports, uint32_t action_types,
                     uint16_t max_depth)
{
    uint32_t numbers = 0;
    for (size_t i = 0; i < ARRAY_SIZE(vport_actions); i++) {
        numbers |= action_types & BIT(vport_actions[i].type) ? BIT(i) : 0;
    }
    size_t start = mpls_start_message(out, head, MPLS_FEATURES_REPLY);
    buffer_put_u32(out, max_vports);
    buffer_put_u32(out, numbers);
    buffer_put_u16(out, max_depth);
    buffer_put_u8(out, true); /* A chain may mix pushes and pops. */
    wire_pad(out, start);
    wire_finish(out, start);
}

/* Ports, which take 32 bits here but keep 1.0's numbers. */

static uint32_t
port_from_wire(uint32_t port)
{
    return port <= UINT16_MAX ? wire_widen_port(port) : port;
}

static void
put_port(struct buffer *out, uint32_t port)
{
    buffer_put_u32(out, of_port_is_virtual(port) ? port : port & UINT16_MAX);
}

static struct error *
get_target(struct cursor *in, bool may_drop, uint32_t *port)
{
    uint32_t wire = cursor_u32(in);
    *port = port_from_wire(wire);
    bool usable = port_is_real(*port) || *port == PORT_IN_PORT ||
                  (*port >= PORT_NORMAL && (*port != PORT_ANY || may_drop));
    if (wire > UINT16_MAX
            ? !of_port_is_virtual(wire)
            : !usable || (wire > WIRE_PORT_MAX_10 && *port < PORT_IN_PORT)) {
        return error_new(E_ACTION_BAD_OUT_PORT,
                         "a virtual port cannot send to port %#" PRIx32, wire);
    }
    return NULL;
}

/* Virtual ports. */

static struct error *
get_output(struct cursor *in, struct action *action)
{
    RETURN_IF_ERROR(get_target(in, false, &action->port));
    if (of_port_is_virtual(action->port)) {
        action->type = ACTION_VPORT;
    } else {
        action->max_len = cursor_u16(in);
    }
    return NULL;
}

static struct error *
get_actions(struct cursor in, struct actions *actions, action_vector *scratch)
{
    scratch->n = 0;
    while (in.left) {
        struct cursor item = wire_split_item(&in, 2, 8);
        size_t size = item.left;
        unsigned number = cursor_u16(&item);
        cursor_skip(&item, 2);
        if (number >= ARRAY_SIZE(vport_actions)) {
            return error_new(E_ACTION_BAD_TYPE,
                             "a virtual port has no action %u", number);
        }
        if (size != vport_actions[number].size) {
            return error_new(E_ACTION_BAD_LEN, "an action has a bad length");
        }
        struct action action = {.type = vport_actions[number].type};
        RETURN_IF_ERROR(action.type == ACTION_OUTPUT
                            ? get_output(&item, &action)
                            : mpls_get_arguments(&item, &action));
        VECTOR_PUSH(scratch, action);
    }
    *actions = actions_of(scratch);
    return NULL;
}

/* A vport-mod and a listing differ only in the word after the parent. */
struct error *
of_get_vport(struct cursor in, struct of_vport *vport, action_vector *scratch)
{
    vport->number = cursor_u32(&in);
    if (!of_port_is_virtual(vport->number)) {
        return error_new(E_ACTION_BAD_OUT_PORT,
                         "%#" PRIx32 " is no number for a virtual port",
                         vport->number);
    }
    RETURN_IF_ERROR(get_target(&in, true, &vport->parent));
    cursor_skip(&in, VPORT_HEADER_SIZE - 8);
    RETURN_IF_ERROR(wire_check_length(&in, "a virtual port"));
    return get_actions(in, &vport->actions, scratch);
}

struct error *
of_get_vport_mod(const struct of_message *message, struct of_vport_mod *mod,
                 action_vector *scratch)
{
    struct cursor in = message->body;
    *mod = (struct of_vport_mod){.vport.number = cursor_u32(&in)};
    cursor_skip(&in, 4);
    unsigned command = cursor_u16(&in);
    if (command > 1) {
        return error_new(E_FLOW_BAD_COMMAND, "unknown vport-mod command %u",
                         command);
    }
    mod->deletes = command;
    return mod->deletes ? NULL
                        : of_get_vport(message->body, &mod->vport, scratch);
}

static void
put_action(struct buffer *out, const struct action *action)
{
    bool outputs =
        action->type == ACTION_OUTPUT || action->type == ACTION_VPORT;
    size_t number = 0;
    while (!outputs && vport_actions[number].type != action->type) {
        number++;
    }
    size_t start = wire_start_item(out, number);
    if (outputs) {
        put_port(out, action->port);
        buffer_put_u16(out, action->max_len);
    } else {
        mpls_put_arguments(out, action);
    }
    buffer_put_zeros(out, start + vport_actions[number].size - out->size);
    wire_set_length(out, start + 2, start);
}

void
of_put_vport(struct buffer *out, const struct of_vport *vport)
{
    size_t start = out->size;
    buffer_put_u32(out, vport->number);
    put_port(out, vport->parent);
    buffer_put_u64(out, 0);
    ACTIONS_FOR_EACH (action, &vport->actions) {
        put_action(out, action);
    }
    wire_set_length(out, start + 8, start);
}

/* Statistics. */

void
of_reply_add_vport(struct of_reply *reply, const struct of_vport *vport)
{
    size_t entry = reply->out->size;
    of_put_vport(reply->out, vport);
    wire_end_entry(reply, entry);
}

uint32_t
of_next_mpls_port(struct of_message *message)
{
    return port_from_wire(cursor_u32(&message->body));
}

void
of_reply_add_mpls_port(struct of_reply *reply, uint32_t port, bool is_virtual,
                       const struct port_counters *counters, uint64_t ttl_drops)
{
    if (!is_virtual && !wire_port_fits(OF_10, port)) {
        return;
    }
    size_t entry = reply->out->size;
    put_port(reply->out, port);
    buffer_put_u32(reply->out, 0);
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        buffer_put_u64(reply->out, counters->values[i]);
    }
    buffer_put_u64(reply->out, ttl_drops);
    wire_end_entry(reply, entry);
}

void
of_reply_add_vport_table(struct of_reply *reply,
                         const struct of_vport_table_stats *stats)
{
    buffer_put_u32(reply->out, stats->max_vports);
    buffer_put_u32(reply->out, stats->n_vports);
    buffer_put_u64(reply->out, stats->n_lookups);
    buffer_put_u64(reply->out, stats->n_lookups); /* None can miss. */
    buffer_put_u64(reply->out, stats->n_chained);
}
