#include "tools/benchmarks/load/stream.h"

struct stream {
    struct emulator *emulator;
    uint32_t n_flows;
    struct buffer packet_ins; /* One for each flow, all of one size. */
    bool *awaited;            /* For each flow. */
    uint32_t next;

    uint64_t n_to_send;
    uint32_t n_in_flight;
    uint32_t window;
    bool background;
    int64_t last_sent;
};

struct stream_totals stream_totals;
static VECTOR(struct stream) streams;

void
streams_add(struct emulator *emulator, struct stream_shape shape)
{
    if (!shape.n_flows || shape.n_flows > FLOW_MAX_NUMBER || !shape.n_vlans ||
        !shape.n_prefixes) {
        load_fail("a stream needs flows, VLANs and prefixes");
    }
    struct stream stream = {
        .emulator = emulator,
        .n_flows = shape.n_flows,
        .awaited = xcalloc(shape.n_flows, sizeof(bool)),
    };
    for (uint32_t i = 0; i < shape.n_flows; i++) {
        struct flow_key key = {
            .stream = streams.n,
            .number = i,
            .vlan = shape.first_vlan + i % shape.n_vlans,
            .ipv4_dst = flow_address(i % shape.n_prefixes),
        };
        uint8_t frame[FLOW_FRAME_SIZE];
        flow_write_frame(&key, frame);

        size_t before = stream.packet_ins.size;
        table_put_packet_in(&emulator->table, frame, &stream.packet_ins);
        size_t size = stream.packet_ins.size - before;
        if (!size || before != i * size) {
            load_fail("the switch's rules do not send flow %u up once", i);
        }
    }
    VECTOR_PUSH(&streams, stream);
}

void
streams_plan(size_t index, uint64_t count, uint32_t window, bool background)
{
    if (index >= streams.n || !window) {
        load_fail("a plan needs a stream and a window");
    }
    struct stream *stream = &streams.items[index];
    stream->n_to_send = count;
    stream->window = window;
    stream->background = background;
}

static void
fill_window(struct stream *stream)
{
    size_t size = stream->packet_ins.size / stream->n_flows;
    while (stream->n_to_send && stream->n_in_flight < stream->window &&
           !stream->awaited[stream->next]) {
        buffer_put(peer_output(&stream->emulator->peer),
                   stream->packet_ins.data + stream->next * size, size);
        stream->awaited[stream->next] = true;
        stream->next =
            stream->next + 1 < stream->n_flows ? stream->next + 1 : 0;
        stream->n_to_send--;
        stream->n_in_flight++;
        if (stream->window == 1) {
            stream->last_sent = load_now();
        }
    }
}

bool
streams_send(void)
{
    bool waiting = false;
    VECTOR_FOR_EACH (stream, &streams) {
        fill_window(stream);
        waiting |= stream->n_in_flight && !stream->background;
    }
    return waiting;
}

void
streams_stop(void)
{
    VECTOR_FOR_EACH (stream, &streams) {
        stream->n_to_send = 0;
        stream->background = false;
    }
}

void
streams_take_answer(const struct emulator *emulator, const struct flow_key *key)
{
    if (key->stream >= streams.n) {
        return;
    }
    struct stream *stream = &streams.items[key->stream];
    if (stream->emulator != emulator || key->number >= stream->n_flows) {
        load_fail("a switch got a rule for a flow that it does not have");
    }
    if (!stream->awaited[key->number]) {
        return; /* One rule may become several entries. */
    }
    stream->awaited[key->number] = false;
    stream->n_in_flight--;
    stream_totals.n_answers += !stream->background;
    stream_totals.n_background += stream->background;
    if (stream->window == 1) {
        VECTOR_PUSH(&stream_totals.round_trips, load_now() - stream->last_sent);
    }
}
