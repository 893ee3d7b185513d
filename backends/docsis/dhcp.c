/* RFC 2131 has the message, RFC 2132 the options, RFC 3396 their splitting and
 * RFC 3046 what a relay adds. */
#include "backends/docsis/dhcp.h"

#include <strings.h>

#include "core/base/cursor.h"

#define MAGIC_COOKIE 0x63825363
#define MODEM_CLASS "docsis"

enum {
    IPV4_FIXED_SIZE = 20,
    IPV4_FRAGMENT_BITS = 0x3fff,
    UDP_HEADER_SIZE = 8,

    BOOT_REQUEST = 1,
    HARDWARE_ETHERNET = 1,
    CLIENT_FIELD_SIZE = 16,
    SERVER_FIELD_SIZE = 64,
    FILE_FIELD_SIZE = 128,

    OPTION_PAD = 0,
    OPTION_OVERLOAD = 52,
    OPTION_TYPE = 53,
    OPTION_VENDOR_CLASS = 60,
    OPTION_CLIENT_ID = 61,
    OPTION_RELAY = 82,
    OPTION_END = 255,

    OVERLOAD_FILE = 1,
    OVERLOAD_SERVER = 2,
    TYPE_DISCOVER = 1,
    TYPE_REQUEST = 3,
    RELAY_REMOTE_ID = 2,
};

/* An option, which may come in pieces. Only its start matters here. */
struct option_value {
    uint8_t start[8];
    size_t size;
};

struct options {
    struct option_value overload, type, vendor_class, client_id;
    struct cursor relay;
};

static void
append_piece(struct option_value *value, struct cursor piece)
{
    for (; piece.left; value->size++) {
        uint8_t byte = cursor_u8(&piece);
        if (value->size < sizeof value->start) {
            value->start[value->size] = byte;
        }
    }
}

static struct error *
read_options(struct cursor field, bool overloaded, struct options *options)
{
    while (field.left) {
        uint8_t code = cursor_u8(&field);
        if (code == OPTION_END) {
            break;
        }
        if (code == OPTION_PAD) {
            continue;
        }
        struct cursor piece = cursor_split(&field, cursor_u8(&field));
        if (field.overrun) {
            return error_new(0, "option %d is cut short", code);
        }

        if (code == OPTION_TYPE) {
            append_piece(&options->type, piece);
        } else if (code == OPTION_VENDOR_CLASS) {
            append_piece(&options->vendor_class, piece);
        } else if (code == OPTION_CLIENT_ID) {
            append_piece(&options->client_id, piece);
        } else if (code == OPTION_OVERLOAD && !overloaded) {
            append_piece(&options->overload, piece);
        } else if (code == OPTION_RELAY && !overloaded) {
            /* A relay puts its own last here. Any other is the client's. */
            options->relay = piece;
        }
    }
    return NULL;
}

static struct error *
read_all_options(struct cursor main, struct cursor file, struct cursor server,
                 struct options *options)
{
    RETURN_IF_ERROR(read_options(main, false, options));
    uint8_t overload = options->overload.start[0];
    if (options->overload.size > 1 ||
        overload > (OVERLOAD_FILE | OVERLOAD_SERVER)) {
        return error_new(0, "option %d has no meaning", OPTION_OVERLOAD);
    }
    if (overload & OVERLOAD_FILE) {
        RETURN_IF_ERROR(read_options(file, true, options));
    }
    if (overload & OVERLOAD_SERVER) {
        RETURN_IF_ERROR(read_options(server, true, options));
    }
    return options->type.size == 1 ? NULL
                                   : error_new(0, "it has no message type");
}

/* A CMTS names, as the remote id, the modem that a request came through. */
static struct error *
find_modem(struct cursor relay, const uint8_t **modem)
{
    while (relay.left) {
        uint8_t code = cursor_u8(&relay);
        struct cursor value = cursor_split(&relay, cursor_u8(&relay));
        if (relay.overrun) {
            return error_new(0, "relay suboption %d is cut short", code);
        }
        if (code == RELAY_REMOTE_ID && value.left == ETH_ADDRESS_SIZE) {
            *modem = value.data;
        }
    }
    return NULL;
}

/* Where the CMTS is silent, there is only the client's own word. */
static bool
claims_to_be_modem(const struct options *options, const uint8_t *client)
{
    const struct option_value *id = &options->client_id;
    bool names_another = id->size == 1 + ETH_ADDRESS_SIZE &&
                         id->start[0] == HARDWARE_ETHERNET &&
                         memcmp(id->start + 1, client, ETH_ADDRESS_SIZE) != 0;
    return !names_another &&
           !strncasecmp((const char *)options->vendor_class.start, MODEM_CLASS,
                        strlen(MODEM_CLASS));
}

static struct error *
read_message(struct cursor message, const uint8_t *sender,
             struct dhcp_request *request)
{
    uint8_t operation = cursor_u8(&message);
    uint8_t hardware = cursor_u8(&message);
    uint8_t address_size = cursor_u8(&message);
    cursor_skip(&message, 21); /* From "hops" to "siaddr". */
    request->relayed = cursor_u32(&message) != 0;
    cursor_copy(&message, request->client, ETH_ADDRESS_SIZE);
    cursor_skip(&message, CLIENT_FIELD_SIZE - ETH_ADDRESS_SIZE);
    struct cursor server = cursor_split(&message, SERVER_FIELD_SIZE);
    struct cursor file = cursor_split(&message, FILE_FIELD_SIZE);
    if (cursor_u32(&message) != MAGIC_COOKIE || operation != BOOT_REQUEST) {
        return error_new(0, "it is not a DHCP request");
    }
    const uint8_t *client = request->client;
    if (hardware != HARDWARE_ETHERNET || address_size != ETH_ADDRESS_SIZE ||
        client[0] & 1 || !load_be(client, ETH_ADDRESS_SIZE)) {
        return error_new(0, "its client has no Ethernet address");
    }

    struct options options = {0};
    const uint8_t *modem = NULL;
    RETURN_IF_ERROR(read_all_options(message, file, server, &options));
    RETURN_IF_ERROR(find_modem(options.relay, &modem));

    uint8_t type = options.type.start[0];
    request->joining = type == TYPE_DISCOVER || type == TYPE_REQUEST;
    request->from_modem = modem ? !memcmp(modem, client, ETH_ADDRESS_SIZE)
                                : claims_to_be_modem(&options, client);
    if (!request->relayed && memcmp(sender, client, ETH_ADDRESS_SIZE) != 0) {
        request->from_modem = false;
    }
    return NULL;
}

/* Moves from an IPv4 header to the payload of its UDP datagram. */
static struct error *
open_datagram(struct cursor *cursor)
{
    struct cursor header = *cursor;
    uint8_t first = cursor_u8(&header);
    size_t header_size = (size_t)(first & 0xf) * 4;
    cursor_skip(&header, 1);
    struct cursor packet = cursor_split(cursor, cursor_u16(&header));
    cursor_skip(&header, 2);
    bool fragment = cursor_u16(&header) & IPV4_FRAGMENT_BITS;
    cursor_skip(&header, 1);
    if (first >> 4 != 4 || header_size < IPV4_FIXED_SIZE || fragment ||
        cursor_u8(&header) != IP_PROTO_UDP) {
        return error_new(0, "it is not a whole UDP datagram");
    }

    cursor_skip(&packet, header_size + 2);
    uint16_t port = cursor_u16(&packet);
    size_t size = cursor_u16(&packet);
    cursor_skip(&packet, 2);
    if (packet.overrun || size < UDP_HEADER_SIZE ||
        size - UDP_HEADER_SIZE > packet.left) {
        return error_new(0, "it is cut short");
    }
    *cursor = cursor_split(&packet, size - UDP_HEADER_SIZE);
    return port == DHCP_SERVER_PORT
               ? NULL
               : error_new(0, "it is not for a DHCP server");
}

struct error *
dhcp_parse(const uint8_t *frame, size_t size, struct dhcp_request *request)
{
    struct cursor cursor = cursor_over(frame, size);
    cursor_skip(&cursor, ETH_ADDRESS_SIZE);
    const uint8_t *sender = cursor_take(&cursor, ETH_ADDRESS_SIZE);
    if (cursor_u16(&cursor) != ETH_TYPE_IPV4) {
        return error_new(0, "it is not untagged IPv4");
    }
    RETURN_IF_ERROR(open_datagram(&cursor));
    return read_message(cursor, sender, request);
}
