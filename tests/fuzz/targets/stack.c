/* Sequences of messages, frames, reloads, restarts and faults against the whole
 * proxy; site/script.h has their form. Whatever happens:
 *
 *   - The model finds that the contract of datapath.h is kept.
 *   - A controller gets only messages that can be read.
 *   - Nothing is left in the end: no rule, no timer and no memory.
 *
 * And unless the device or the store has been made to lie:
 *
 *   - A tenant's frames and packet-outs reach no other tenant's controller, and
 *     leave the device only where they are that tenant's.
 *   - A restart loses no rule.
 *   - Each controller that is still connected gets an answer to a barrier. */
#include "core/base/hash.h"
#include "core/flow/packet.h"
#include "core/flow/text.h"
#include "core/openflow/packet_messages.h"
#include "core/openflow/session_messages.h"
#include "proxy/vswitch/bulk.h"
#include "proxy/vswitch/flows.h"
#include "proxy/vswitch/groups.h"
#include "tests/codec/transcode.h"
#include "tests/fuzz/site/script.h"
#include "tests/fuzz/site/shelves.h"
#include "tests/fuzz/site/site.h"
#include "tests/fuzz/site/wires.h"
#include "tests/unit/support/model.h"

#define MAX_STEPS 64
#define LAST_XID 0xfeedf00d
#define READ_SIZE 4096
#define RECOVERY_TIME 1000
#define PATIENCE 120000

struct client {
    struct stream *stream; /* NULL unless it is connected. */
    struct buffer input;
    bool awaits_barrier;
};

static struct {
    struct client clients[N_CONTROLLERS];
    unsigned actors; /* The tenants who have acted since the last look. */
    bool stalled;
    bool lagging; /* What they asked for may be done later. */
    bool refused;
    bool deceived;
} run;

/* Isolation. */

static bool
is_accountable(const uint8_t *frame, size_t size)
{
    struct flow flow;
    packet_parse(frame, size, &flow);
    uint64_t type = flow_get(&flow, FIELD_ETH_TYPE);
    return !run.deceived && !run.lagging && !run.stalled &&
           type != ETH_TYPE_LLDP && type != ETH_TYPE_BDDP;
}

static void
check_sent_frames(void)
{
    sent_frames sent =
        site.model ? model_take_sent(site.model) : (sent_frames){0};
    VECTOR_FOR_EACH (frame, &sent) {
        enum tenant owner =
            layout_owner(site.layout, frame->port, frame->data, frame->size);
        REQUIRE(!is_accountable(frame->data, frame->size) ||
                    run.actors & BIT(owner),
                "tenants %#x send a frame that is tenant %d's on port %u",
                run.actors, owner, frame->port);
    }
    sent_frames_free(&sent);
}

static void
check_packet_in(enum tenant tenant, const struct of_message *message)
{
    struct of_packet_in in;
    REQUIRE_SUCCESS(of_get_packet_in(message, &in));
    REQUIRE(!is_accountable(in.packet.frame, in.packet.size) ||
                tenant == MONITOR || run.actors & BIT(tenant),
            "tenant %d gets a frame of tenants %#x", tenant, run.actors);
}

/* Controllers. */

static const struct script_controller *
controller_of(const struct client *client)
{
    return &script_controllers[client - run.clients];
}

static void
hang_up(struct client *client)
{
    stream_close(client->stream);
    buffer_free(&client->input);
    *client = (struct client){0};
}

/* Takes 'message'. */
static void
send_message(struct client *client, struct buffer *message)
{
    if (client->stream && stream_write(client->stream, message->data,
                                       message->size) < message->size) {
        hang_up(client);
    }
    buffer_free(message);
}

static struct client *
connect_client(uint8_t number)
{
    struct client *client = &run.clients[number % N_CONTROLLERS];
    const struct script_controller *controller = controller_of(client);
    if (!client->stream) {
        struct buffer hello = {0};
        client->stream = wires_connect(FIRST_TENANT_PORT + controller->tenant);
        of_put_hello(&hello, BIT(controller->version));
        send_message(client, &hello);
    }
    run.actors |= controller->tenant == MONITOR ? 0 : BIT(controller->tenant);
    return client;
}

static void
take_message(struct client *client, struct cursor *in, struct buffer *answers)
{
    struct of_message message;
    struct error *error = open_next(in, &message);
    if (error && error->code == E_REQUEST_BAD_EXPERIMENTER &&
        message.head.version == OF_10) {
        error_free(error); /* It is an extension's. */
        return;
    }
    REQUIRE(!error, "a controller cannot read a message: %s", error->reason);

    struct buffer copy = {0};
    json_t *body;
    REQUIRE_SUCCESS(transcode(&message, message.head.version, &copy, &body));
    json_decref(body);
    buffer_free(&copy);

    if (message.type == OF_ECHO_REQUEST) {
        of_put_echo_reply(answers, &message);
    } else if (message.type == OF_PACKET_IN) {
        check_packet_in(controller_of(client)->tenant, &message);
    }
    client->awaits_barrier &= message.head.xid != LAST_XID;
}

/* Returns whether there was anything to read. */
static bool
listen_to(struct client *client)
{
    struct buffer *input = &client->input;
    buffer_reserve(input, READ_SIZE);
    size_t n = stream_read(client->stream, input->data + input->size,
                           input->capacity - input->size);
    input->size += n;

    struct buffer answers = {0};
    struct cursor in = cursor_over(input->data, input->size);
    while (in.left >= OF_HEADER_SIZE && load_be(in.data + 2, 2) <= in.left) {
        take_message(client, &in, &answers);
    }
    memmove(input->data, in.data, in.left);
    input->size = in.left;
    if (stream_end(client->stream)) {
        hang_up(client);
    }
    send_message(client, &answers);
    return n;
}

static void
look(void)
{
    for (bool heard = true; heard;) {
        site_settle();
        heard = false;
        for (size_t i = 0; i < N_CONTROLLERS; i++) {
            while (run.clients[i].stream && listen_to(&run.clients[i])) {
                heard = true;
            }
        }
    }
    check_sent_frames();
    run.actors = 0;
}

/* Steps. */

static struct buffer
frame_message(struct cursor bytes, uint8_t version)
{
    struct buffer message = {0};
    buffer_put(&message, bytes.data, bytes.left);
    buffer_put_zeros(&message,
                     OF_HEADER_SIZE - MIN(bytes.left, OF_HEADER_SIZE));
    message.data[0] = version;
    store_be(message.data + 2, 2, message.size);
    return message;
}

static void
request(const struct step *step)
{
    struct client *client = connect_client(step->whom);
    if (step->kind != STEP_BYTES) {
        struct buffer message =
            frame_message(step->bytes, controller_of(client)->version);
        send_message(client, &message);
    } else if (client->stream) {
        stream_write(client->stream, step->bytes.data, step->bytes.left);
        hang_up(client);
    }
}

static void
receive_frame(uint32_t port, struct cursor frame)
{
    look();
    if (site.model && datapath_find_port(site.model, port) &&
        frame.left >= ETH_HEADER_SIZE) {
        run.actors =
            BIT(layout_owner(site.layout, port, frame.data, frame.left)) &
            ~BIT(NOBODY);
        model_receive(site.model, port, frame.data, frame.left);
    }
}

static void
change_port(uint32_t port, uint8_t how)
{
    if (!datapath_find_port(site.model, port)) {
        model_add_port(site.model, port);
    } else if (how % 4) {
        model_set_link(site.model, port, how % 2);
    } else {
        model_remove_port(site.model, port);
    }
}

/* Of the rules that nothing but their tenant may take away. */
static uint32_t
hash_lasting_rules(enum tenant tenant)
{
    const struct vswitch *vswitch = site_switch(tenant);
    struct buffer text = {0};
    uint32_t sum = 0;
    if (!vswitch) {
        return 0;
    }
    LIST_FOR_EACH (entry, struct flow_entry, node, &vswitch->flows) {
        struct of_flow flow;
        flow_describe(entry, &flow);
        if (!flow.idle_timeout && !flow.hard_timeout) {
            text.size = 0;
            rule_print(&flow.spec, &text);
            log_write(LOG_DEBUG, "tenant %d has %s", tenant,
                      buffer_string(&text));
            sum += hash_bytes(text.data, text.size, flow.cookie);
        }
    }
    buffer_free(&text);
    return sum;
}

static void
check_bulk(enum tenant tenant)
{
    const struct vswitch *vswitch = site_switch(tenant);
    size_t bulk = 0;
    if (!vswitch) {
        return;
    }
    LIST_FOR_EACH (entry, struct flow_entry, node, &vswitch->flows) {
        bulk += bulk_of_instructions(entry->item.rule->instructions);
    }
    HMAP_FOR_EACH (entry, struct group_entry, id.node, &vswitch->groups) {
        bulk += bulk_of_group(entry->group);
    }
    REQUIRE(bulk == vswitch->bulk, "long lists of actions are miscounted");
}

static void
restart(void)
{
    site_wait(RECOVERY_TIME, look);
    uint32_t before[] = {hash_lasting_rules(RED), hash_lasting_rules(BLUE)};
    site_stop();
    site_start();
    for (enum tenant tenant = RED; tenant <= BLUE; tenant++) {
        REQUIRE(
            run.deceived || run.stalled || run.lagging || run.refused ||
                site.layout.options & (WITH_FLUSHING | WITH_SMALL_LIMITS) ||
                (site.proxy && before[tenant] == hash_lasting_rules(tenant)),
            "a restart changes tenant %d's rules", tenant);
    }
}

static void
end_stall(void)
{
    wires_stall(false);
    if (run.stalled) {
        site_wait(RECOVERY_TIME, look);
        site_wait(RECOVERY_TIME, look);
        run.stalled = false;
    }
}

static void
deceive(const struct step *step)
{
    run.deceived = true;
    struct cursor numbers = step->bytes;
    size_t offset = cursor_u16(&numbers);
    if (step->kind == STEP_GARBLE) {
        wires_garble(offset, step->whom);
    } else if (step->kind == STEP_LIE) {
        struct buffer message = frame_message(step->bytes, site.wire_version);
        wires_inject(message.data, message.size);
        buffer_free(&message);
    } else {
        site_stop();
        shelves_damage(cursor_u8(&numbers), offset, step->whom);
        site_start();
    }
}

static void
take_step(struct step *step)
{
    uint32_t port = 1 + step->whom % SITE_N_PORTS;
    log_write(LOG_DEBUG, "step %d for %d", step->kind, step->whom);
    switch (step->kind) {
    case STEP_REQUEST:
    case STEP_HURRIED:
    case STEP_BYTES:
        request(step);
        break;
    case STEP_FRAME:
        receive_frame(port, step->bytes);
        break;
    case STEP_WAIT:
        site_wait(step->whom * INT64_C(100), look);
        break;
    case STEP_RELOAD:
        site_reload((struct layout){step->whom, cursor_u8(&step->bytes)});
        break;
    case STEP_RESTART:
        restart();
        break;
    case STEP_PORT:
        change_port(port, cursor_u8(&step->bytes));
        break;
    case STEP_REFUSE:
        run.refused = true;
        model_refuse_after(site.model, step->whom);
        break;
    case STEP_STALL:
        if (run.stalled) {
            end_stall();
        } else {
            run.stalled = site.wire_version;
            wires_stall(true);
        }
        break;
    case STEP_CUT:
        wires_cut();
        site_wait(RECOVERY_TIME, look);
        break;
    default:
        deceive(step);
    }
}

static bool
awaits_barriers(void)
{
    bool awaits = false;
    for (size_t i = 0; i < N_CONTROLLERS; i++) {
        awaits |= run.clients[i].awaits_barrier;
    }
    return awaits;
}

static void
require_barriers_answered(void)
{
    for (size_t i = 0; i < N_CONTROLLERS; i++) {
        struct of_head head = {script_controllers[i].version, LAST_XID};
        struct buffer barrier = {0};
        of_put_empty(&barrier, head, OF_BARRIER_REQUEST);
        run.clients[i].awaits_barrier = run.clients[i].stream;
        send_message(&run.clients[i], &barrier);
    }
    look();
    for (int64_t waited = 0; awaits_barriers(); waited += RECOVERY_TIME) {
        REQUIRE(waited < PATIENCE, "a barrier is never answered");
        site_wait(RECOVERY_TIME, look);
    }
}

void
fuzz_one(struct cursor script)
{
    unsigned device = cursor_u8(&script);
    struct layout layout = {.number = cursor_u8(&script)};
    layout.options = cursor_u8(&script);
    run = (__typeof__(run)){.lagging = layout.options & WITH_RATES};
    site_open(device, layout);

    struct step step;
    for (int n = 0;
         n < MAX_STEPS && site.proxy && script_next_step(&script, &step); n++) {
        take_step(&step);
        run.lagging |= site.layout.options & WITH_RATES;
        if (step.kind != STEP_HURRIED) {
            look();
        }
    }
    end_stall();
    check_bulk(RED);
    if (!run.deceived) {
        require_barriers_answered();
        site_vacate();
    }
    for (size_t i = 0; i < N_CONTROLLERS; i++) {
        hang_up(&run.clients[i]);
    }
    site_close();
}

void
fuzz_make_seeds(void)
{
    struct random random = {1};
    struct buffer seed = {0};
    for (unsigned i = 0; i < 18 * SITE_N_DEVICES; i++) {
        buffer_put_u8(&seed, i % SITE_N_DEVICES);
        buffer_put_u8(&seed, i / SITE_N_DEVICES);
        buffer_put_u8(&seed, BIT(random_below(&random, 16)));
        for (int n = 0; n < 30; n++) {
            script_put_random_step(&seed, &random);
        }
        fuzz_seed(&seed);
    }
    buffer_free(&seed);
}

bool
fuzz_mutate(struct buffer *script, struct random *random)
{
    return script_mutate(script, random);
}
