#include "core/openflow/session_messages.h"

#include "core/openflow/error_codes.h"
#include "core/openflow/wire.h"

#define HELLO_VERSION_BITMAP 1
#define MAX_HELLO_TEXT 120

static enum of_version
highest(unsigned versions)
{
    assert(versions);
    return 31 - __builtin_clz(versions);
}

void
of_put_hello(struct buffer *out, unsigned versions)
{
    struct of_head head = {.version = highest(versions)};
    size_t start = wire_start(out, head, OF_HELLO);
    if (head.version != OF_10) {
        buffer_put_u16(out, HELLO_VERSION_BITMAP);
        buffer_put_u16(out, 8);
        buffer_put_u32(out, versions);
    }
    wire_finish(out, start);
}

/* Returns 0 if there is none. Before 1.3.1 a hello's body may be anything, so
 * one that makes no sense is no fault. */
static unsigned
find_version_bitmap(struct cursor elements)
{
    while (elements.left) {
        struct cursor element = wire_split_item(&elements, 2, 4);
        cursor_skip(&elements, -element.left % 8);
        uint16_t type = cursor_u16(&element);
        cursor_skip(&element, 2);
        if (type == HELLO_VERSION_BITMAP) {
            return cursor_u32(&element);
        }
    }
    return 0;
}

struct error *
of_negotiate(const uint8_t *hello, size_t size, unsigned versions,
             enum of_version *version)
{
    struct cursor in = cursor_over(hello, size);
    unsigned peer_version = cursor_u8(&in);
    uint8_t type = cursor_u8(&in);
    cursor_skip(&in, 6);
    if (in.overrun || type != OF_HELLO) {
        return error_new(E_HELLO_INCOMPATIBLE,
                         "the first message is not a hello");
    }

    unsigned bitmap = find_version_bitmap(in);
    unsigned common =
        versions &
        (bitmap ? bitmap : BIT(MIN(peer_version, highest(versions))));
    if (!common) {
        return error_new(E_HELLO_INCOMPATIBLE,
                         "no OpenFlow version in common: the peer has wire "
                         "version %u and bitmap %#x, and we have bitmap %#x",
                         peer_version, bitmap, versions);
    }
    *version = highest(common);
    return NULL;
}

void
of_put_echo_reply(struct buffer *out, const struct of_message *request)
{
    size_t start = wire_start(out, request->head, OF_ECHO_REPLY);
    buffer_put(out, request->body.data, request->body.left);
    wire_finish(out, start);
}

void
of_put_error(struct buffer *out, struct of_head head, enum refusal refusal,
             const uint8_t *request, size_t size)
{
    struct error_code code = error_code_of(head.version, refusal);
    size_t start = wire_start(out, head, OF_ERROR);
    buffer_put_u16(out, code.type);
    buffer_put_u16(out, code.code);
    buffer_put(out, request, MIN(size, OF_MAX_SIZE - (out->size - start)));
    wire_finish(out, start);
}

/* Keeps the peer's words out of the log unless they are plain text. */
static void
append_text(struct buffer *out, struct cursor text)
{
    for (size_t i = 0; i < MAX_HELLO_TEXT; i++) {
        uint8_t c = cursor_u8(&text);
        if (c < ' ' || c > '~') {
            break;
        }
        buffer_printf(out, "%s%c", i ? "" : ": ", c);
    }
}

struct error *
of_get_error(const struct of_message *message)
{
    struct cursor in = message->body;
    struct error_code code;
    code.type = cursor_u16(&in);
    code.code = cursor_u16(&in);
    if (in.overrun) {
        return error_new(E_REQUEST_EPERM, "an error without a code");
    }

    enum refusal refusal = error_code_refusal(message->head.version, code);
    struct buffer text = {0};
    if (code.type == REFUSAL_TYPE(E_HELLO_INCOMPATIBLE)) {
        append_text(&text, in);
    }
    struct error *error = error_new(
        refusal, "%s (OpenFlow %s error type %u, code %u)%s",
        error_code_type_name(refusal), of_version_name(message->head.version),
        code.type, code.code, buffer_string(&text));
    buffer_free(&text);
    return error;
}

bool
of_error_means_slave(const struct of_message *message)
{
    struct error_code slave =
        error_code_of(message->head.version, E_REQUEST_IS_SLAVE);
    struct cursor in = message->body;
    uint16_t type = cursor_u16(&in);
    return type == slave.type && cursor_u16(&in) == slave.code;
}

/* Nicira's roles are the standard ones from OF_ROLE_EQUAL on, counted from 0.
 */
struct error *
of_get_role(const struct of_message *message, struct of_role *role)
{
    struct cursor in = message->body;
    bool nicira = message->data[1] == WIRE_TYPE_VENDOR;
    uint32_t number = cursor_u32(&in);
    uint32_t first = nicira ? OF_ROLE_EQUAL : OF_ROLE_NO_CHANGE;
    if (number > OF_ROLE_SLAVE - first) {
        return error_new(E_ROLE_BAD_ROLE, "unknown role %u", number);
    }
    *role = (struct of_role){.role = first + number, .nicira = nicira};
    if (!nicira) {
        cursor_skip(&in, 4);
        role->generation = cursor_u64(&in);
    }
    return NULL;
}

void
of_put_role(struct buffer *out, struct of_head head, enum of_type type,
            const struct of_role *role)
{
    size_t start;
    if (role->nicira || head.version == OF_10) {
        start = wire_start_nicira(out, head,
                                  type == OF_ROLE_REQUEST ? NICIRA_ROLE_REQUEST
                                                          : NICIRA_ROLE_REPLY);
        buffer_put_u32(out, MAX(role->role, OF_ROLE_EQUAL) - OF_ROLE_EQUAL);
    } else {
        start = wire_start(out, head, type);
        buffer_put_u32(out, role->role);
        buffer_put_zeros(out, 4);
        buffer_put_u64(out, role->generation);
    }
    wire_finish(out, start);
}

static void
get_reasons(struct cursor *in, uint32_t reasons[2], unsigned n_reasons)
{
    reasons[0] = cursor_u32(in) & low_bits(n_reasons);
    reasons[1] = cursor_u32(in) & low_bits(n_reasons);
}

/* Controllers often send all ones, so unknown reasons are dropped, not refused.
 */
struct error *
of_get_async(const struct of_message *message, struct of_async *async)
{
    struct cursor in = message->body;
    get_reasons(&in, async->packet_in, 3);
    get_reasons(&in, async->port_status, 3);
    get_reasons(&in, async->flow_removed, 4);
    return wire_check_length(&in, "an async configuration");
}

static void
put_reasons(struct buffer *out, const uint32_t reasons[2])
{
    buffer_put_u32(out, reasons[0]);
    buffer_put_u32(out, reasons[1]);
}

void
of_put_async(struct buffer *out, struct of_head head, enum of_type type,
             const struct of_async *async)
{
    size_t start = wire_start(out, head, type);
    put_reasons(out, async->packet_in);
    put_reasons(out, async->port_status);
    put_reasons(out, async->flow_removed);
    wire_finish(out, start);
}
