#include "core/openflow/message.h"

#include "core/openflow/mpls_codec.h"

#define MULTIPART_MORE 1

/* A body has 'size' bytes, and then any multiple of 'step' if that is not 0. */
struct shape {
    bool exists;
    uint8_t step;
    uint16_t size;
};

/* clang-format off */
#define NO {false, 0, 0}
#define IS(SIZE) {true, 0, SIZE}
#define FROM(SIZE) {true, 1, SIZE}
#define LIST(SIZE, STEP) {true, STEP, SIZE}

static const struct {
    const char *name;
    struct shape shapes[3];
} types[OF_N_TYPES] = {
    /*                         1.0           1.2           1.3 */
    {"hello",                 {FROM(0),      FROM(0),      FROM(0)}},
    {"error",                 {FROM(0),      FROM(0),      FROM(0)}},
    {"echo request",          {FROM(0),      FROM(0),      FROM(0)}},
    {"echo reply",            {FROM(0),      FROM(0),      FROM(0)}},
    {"features request",      {IS(0),        IS(0),        IS(0)}},
    {"features reply",        {LIST(24, 48), LIST(24, 64), FROM(24)}},
    {"get-config request",    {IS(0),        IS(0),        IS(0)}},
    {"get-config reply",      {IS(4),        IS(4),        IS(4)}},
    {"set-config",            {IS(4),        IS(4),        IS(4)}},
    {"packet-in",             {FROM(10),     FROM(18),     FROM(26)}},
    {"flow-removed",          {IS(80),       LIST(48, 8),  LIST(48, 8)}},
    {"port-status",           {IS(56),       IS(72),       IS(72)}},
    {"packet-out",            {FROM(8),      FROM(16),     FROM(16)}},
    {"flow-mod",              {LIST(64, 8),  LIST(48, 8),  LIST(48, 8)}},
    {"group-mod",             {NO,           LIST(8, 8),   LIST(8, 8)}},
    {"port-mod",              {IS(24),       IS(32),       IS(32)}},
    {"table-mod",             {NO,           IS(8),        IS(8)}},
    {"multipart request",     {FROM(4),      FROM(8),      FROM(8)}},
    {"multipart reply",       {FROM(4),      FROM(8),      FROM(8)}},
    {"barrier request",       {IS(0),        IS(0),        IS(0)}},
    {"barrier reply",         {IS(0),        IS(0),        IS(0)}},
    {"queue-config request",  {IS(4),        IS(8),        IS(8)}},
    {"queue-config reply",    {FROM(8),      FROM(8),      FROM(8)}},
    {"role request",          {NO,           IS(16),       IS(16)}},
    {"role reply",            {NO,           IS(16),       IS(16)}},
    {"get-async request",     {NO,           NO,           IS(0)}},
    {"get-async reply",       {NO,           NO,           IS(24)}},
    {"set-async",             {NO,           NO,           IS(24)}},
    {"meter-mod",             {NO,           NO,           LIST(8, 8)}},
};

/* A part's number on the wire is its place here. */
static const struct {
    struct shape requests[3];
    struct shape replies[3];
} parts[OF_N_PARTS] = {
    [OF_PART_DESCRIPTION] =    {{IS(0),        IS(0),        IS(0)},
                                {IS(1056),     IS(1056),     IS(1056)}},
    [OF_PART_FLOWS] =          {{IS(44),       LIST(40, 8),  LIST(40, 8)},
                                {FROM(0),      FROM(0),      FROM(0)}},
    [OF_PART_AGGREGATE] =      {{IS(44),       LIST(40, 8),  LIST(40, 8)},
                                {IS(24),       IS(24),       IS(24)}},
    [OF_PART_TABLES] =         {{IS(0),        IS(0),        IS(0)},
                                {LIST(0, 64),  LIST(0, 128), LIST(0, 24)}},
    [OF_PART_PORT_COUNTERS] =  {{IS(8),        IS(8),        IS(8)},
                                {LIST(0, 104), LIST(0, 104), LIST(0, 112)}},
    [OF_PART_QUEUES] =         {{IS(8),        IS(8),        IS(8)},
                                {LIST(0, 32),  LIST(0, 32),  LIST(0, 40)}},
    [OF_PART_GROUP_COUNTERS] = {{NO,           IS(8),        IS(8)},
                                {NO,           FROM(0),      FROM(0)}},
    [OF_PART_GROUPS] =         {{NO,           IS(0),        IS(0)},
                                {NO,           FROM(0),      FROM(0)}},
    [OF_PART_GROUP_FEATURES] = {{NO,           IS(0),        IS(0)},
                                {NO,           IS(40),       IS(40)}},
    [OF_PART_METER_COUNTERS] = {{NO,           NO,           IS(8)},
                                {NO,           NO,           FROM(0)}},
    [OF_PART_METERS] =         {{NO,           NO,           IS(8)},
                                {NO,           NO,           FROM(0)}},
    [OF_PART_METER_FEATURES] = {{NO,           NO,           IS(0)},
                                {NO,           NO,           IS(16)}},
    [OF_PART_TABLE_FEATURES] = {{NO,           NO,           FROM(0)},
                                {NO,           NO,           FROM(0)}},
    [OF_PART_PORTS] =          {{NO,           NO,           IS(0)},
                                {NO,           NO,           LIST(0, 64)}},
};

static const struct shape nicira_role = IS(4);
/* clang-format on */

/* The types that follow the flow-mod in 1.0. */
#define WIRE_TYPE_FLOW_MOD 14
static const uint8_t last_types_10[] = {
    OF_PORT_MOD,           OF_MULTIPART_REQUEST, OF_MULTIPART_REPLY,
    OF_BARRIER_REQUEST,    OF_BARRIER_REPLY,     OF_QUEUE_CONFIG_REQUEST,
    OF_QUEUE_CONFIG_REPLY,
};

const char *
of_version_name(enum of_version version)
{
    return version == OF_10 ? "1.0" : version == OF_12 ? "1.2" : "1.3";
}

const char *
of_type_name(enum of_type type)
{
    return type < OF_N_TYPES ? types[type].name : "nonstandard request";
}

static int
column(enum of_version version)
{
    return version == OF_10 ? 0 : version == OF_12 ? 1 : 2;
}

/* 'enum of_type' has 1.3's order, but for the vendor message. */
static enum of_type
type_from_wire(enum of_version version, unsigned number)
{
    if (version == OF_10 && number > WIRE_TYPE_FLOW_MOD) {
        size_t i = number - WIRE_TYPE_FLOW_MOD - 1;
        return i < ARRAY_SIZE(last_types_10) ? last_types_10[i] : OF_N_TYPES;
    }
    unsigned type = number - (number > WIRE_TYPE_VENDOR);
    return type < OF_N_TYPES && types[type].shapes[column(version)].exists
               ? type
               : OF_N_TYPES;
}

static uint8_t
type_to_wire(enum of_version version, enum of_type type)
{
    assert(types[type].shapes[column(version)].exists);
    if (version == OF_10 && type > OF_FLOW_MOD) {
        const uint8_t *last = memchr(last_types_10, type, sizeof last_types_10);
        return WIRE_TYPE_FLOW_MOD + 1 + (last - last_types_10);
    }
    return type + (type >= WIRE_TYPE_VENDOR);
}

static struct error *
check_shape(const struct of_message *message, struct shape shape)
{
    size_t size = message->body.left;
    if (size == shape.size || (size > shape.size && shape.step &&
                               !((size - shape.size) % shape.step))) {
        return NULL;
    }
    return error_new(E_REQUEST_BAD_LEN, "a %s cannot have %zu bytes",
                     of_type_name(message->type), message->size);
}

/* Reads the vendor and subtype, of which we know only Nicira's. */
static struct error *
get_nicira_subtype(struct cursor *in, uint32_t *subtype)
{
    uint32_t vendor = cursor_u32(in);
    if (!in->overrun && vendor != NICIRA_VENDOR) {
        return error_new(E_REQUEST_BAD_EXPERIMENTER, "unknown vendor %#x",
                         vendor);
    }
    *subtype = cursor_u32(in);
    return wire_check_length(in, "a vendor message");
}

static struct error *
open_vendor(struct of_message *message)
{
    uint32_t subtype = 0;
    RETURN_IF_ERROR(get_nicira_subtype(&message->body, &subtype));
    if (subtype != NICIRA_ROLE_REQUEST && subtype != NICIRA_ROLE_REPLY) {
        return error_new(E_REQUEST_BAD_EXP_TYPE, "unknown Nicira message %u",
                         subtype);
    }
    message->type =
        subtype == NICIRA_ROLE_REQUEST ? OF_ROLE_REQUEST : OF_ROLE_REPLY;
    return check_shape(message, nicira_role);
}

static struct error *
open_multipart(struct of_message *message)
{
    enum of_version version = message->head.version;
    unsigned part = cursor_u16(&message->body);
    message->more = cursor_u16(&message->body) & MULTIPART_MORE;
    cursor_skip(&message->body, version == OF_10 ? 0 : 4);

    if (part == WIRE_EXPERIMENTER) {
        struct cursor vendor = message->body;
        if (message->type == OF_MULTIPART_REQUEST &&
            cursor_u32(&vendor) == HALVISOR_VENDOR) {
            message->type = OF_N_TYPES; /* It is for an extension to read. */
        }
        uint32_t subtype = 0;
        RETURN_IF_ERROR(get_nicira_subtype(&message->body, &subtype));
        return error_new(E_REQUEST_BAD_EXP_TYPE, "unknown Nicira statistics %u",
                         subtype);
    }
    if (part >= OF_N_PARTS || !parts[part].requests[column(version)].exists) {
        return error_new(E_REQUEST_BAD_MULTIPART,
                         "OpenFlow %s has no multipart type %u",
                         of_version_name(version), part);
    }
    message->part = part;
    const struct shape *shapes = message->type == OF_MULTIPART_REQUEST
                                     ? parts[part].requests
                                     : parts[part].replies;
    return check_shape(message, shapes[column(version)]);
}

struct error *
of_open(struct of_message *message, enum of_version version,
        const uint8_t *data, size_t size)
{
    struct cursor in = cursor_over(data, size);
    uint8_t wire_version = cursor_u8(&in);
    uint8_t number = cursor_u8(&in);
    size_t length = cursor_u16(&in);
    uint32_t xid = cursor_u32(&in);
    *message = (struct of_message){
        .head = {version, xid},
        .type = type_from_wire(version, number),
        .data = data,
        .size = size,
        .body = in,
    };
    if (number == WIRE_TYPE_ERROR) {
        return NULL;
    }
    if (in.overrun || length != size) {
        return error_new(E_REQUEST_BAD_LEN,
                         "a message of %zu bytes claims to have %zu", size,
                         length);
    }
    if (wire_version != version && message->type != OF_HELLO) {
        return error_new(E_REQUEST_BAD_VERSION,
                         "version %#x on a connection that speaks OpenFlow %s",
                         wire_version, of_version_name(version));
    }
    if (number == WIRE_TYPE_VENDOR) {
        message->type = OF_N_TYPES;
        return open_vendor(message);
    }
    if (message->type == OF_N_TYPES) {
        return error_new(E_REQUEST_BAD_TYPE,
                         "OpenFlow %s has no message type %u",
                         of_version_name(version), number);
    }
    RETURN_IF_ERROR(
        check_shape(message, types[message->type].shapes[column(version)]));
    bool multipart = message->type == OF_MULTIPART_REQUEST ||
                     message->type == OF_MULTIPART_REPLY;
    return multipart ? open_multipart(message) : NULL;
}

static size_t
put_header(struct buffer *out, struct of_head head, uint8_t number)
{
    size_t start = out->size;
    buffer_put_u64(out, (uint64_t)head.version << 56 | (uint64_t)number << 48 |
                            head.xid);
    return start;
}

size_t
wire_start(struct buffer *out, struct of_head head, enum of_type type)
{
    return put_header(out, head, type_to_wire(head.version, type));
}

size_t
wire_start_nicira(struct buffer *out, struct of_head head, uint32_t subtype)
{
    size_t start = put_header(out, head, WIRE_TYPE_VENDOR);
    buffer_put_u32(out, NICIRA_VENDOR);
    buffer_put_u32(out, subtype);
    return start;
}

static size_t
start_multipart(struct buffer *out, struct of_head head, enum of_type type,
                enum of_part part)
{
    if (part >= OF_PART_LABELLED_FLOWS) {
        /* The MPLS extension's other statistics follow that one. */
        return mpls_start_stats(out, head, part - OF_PART_LABELLED_FLOWS);
    }
    size_t start = wire_start(out, head, type);
    buffer_put_u16(out, part);
    buffer_put_zeros(out, head.version == OF_10 ? 2 : 6);
    return start;
}

size_t
wire_start_request(struct buffer *out, struct of_head head, enum of_part part)
{
    return start_multipart(out, head, OF_MULTIPART_REQUEST, part);
}

void
of_put_empty(struct buffer *out, struct of_head head, enum of_type type)
{
    wire_finish(out, wire_start(out, head, type));
}

void
of_put_empty_request(struct buffer *out, struct of_head head, enum of_part part)
{
    wire_finish(out, wire_start_request(out, head, part));
}

void
of_reply_start(struct of_reply *reply, struct buffer *out, struct of_head head,
               enum of_part part)
{
    *reply = (struct of_reply){
        .out = out,
        .head = head,
        .part = part,
        .start = start_multipart(out, head, OF_MULTIPART_REPLY, part),
    };
}

void
of_reply_finish(struct of_reply *reply, bool more)
{
    store_be(reply->out->data + reply->start + OF_HEADER_SIZE + 2, 2,
             more ? MULTIPART_MORE : 0);
    wire_finish(reply->out, reply->start);
}

void
wire_end_entry(struct of_reply *reply, size_t entry)
{
    struct buffer *out = reply->out;
    if (out->size - reply->start > OF_MAX_SIZE) {
        size_t size = out->size - entry;
        void *copy = xmemdup(out->data + entry, size);
        out->size = entry;
        of_reply_finish(reply, true);
        of_reply_start(reply, out, reply->head, reply->part);
        buffer_put(out, copy, size);
        free(copy);
    }
}
