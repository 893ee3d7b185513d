#include "core/openflow/circuit_messages.h"

#include "core/openflow/circuit_choices.h"
#include "core/openflow/port_codec.h"
#include "core/openflow/session_messages.h"

#define TYPE_CFLOW_MOD 0xff
#define TYPE_CFLOW_MOD_FOR_NOX 22
#define TYPE_CPORT_STATUS 0xfe
#define CFLOW_MOD_FAILED 0xffff

#define ADVA_VENDOR 0x41445641
#define VENDOR_HEADER_SIZE 16
#define EQUALIZATION_SIZE 28

enum adva_subtype {
    ADVA_CONSTRAINTS_REQUEST,
    ADVA_CONSTRAINTS_REPLY,
    ADVA_EQUALIZATION_REQUEST,
    ADVA_EQUALIZATION_REPLY,
};

/* A wildcard bit says that an array is absent. */
#define ALL_WILDCARDS 0x3f
#define WAVELENGTH_WILDCARDS 0x0f
#define WAVE_PORT_SIZE 16

enum bitmap_flag {
    BITMAP_100_GHZ = 1 << 1,
    BITMAP_C_BAND = 1 << 2,
    BITMAP_SUPPORTED = 1 << 5,
};

#define FIRST_CHANNEL_BIT 10
#define BITMAP_STEP 100

#define MAX_CIRCUIT_PORT 0xf9ff
#define MAX_FEATURE_PORTS UINT8_MAX
#define N_CPORTS_OFFSET 21
#define SWITCHES_WAVELENGTHS BIT(14)
#define FEATURE_ANY_RATE BIT(20)
#define CURRENT_FEATURES_OFFSET 32

enum of_circuit_request
of_circuit_request_of(const struct of_message *message)
{
    struct cursor in = cursor_over(message->data, message->size);
    cursor_skip(&in, 1);
    uint8_t type = cursor_u8(&in);
    cursor_skip(&in, OF_HEADER_SIZE - 2);
    if (message->type != OF_N_TYPES || message->head.version != OF_10) {
        return OF_NO_CIRCUIT_REQUEST;
    }
    if (type == TYPE_CFLOW_MOD || type == TYPE_CFLOW_MOD_FOR_NOX) {
        return OF_CFLOW_MOD;
    }
    if (type != WIRE_TYPE_VENDOR || cursor_u32(&in) != ADVA_VENDOR) {
        return OF_NO_CIRCUIT_REQUEST;
    }
    uint32_t subtype = cursor_u32(&in);
    if (subtype == ADVA_CONSTRAINTS_REQUEST && !in.overrun) {
        return OF_CONSTRAINTS_REQUEST;
    }
    return subtype == ADVA_EQUALIZATION_REQUEST ? OF_EQUALIZATION_REQUEST
                                                : OF_OTHER_ADVA_MESSAGE;
}

static uint32_t
frequency_of_bit(uint64_t flags, unsigned bit)
{
    return (flags & BITMAP_C_BAND ? C_BAND_TOP : L_BAND_TOP) -
           (flags & BITMAP_100_GHZ ? 0 : OFFSET_FOR_50_GHZ) -
           (bit - FIRST_CHANNEL_BIT) * BITMAP_STEP;
}

static uint64_t
bitmap_of(struct spectrum spectrum, uint64_t flags)
{
    uint64_t bitmap = flags;
    for (unsigned bit = FIRST_CHANNEL_BIT; bit < 64; bit++) {
        if (spectrum_has(spectrum, frequency_of_bit(flags, bit))) {
            bitmap |= BIT(bit);
        }
    }
    return bitmap;
}

/* A bitmap without a channel stands for all of them. */
static void
get_wave_port(struct cursor *in, uint32_t *port, struct spectrum *spectrum)
{
    *port = wire_get_port(in, OF_10);
    cursor_skip(in, 6);
    uint64_t bitmap = cursor_u64(in);
    *spectrum =
        bitmap >> FIRST_CHANNEL_BIT ? (struct spectrum){0} : WHOLE_SPECTRUM;
    for (unsigned bit = FIRST_CHANNEL_BIT; bit < 64; bit++) {
        if (bitmap & BIT(bit)) {
            spectrum_add(spectrum, frequency_of_bit(bitmap, bit));
        }
    }
}

struct error *
of_get_cflow_mod(const struct of_message *message, struct of_cflow_mod *mod)
{
    struct cursor in = cursor_over(message->data, message->size);
    cursor_skip(&in, OF_HEADER_SIZE);
    uint16_t command = cursor_u16(&in);
    *mod = (struct of_cflow_mod){.hard_timeout = cursor_u16(&in)};
    cursor_skip(&in, 4);
    uint16_t wildcards = cursor_u16(&in) & ALL_WILDCARDS;
    size_t n = cursor_u16(&in);
    cursor_skip(&in, 4);
    RETURN_IF_ERROR(wire_check_length(&in, "a cflow-mod"));
    if (command > OF_FLOW_DELETE_STRICT) {
        return error_new(E_CIRCUIT_NOT_SUPPORTED,
                         "cflow-mod command %u is not supported", command);
    }
    mod->command = command;
    if (wildcards == ALL_WILDCARDS) {
        n = 0;
    } else if (wildcards != WAVELENGTH_WILDCARDS) {
        return error_new(E_CIRCUIT_NOT_SUPPORTED,
                         "only wavelengths are switched, not fibres or time "
                         "slots");
    }

    struct cursor inputs = cursor_split(&in, n * WAVE_PORT_SIZE);
    struct cursor outputs = cursor_split(&in, n * WAVE_PORT_SIZE);
    RETURN_IF_ERROR(wire_check_length(&in, "a cflow-mod"));
    if (in.left) {
        return error_new(E_CIRCUIT_NOT_SUPPORTED, "a circuit takes no actions");
    }
    while (inputs.left) {
        struct of_cross_connect connect;
        get_wave_port(&inputs, &connect.in_port, &connect.in_wavelengths);
        get_wave_port(&outputs, &connect.out_port, &connect.out_wavelengths);
        VECTOR_PUSH(&mod->connects, connect);
    }
    if (wildcards == ALL_WILDCARDS) {
        VECTOR_PUSH(&mod->connects,
                    (struct of_cross_connect){PORT_ANY, PORT_ANY,
                                              WHOLE_SPECTRUM, WHOLE_SPECTRUM});
    }
    return NULL;
}

void
of_put_circuit_error(struct buffer *out, struct of_head head, int refusal,
                     const uint8_t *request, size_t size)
{
    static const struct {
        int refusal;
        uint16_t code;
    } codes[] = {
        {E_CIRCUIT_IN_USE, 1},
        {E_CIRCUIT_BAD_WAVELENGTH, 2},
        {E_CIRCUIT_NO_PORT, FIRST_OWN_ERROR_CODE},
        {E_CIRCUIT_UNREACHABLE, FIRST_OWN_ERROR_CODE + 1},
        {E_CIRCUIT_EPERM, FIRST_OWN_ERROR_CODE + 2},
        {E_CIRCUIT_DEVICE_FAILED, FIRST_OWN_ERROR_CODE + 3},
        {E_CIRCUIT_TOO_MANY, FIRST_OWN_ERROR_CODE + 4},
        {E_CIRCUIT_NOT_SUPPORTED, FIRST_OWN_ERROR_CODE + 5},
        {E_CIRCUIT_UNKNOWN, FIRST_OWN_ERROR_CODE + 6},
    };
    size_t start = out->size;
    of_put_error(out, head, refusal ? refusal : E_REQUEST_EPERM, request, size);
    for (size_t i = 0; i < ARRAY_SIZE(codes); i++) {
        if (codes[i].refusal == refusal) {
            store_be(out->data + start + OF_HEADER_SIZE, 4,
                     (uint32_t)CFLOW_MOD_FAILED << 16 | codes[i].code);
        }
    }
}

bool
of_can_number_circuit_port(uint32_t port)
{
    return port <= MAX_CIRCUIT_PORT;
}

/* Each grid that it has channels on takes two bitmaps: supported, and used. */
static void
put_circuit_port(struct buffer *out, const struct of_circuit_port *circuit)
{
    static const uint64_t grids[] = {BITMAP_C_BAND | BITMAP_100_GHZ,
                                     BITMAP_C_BAND, BITMAP_100_GHZ, 0};
    struct port port = circuit->port.port;
    port.config |= PORT_NO_STP | PORT_NO_FLOOD | PORT_NO_PACKET_IN;
    size_t start = out->size;
    wire_put_port_description(out, OF_10, &port);
    uint8_t *current = out->data + start + CURRENT_FEATURES_OFFSET;
    store_be(current, 4, load_be(current, 4) | FEATURE_ANY_RATE);

    buffer_put_u32(out, 0);
    buffer_put_u16(out, SWITCHES_WAVELENGTHS);
    buffer_put_u16(out, circuit->peer_port);
    buffer_put_u64(out, circuit->peer_dpid);
    size_t count = out->size;
    buffer_put_zeros(out, 8);
    for (size_t i = 0; i < ARRAY_SIZE(grids); i++) {
        uint64_t supported = bitmap_of(circuit->port.supported, grids[i]);
        if (!i || supported != grids[i]) {
            buffer_put_u64(out, supported | BITMAP_SUPPORTED);
            buffer_put_u64(out, bitmap_of(circuit->port.used, grids[i]));
        }
    }
    store_be(out->data + count, 2, (out->size - count - 8) / sizeof(uint64_t));
}

size_t
of_put_circuit_features(struct buffer *out, struct of_head head, uint64_t dpid,
                        const struct of_circuit_port *ports, size_t n)
{
    size_t start = wire_start(out, head, OF_FEATURES_REPLY);
    buffer_put_u64(out, dpid);
    buffer_put_zeros(out, 16);
    n = MIN(n, MAX_FEATURE_PORTS);
    out->data[start + N_CPORTS_OFFSET] = n;
    for (size_t i = 0; i < n; i++) {
        put_circuit_port(out, &ports[i]);
    }
    wire_finish(out, start);
    return n;
}

static size_t
start_message(struct buffer *out, struct of_head head, uint8_t type)
{
    size_t start = wire_start(out, head, OF_HELLO);
    out->data[start + 1] = type;
    return start;
}

void
of_put_cport_status(struct buffer *out, struct of_head head,
                    const struct of_circuit_port *port, unsigned reason)
{
    size_t start = start_message(out, head, TYPE_CPORT_STATUS);
    buffer_put_u8(out, reason);
    buffer_put_zeros(out, 7);
    put_circuit_port(out, port);
    wire_finish(out, start);
}

static size_t
start_vendor(struct buffer *out, struct of_head head, enum adva_subtype subtype)
{
    size_t start = start_message(out, head, WIRE_TYPE_VENDOR);
    buffer_put_u32(out, ADVA_VENDOR);
    buffer_put_u32(out, subtype);
    return start;
}

void
of_constraints_start(struct of_constraints *reply, struct buffer *out,
                     struct of_head head, uint64_t dpid)
{
    *reply = (struct of_constraints){
        out, head, dpid, start_vendor(out, head, ADVA_CONSTRAINTS_REPLY), 0};
    buffer_put_u64(out, dpid);
    buffer_put_zeros(out, 4 + CONSTRAINTS_PADDING);
}

void
of_constraints_add(struct of_constraints *reply, uint32_t port,
                   const reach_vector *reach)
{
    struct buffer *out = reply->out;
    size_t n = 0;
    while (n < reach->n && of_can_number_circuit_port(reach->items[n].port)) {
        n++;
    }
    if (!n) {
        return;
    }
    if (out->size - reply->start + 2 * (2 + n) > OF_MAX_SIZE) {
        of_constraints_finish(reply);
        of_constraints_start(reply, out, reply->head, reply->dpid);
    }
    buffer_put_u16(out, port);
    buffer_put_u16(out, n);
    for (size_t i = 0; i < n; i++) {
        buffer_put_u16(out, reach->items[i].port);
    }
    reply->n_records++;
}

void
of_constraints_finish(struct of_constraints *reply)
{
    store_be(reply->out->data + reply->start + VENDOR_HEADER_SIZE +
                 sizeof reply->dpid,
             4, reply->n_records);
    wire_finish(reply->out, reply->start);
}

struct error *
of_get_equalization(const struct of_message *message, struct course *course)
{
    struct cursor in = cursor_over(message->data, message->size);
    cursor_skip(&in, VENDOR_HEADER_SIZE);
    course->from = cursor_u16(&in);
    course->to = cursor_u16(&in);
    course->frequency = cursor_u32(&in);
    return message->size == EQUALIZATION_SIZE
               ? NULL
               : error_new(E_REQUEST_BAD_LEN,
                           "an equalization request has %d bytes",
                           EQUALIZATION_SIZE);
}

void
of_put_equalization(struct buffer *out, struct of_head head,
                    struct course course, enum equalization outcome)
{
    static const uint8_t results[] = {EQUALIZATION_RESULTS};
    size_t start = start_vendor(out, head, ADVA_EQUALIZATION_REPLY);
    buffer_put_u16(out, course.from);
    buffer_put_u16(out, course.to);
    buffer_put_u32(out, course.frequency);
    buffer_put_u8(out, results[outcome]);
    buffer_put_zeros(out, 3);
    wire_finish(out, start);
}
