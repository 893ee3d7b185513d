#include "proxy/manage/trace.h"

#include <ctype.h>
#include <inttypes.h>

#include "core/flow/compose.h"
#include "core/flow/text.h"

#define MAX_SEARCHES 2048
#define MAX_SHOWN_REFUSALS 16

struct trace {
    struct feed feed;
    struct proxy *proxy;
    json_t *arguments;
    struct packet packet; /* Where it enters. */
    struct searches searches;
};

/* The packet. */

static struct error *
read_frame(const char *text, struct buffer *frame)
{
    for (; *(text += strspn(text, " :\n")); text += 2) {
        if (!isxdigit((unsigned char)text[0]) ||
            !isxdigit((unsigned char)text[1])) {
            return error_new(0, "frame: write each byte as two hexadecimal "
                                "digits");
        }
        buffer_put_u8(frame, strtoul((char[]){text[0], text[1], 0}, NULL, 16));
    }
    return frame->size < ETH_HEADER_SIZE || frame->size > PACKET_MAX_SIZE
               ? error_new(0, "frame: it must have %d to %d bytes",
                           ETH_HEADER_SIZE, PACKET_MAX_SIZE)
               : NULL;
}

static struct error *
read_packet(const json_t *arguments, struct packet *packet)
{
    const char *text = "";
    const char *hex = NULL;
    struct match match;
    RETURN_IF_ERROR(argument_string(arguments, "packet", &text));
    RETURN_IF_ERROR(argument_string(arguments, "frame", &hex));
    RETURN_IF_ERROR(error_prefix(match_parse(text, &match), "packet"));
    if (!match_has(&match, FIELD_IN_PORT)) {
        return error_new(0, "packet: say where it enters, as in "
                            "in_port=1,tcp,tp_dst=80");
    }
    if (flow_get(&match.value, FIELD_METADATA)) {
        return error_new(0, "packet: it enters without metadata");
    }
    if (hex &&
        match_fields(&match) & ~(BIT(FIELD_IN_PORT) | BIT(FIELD_TUNNEL_ID))) {
        return error_new(0, "packet: beside a frame, give just in_port");
    }
    packet->in_port = flow_get(&match.value, FIELD_IN_PORT);
    packet->tunnel_id = flow_get(&match.value, FIELD_TUNNEL_ID);
    return hex ? read_frame(hex, &packet->frame)
               : error_prefix(frame_compose(&match, &packet->frame), "packet");
}

/* Where it enters. */

static struct error *
choose_switch(const struct inventory *inventory, struct datapath **entrance)
{
    if (inventory->switches.n != 1) {
        return error_new(0,
                         "%zu virtual switches fit; choose one with --dpid "
                         "or --backend",
                         inventory->switches.n);
    }
    *entrance = switch_view_datapath(inventory->switches.items);
    return NULL;
}

static struct error *
choose_backend(const struct inventory *inventory, struct datapath **entrance)
{
    size_t n = 0;
    VECTOR_FOR_EACH (view, &inventory->backends) {
        if (inventory->backends.n == 1 || !backend_footing(view->config)) {
            *entrance = view->datapath;
            n++;
        }
    }
    return n == 1 ? NULL
                  : error_new(0, "say where the packet enters, with --backend, "
                                 "--slice or --dpid");
}

static struct error *
find_entrance(const struct trace *trace, struct datapath **entrance)
{
    struct scope scope;
    RETURN_IF_ERROR(scope_take(trace->proxy, trace->arguments, &scope));
    struct error *error = scope.is_virtual
                              ? choose_switch(&scope.inventory, entrance)
                              : choose_backend(&scope.inventory, entrance);
    inventory_free(&scope.inventory);
    RETURN_IF_ERROR(error);
    if (!*entrance) {
        return error_new(0, "it is disabled, or its device has yet to connect");
    }
    if (!datapath_find_port(*entrance, trace->packet.in_port)) {
        return error_new(0, "there is no port %" PRIu32 " to enter at",
                         trace->packet.in_port);
    }
    return NULL;
}

/* The stages. */

static struct stage
device_stage(struct datapath *entrance, const struct packet *packet)
{
    struct stage stage = {.is_reached = true, .is_asked_for = true};
    packet_clone(&stage.packet, packet);
    for (struct datapath *at = entrance; at; at = at->lower) {
        if (inspect_ops_of(at)->descend) {
            inspect_ops_of(at)->descend(at, &stage.packet);
        }
        stage.datapath = at;
    }

    const struct port *port =
        datapath_find_port(stage.datapath, stage.packet.in_port);
    if (!port || port->config & (PORT_DOWN | PORT_NO_RECV)) {
        stage.is_reached = false;
        stage.why = xasprintf("port %" PRIu32 " %s", stage.packet.in_port,
                              port ? "is turned off" : "does not exist");
    } else if (!stage.datapath->up) {
        stage.why = xstrdup("it is down; these are the entries it should have");
    } else if (port->state & PORT_LINK_DOWN) {
        stage.why = xasprintf("the link of port %" PRIu32 " is down",
                              stage.packet.in_port);
    }
    return stage;
}

/* Adds the stages on the way up to 'datapath', as far as the packet gets.
 * Returns the index of its own if the packet passes that too, or else -1. */
static ssize_t
climb_to(stage_vector *stages, struct datapath *datapath, bool is_asked_for)
{
    if (!datapath) {
        return -1;
    }
    for (size_t i = 0; i < stages->n; i++) {
        const struct stage *stage = &stages->items[i];
        if (stage->datapath == datapath && !stage->view) {
            return stage->is_reached ? (ssize_t)i : -1;
        }
    }
    ssize_t below = climb_to(stages, datapath->lower, is_asked_for);
    if (below < 0) {
        return -1;
    }

    const struct inspect_ops *ops = inspect_ops_of(datapath);
    struct buffer why = {0};
    struct stage stage = {.datapath = datapath,
                          .height = stages->items[below].height + 1,
                          .is_asked_for = is_asked_for};
    packet_clone(&stage.packet, &stages->items[below].packet);
    stage.is_reached =
        !ops->ascend || ops->ascend(datapath, &stage.packet, &why);
    stage.why = why.size ? buffer_steal_string(&why) : NULL;
    buffer_free(&why);
    VECTOR_PUSH(stages, stage);
    return stage.is_reached ? (ssize_t)stages->n - 1 : -1;
}

/* Returns whether a virtual switch gets the packet. */
static bool
climb_everywhere(stage_vector *stages, const struct inventory *inventory)
{
    bool is_taken = false;
    VECTOR_FOR_EACH (view, &inventory->backends) {
        climb_to(stages, view->top, false);
    }
    VECTOR_FOR_EACH (view, &inventory->switches) {
        ssize_t below = climb_to(stages, switch_view_datapath(view), false);
        if (below >= 0) {
            struct stage stage = {.datapath = stages->items[below].datapath,
                                  .view = view,
                                  .height = stages->items[below].height + 1,
                                  .is_reached = true};
            packet_clone(&stage.packet, &stages->items[below].packet);
            VECTOR_PUSH(stages, stage);
            is_taken = true;
        }
    }
    return is_taken;
}

static void
stage_free(struct stage *stage)
{
    packet_free(&stage->packet);
    free(stage->why);
}

/* Who turned the packet down matters only if nobody took it. */
static void
prune(stage_vector *stages, bool is_taken)
{
    size_t n = 0;
    size_t room = is_taken ? 0 : MAX_SHOWN_REFUSALS;
    VECTOR_FOR_EACH (stage, stages) {
        bool matters = stage->is_reached || stage->is_asked_for;
        if (matters || room) {
            room -= !matters;
            stages->items[n++] = *stage;
        } else {
            stage_free(stage);
        }
    }
    stages->n = n;
}

static void
sort_highest_first(stage_vector *stages)
{
    for (size_t i = 1; i < stages->n; i++) {
        struct stage stage = stages->items[i];
        size_t at = i;
        for (; at && stages->items[at - 1].height < stage.height; at--) {
            stages->items[at] = stages->items[at - 1];
        }
        stages->items[at] = stage;
    }
}

/* The verb. */

static struct error *
step(struct feed *feed, json_t *report, enum feed_state *state)
{
    struct trace *trace = CONTAINER_OF(feed, struct trace, feed);
    struct datapath *entrance = NULL;
    RETURN_IF_ERROR(find_entrance(trace, &entrance));
    if (trace->searches.all.n > MAX_SEARCHES) {
        return error_new(0, "the rules change too fast to be followed");
    }

    struct inventory inventory;
    stage_vector stages = {0};
    inventory_take(trace->proxy, &inventory);
    VECTOR_PUSH(&stages, device_stage(entrance, &trace->packet));
    climb_to(&stages, entrance, true);
    prune(&stages, climb_everywhere(&stages, &inventory));
    sort_highest_first(&stages);

    searches_start_turn(&trace->searches);
    trace_report(&stages, &trace->searches, report);
    *state = trace->searches.are_behind ? FEED_MORE : FEED_DONE;

    VECTOR_FOR_EACH (stage, &stages) {
        stage_free(stage);
    }
    VECTOR_FREE(&stages);
    inventory_free(&inventory);
    return NULL;
}

static void
destroy(struct feed *feed)
{
    struct trace *trace = CONTAINER_OF(feed, struct trace, feed);
    searches_free(&trace->searches);
    packet_free(&trace->packet);
    json_decref(trace->arguments);
    free(trace);
}

struct error *
trace_packet(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct packet packet = {0};
    struct error *error = read_packet(arguments, &packet);
    if (error) {
        packet_free(&packet);
        return error;
    }
    struct trace *trace = xmalloc(sizeof *trace);
    *trace = (struct trace){
        .feed = {step, destroy},
        .proxy = proxy,
        .arguments = json_deep_copy(arguments),
        .packet = packet,
    };
    call_feed(call, &trace->feed);
    return NULL;
}
