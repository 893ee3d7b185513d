#include "proxy/manage/trace.h"

#include <inttypes.h>

#include "core/flow/interpreter.h"
#include "core/flow/text.h"
#include "proxy/manage/print.h"
#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/packets.h"
#include "proxy/vswitch/tables.h"

/* What the outputs and groups of one stage may add to the report, in bytes. */
#define MAX_DETAIL ((size_t)4 << 20)
#define MAX_GROUP_TEXT 400

/* One stage at work on the packet. */
struct walk {
    struct interpreter interpreter;
    stage_vector *stages;
    struct stage *stage;
    struct searches *searches;
    const struct datapath *forwarder; /* Of the last rule that was hit. */

    json_t *steps; /* NULL in a rehearsal, which only drives the searches. */
    json_t *outputs;
    size_t detail;
};

static struct walk *
walk_of(struct interpreter *interpreter)
{
    return CONTAINER_OF(interpreter, struct walk, interpreter);
}

static bool
has_tables(const struct stage *stage)
{
    const struct inspect_ops *ops = inspect_ops_of(stage->datapath);
    return stage->is_reached && (stage->view || ops->lookup || ops->scan);
}

/* A layer's outputs are for the layers beneath it to make. */
static bool
has_outputs(const struct stage *stage)
{
    return stage->view || !stage->height || stage->forwards;
}

static json_t *
describe_headers(const struct packet *packet)
{
    struct match match = {0};
    struct flow flow;
    packet_parse(packet->frame.data, packet->frame.size, &flow);
    FIELDS_FOR_EACH (id, ALL_FIELDS) {
        static const uint8_t zeros[FIELD_MAX_SIZE];
        if (memcmp(flow_bytes(&flow, id), zeros, fields[id].size) != 0) {
            match_set_bytes(&match, id, flow_bytes(&flow, id), NULL);
        }
    }
    struct buffer headers = {0};
    struct buffer hex = {0};
    match_print(&match, &headers);
    for (size_t i = 0; i < packet->frame.size; i++) {
        buffer_put_u8(&hex, "0123456789abcdef"[packet->frame.data[i] >> 4]);
        buffer_put_u8(&hex, "0123456789abcdef"[packet->frame.data[i] & 0xf]);
    }
    return json_pack("{so so}", "headers", value_from_buffer(&headers), "frame",
                     value_from_buffer(&hex));
}

/* Tables and groups. */

static void
add_note(struct walk *walk, char *note)
{
    if (walk->steps) {
        json_array_append_new(walk->steps,
                              json_pack("{so}", "note", value_text(note)));
    }
    free(note);
}

static const struct rule *
note_hit(struct walk *walk, uint8_t table, const struct rule *rule,
         uint16_t priority)
{
    if (!rule) {
        add_note(walk, xasprintf("no rule matches in table %d", table));
    } else if (walk->steps) {
        json_array_append_new(walk->steps, rule_describe(rule, priority));
    }
    if (rule && rule->instructions->meter) {
        add_note(walk, xasprintf("meter %" PRIu32 " is taken to let it pass",
                                 rule->instructions->meter));
    }
    return rule;
}

static const struct rule *
look_in_switch(struct walk *walk, uint8_t id, const struct flow *flow)
{
    struct vswitch *vswitch = walk->stage->view->vswitch;
    struct table *table = vswitch->suspended ? NULL : table_find(vswitch, id);
    const struct classifier_item *item =
        table ? classifier_lookup(&table->flows, flow) : NULL;
    const struct rule *own = item ? item->rule : NULL;
    const struct rule *best =
        id ? own : tenant_packets_best_rule(vswitch, flow, own);
    if (best != own) {
        add_note(walk, xstrdup("an entry of the FIB matches"));
        return note_hit(walk, id, best, best->priority);
    }
    if (item) {
        return note_hit(walk, id, item->rule, item->priority);
    }
    if (vswitch->suspended) {
        add_note(walk, xstrdup("its rules are out of force while its "
                               "controller is away"));
        return NULL;
    }
    note_hit(walk, id, NULL, 0);
    return table ? table->miss_rule : NULL;
}

static const struct group *
find_vport(struct interpreter *interpreter, uint32_t number)
{
    return tenant_packets_find_vport(walk_of(interpreter)->stage->view->vswitch,
                                     number);
}

static const struct rule *
lookup(struct interpreter *interpreter, uint8_t table, const struct flow *flow)
{
    struct walk *walk = walk_of(interpreter);
    if (walk->stage->view) {
        return look_in_switch(walk, table, flow);
    }
    const struct search *search = searches_advance(
        walk->searches, walk->stages, walk->stage->datapath, table, flow);
    if (!search) {
        return NULL;
    }
    const struct rule *rule = search->best;
    walk->forwarder = walk->stage->height ? NULL : search->forwarder;
    VECTOR_FOR_EACH (stage, walk->stages) {
        stage->forwards |= !stage->view && stage->datapath == walk->forwarder;
    }
    return note_hit(walk, table, rule, rule ? rule->priority : 0);
}

static void
note_group(struct walk *walk, const struct group *group)
{
    struct buffer text = {0};
    group_print(group, &text);
    walk->detail += text.size;
    add_note(walk, xasprintf("%.*s%s", MAX_GROUP_TEXT, buffer_string(&text),
                             text.size > MAX_GROUP_TEXT ? "..." : ""));
    buffer_free(&text);
    if (group->type == GROUP_SELECT) {
        add_note(walk, xstrdup("a device may select another bucket"));
    }
}

static const struct group *
find_group(struct interpreter *interpreter, uint32_t id)
{
    struct walk *walk = walk_of(interpreter);
    const struct stage *stage = walk->stage;
    const struct inspect_ops *ops = inspect_ops_of(stage->datapath);
    if (!walk->steps || !has_outputs(stage)) {
        return NULL;
    }
    const struct group *group = NULL;
    if (stage->view) {
        group = tenant_groups_find(stage->view->vswitch, id, &(bool){false});
    } else if (ops->find_group) {
        group = ops->find_group(stage->datapath, id);
    }
    if (group && walk->detail < MAX_DETAIL) {
        note_group(walk, group);
    }
    return group;
}

static bool
port_is_live(struct interpreter *interpreter, uint32_t number)
{
    const struct port *port =
        datapath_find_port(walk_of(interpreter)->stage->datapath, number);
    return port && !(port->config & PORT_DOWN) &&
           !(port->state & (PORT_LINK_DOWN | PORT_BLOCKED));
}

/* Outputs. */

/* Why a packet cannot leave by a real port, or NULL. */
static const char *
obstacle_at(const struct datapath *datapath, uint32_t number)
{
    const struct port *port = datapath_find_port(datapath, number);
    if (!port) {
        return "does not exist";
    }
    return port->config & (PORT_DOWN | PORT_NO_FWD) ? "is turned off" : NULL;
}

/* Asks the layers beneath a virtual switch, and notes a refusal. */
static bool
is_let_out(struct walk *walk, const struct packet *packet, uint32_t port)
{
    struct buffer why = {0};
    struct packet leaving;
    bool may_leave = true;
    packet_clone(&leaving, packet);
    leaving.in_port = port;
    for (struct datapath *at = walk->stage->datapath; at && may_leave;
         at = at->lower) {
        const struct inspect_ops *ops = inspect_ops_of(at);
        may_leave = !ops->lets_out || ops->lets_out(at, &leaving, &why);
        if (ops->descend) {
            ops->descend(at, &leaving);
        }
    }
    if (!may_leave) {
        add_note(walk, xasprintf("not out at port %" PRIu32 ": %s", port,
                                 buffer_string(&why)));
    }
    packet_free(&leaving);
    buffer_free(&why);
    return may_leave;
}

static void
add_output(struct walk *walk, const struct packet *packet, uint32_t number,
           const char *note)
{
    if (walk->detail >= MAX_DETAIL) {
        return;
    }
    walk->detail += 2 * packet->frame.size + MAX_GROUP_TEXT;
    const struct port *port = datapath_find_port(walk->stage->datapath, number);
    if (port && walk->stage->view && !is_let_out(walk, packet, number)) {
        return;
    }
    if (port && port->state & PORT_LINK_DOWN) {
        note = "its link is down";
    }
    json_t *output =
        json_pack("{so so ss?}", "port", value_port(number), "queue",
                  packet->has_queue ? json_integer(packet->queue) : json_null(),
                  "note", note);
    json_object_update_new(output, describe_headers(packet));
    json_array_append_new(walk->outputs, output);
}

static void
flood(struct walk *walk, const struct departure *departure)
{
    const struct datapath *datapath = walk->stage->datapath;
    VECTOR_FOR_EACH (port, &datapath->ports) {
        bool is_left_out =
            departure->port == PORT_FLOOD &&
            (port->config & PORT_NO_FLOOD || port->state & PORT_BLOCKED);
        if (!is_left_out && port->number != departure->packet->in_port &&
            !obstacle_at(datapath, port->number)) {
            add_output(walk, departure->packet, port->number, NULL);
        }
    }
}

static void
depart(struct interpreter *interpreter, const struct departure *departure)
{
    struct walk *walk = walk_of(interpreter);
    uint32_t port = departure->port;
    if (!walk->steps || !has_outputs(walk->stage) ||
        walk->detail >= MAX_DETAIL) {
        return;
    }
    const char *obstacle =
        port_is_real(port) ? obstacle_at(walk->stage->datapath, port) : NULL;
    if (port == PORT_FLOOD || port == PORT_ALL) {
        flood(walk, departure);
    } else if (obstacle) {
        walk->detail += MAX_GROUP_TEXT;
        add_note(walk, xasprintf("port %" PRIu32 " %s", port, obstacle));
    } else {
        add_output(walk, departure->packet, port,
                   departure->invalid_ttl ? "its TTL has run out"
                   : port == PORT_CONTROLLER && walk->forwarder
                       ? "the proxy forwards it in software"
                       : NULL);
    }
}

/* Stages. */

static void
run_stage(struct walk *walk)
{
    walk->interpreter = (struct interpreter){
        .lookup = lookup,
        .depart = depart,
        .find_group = find_group,
        .port_is_live = port_is_live,
        .find_vport = walk->stage->view ? find_vport : NULL,
    };
    struct packet packet;
    packet_clone(&packet, &walk->stage->packet);
    if (!interpret_tables(&walk->interpreter, &packet) ||
        walk->detail >= MAX_DETAIL) {
        add_note(walk, xstrdup("there is more than can be shown"));
    }
    packet_free(&packet);
}

static json_t *
describe_stage(struct walk *walk)
{
    const struct stage *stage = walk->stage;
    const struct switch_view *view = stage->view;
    walk->steps = json_array();
    if (has_tables(stage)) {
        walk->outputs = has_outputs(stage) ? json_array() : NULL;
        run_stage(walk);
    } else if (!stage->height && stage->is_reached) {
        add_note(walk, xstrdup("its tables cannot be followed"));
    }

    json_t *input = NULL;
    if (stage->is_reached) {
        input = json_pack("{so}", "port", value_port(stage->packet.in_port));
        json_object_update_new(input, describe_headers(&stage->packet));
    }
    return json_pack(
        "{ss so so so sb so so? so so?}", "kind",
        view ? "switch" : inspect_ops_of(stage->datapath)->kind, "name",
        value_text(view ? view->vswitch->name : stage->datapath->name), "slice",
        value_text(view ? view->config->slice->name : NULL), "dpid",
        view ? value_hex(view->dpid) : json_null(), "takes", stage->is_reached,
        "why", value_text(stage->why), "input", input, "steps", walk->steps,
        "outputs", walk->outputs);
}

/* A layer that holds the very rules of the stage above has nothing to add. */
static void
drop_repeated_steps(json_t *report)
{
    const json_t *above = NULL;
    for (size_t i = 0; i < json_array_size(report); i++) {
        json_t *stage = json_array_get(report, i);
        json_t *steps = json_object_get(stage, "steps");
        if (json_is_null(json_object_get(stage, "outputs")) &&
            json_equal(steps, above)) {
            json_array_clear(steps);
        }
        above = json_array_size(steps) ? steps : above;
    }
}

void
trace_report(stage_vector *stages, struct searches *searches, json_t *report)
{
    struct walk blank = {.stages = stages, .searches = searches};
    VECTOR_FOR_EACH (stage, stages) {
        if (has_tables(stage) && !stage->view) {
            struct walk rehearsal = blank;
            rehearsal.stage = stage;
            run_stage(&rehearsal);
        }
    }
    if (searches->are_behind) {
        return;
    }
    VECTOR_FOR_EACH (stage, stages) {
        struct walk walk = blank;
        walk.stage = stage;
        json_array_append_new(report, describe_stage(&walk));
    }
    drop_repeated_steps(report);
}

/* Printing. */

static bool
has(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return value && !json_is_null(value);
}

static void
print_outputs(const json_t *stage, struct buffer *out)
{
    const json_t *outputs = json_object_get(stage, "outputs");
    const json_t *input = json_object_get(stage, "input");
    for (size_t i = 0; i < json_array_size(outputs); i++) {
        const json_t *output = json_array_get(outputs, i);
        bool is_unchanged = json_equal(json_object_get(output, "frame"),
                                       json_object_get(input, "frame"));
        print_members(output, "  out at port {port}", out);
        print_members(output, has(output, "queue") ? ", queue {queue}" : "",
                      out);
        print_members(output, has(output, "note") ? " ({note})" : "", out);
        print_members(output, is_unchanged ? ", unchanged\n" : ": {headers}\n",
                      out);
    }
    if (json_is_array(outputs) && !json_array_size(outputs)) {
        buffer_printf(out, "  dropped\n");
    }
}

void
print_trace_stage(const json_t *stage, struct buffer *out)
{
    if (!has(stage, "why") && !has(stage, "outputs") &&
        !json_array_size(json_object_get(stage, "steps"))) {
        return; /* The packet just passes through. */
    }
    print_members(stage, has(stage, "slice") ? "{name}" : "{kind} ({name})",
                  out);
    print_members(stage, has(stage, "input") ? "" : " does not take it", out);
    print_members(stage, has(stage, "why") ? ": {why}\n" : "\n", out);
    if (has(stage, "outputs")) {
        print_members(json_object_get(stage, "input"),
                      "  in at port {port}: {headers}\n", out);
    }
    const json_t *steps = json_object_get(stage, "steps");
    for (size_t i = 0; i < json_array_size(steps); i++) {
        const json_t *step = json_array_get(steps, i);
        print_members(step, has(step, "note") ? "  {note}\n" : "  ", out);
        if (!has(step, "note")) {
            print_rule(step, out);
        }
    }
    print_outputs(stage, out);
}
