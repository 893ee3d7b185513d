/* The pieces that the codec's files build messages from. Nothing outside the
 * codec includes this. */
#pragma once

#include "core/openflow/group_messages.h"

#define WIRE_TYPE_ERROR 1
#define WIRE_TYPE_VENDOR 4
#define WIRE_EXPERIMENTER 0xffff /* As the type of an action, band, ... */

#define NICIRA_VENDOR 0x2320
#define NICIRA_ROLE_REQUEST 10
#define NICIRA_ROLE_REPLY 11

/* Our own, which is a locally administered identifier and so nobody's OUI. */
#define HALVISOR_VENDOR 0x024856

#define WIRE_PORT_MAX_10 0xff00

/* The most that one entry of a multipart reply can take, from 1.2. */
#define WIRE_MAX_ENTRY_SIZE (OF_MAX_SIZE - 16)

/* These write the headers, and return the message's offset for wire_finish().
 * In 1.0 the only way to write a role is as a vendor message. */
size_t wire_start(struct buffer *, struct of_head, enum of_type);
size_t wire_start_request(struct buffer *, struct of_head, enum of_part);
size_t wire_start_nicira(struct buffer *, struct of_head, uint32_t subtype);

/* Writes, at offset 'at', the 16-bit length of all from offset 'start' on. */
static inline void
wire_set_length(struct buffer *out, size_t at, size_t start)
{
    store_be(out->data + at, 2, out->size - start);
}

static inline void
wire_finish(struct buffer *out, size_t start)
{
    assert(out->size - start <= OF_MAX_SIZE);
    wire_set_length(out, start + 2, start);
}

/* Keeps what was appended since offset 'item' only if the message at 'start'
 * has room for it. Returns whether it did. */
static inline bool
wire_keep_if_fits(struct buffer *out, size_t start, size_t item)
{
    bool fits = out->size - start <= OF_MAX_SIZE;
    if (!fits) {
        out->size = item;
    }
    return fits;
}

/* Pads all from offset 'start' on to a multiple of 8 bytes. */
static inline void
wire_pad(struct buffer *out, size_t start)
{
    size_t padding = (start - out->size) % 8;
    buffer_put_u64(out, 0);
    out->size -= 8 - padding;
}

/* To be called after appending each entry of a reply, with the entry's offset.
 * Moves the entry to a new message if it overfills the last. */
void wire_end_entry(struct of_reply *, size_t entry);

/* Consumes an item that has its own 16-bit length at 'offset', and returns a
 * cursor over all of it. Both cursors overrun if it is under 'min_size' or
 * passes the end. */
static inline struct cursor
wire_split_item(struct cursor *in, size_t offset, size_t min_size)
{
    struct cursor header = *in;
    cursor_skip(&header, offset);
    size_t size = cursor_u16(&header);
    return cursor_split(in, size < min_size ? SIZE_MAX : size);
}

/* Starts an item that opens with a 16-bit type and length, and returns its
 * offset. The caller sets the length. */
static inline size_t
wire_start_item(struct buffer *out, uint16_t type)
{
    buffer_put_u32(out, (uint32_t)type << 16);
    return out->size - 4;
}

/* Anyone may have put an entry on a device, so its reader goes on where that of
 * a request would stop. If 'foreign' is not NULL, an error is freed and sets
 * it; otherwise it is returned. */
static inline MUST_USE struct error *
wire_tolerate(struct error *error, bool *foreign)
{
    if (error && foreign) {
        *foreign = true;
        error_free(error);
        return NULL;
    }
    return error;
}

/* E_REQUEST_BAD_LEN if the cursor, which was over 'what', has overrun. */
struct error *wire_check_length(const struct cursor *, const char *what)
    MUST_USE;

static inline uint32_t
wire_widen_port(uint16_t port)
{
    return port > WIRE_PORT_MAX_10 ? port | UINT32_C(0xffff0000) : port;
}

static inline bool
wire_port_fits(enum of_version version, uint32_t port)
{
    return version != OF_10 || wire_widen_port(port) == port;
}

/* A port number takes 2 bytes in 1.0 and 4 later. One that does not fit is
 * written as PORT_ANY, so that it is never taken for another. */
static inline uint32_t
wire_get_port(struct cursor *in, enum of_version version)
{
    return version == OF_10 ? wire_widen_port(cursor_u16(in)) : cursor_u32(in);
}

static inline void
wire_put_port(struct buffer *out, enum of_version version, uint32_t port)
{
    if (version == OF_10) {
        buffer_put_u16(out, wire_port_fits(OF_10, port) ? port : UINT16_MAX);
    } else {
        buffer_put_u32(out, port);
    }
}

/* Seconds and nanoseconds, as an age in ms. All ones is unknown, or -1. */
int64_t wire_get_age(struct cursor *);
void wire_put_age(struct buffer *, int64_t age);

struct of_count wire_get_count(struct cursor *);
void wire_put_count(struct buffer *, struct of_count);

/* A string in a field of 'size' bytes. Both always terminate it, and fill the
 * rest with zeros. */
void wire_get_string(struct cursor *, char *string, size_t size);
void wire_put_string(struct buffer *, const char *string, size_t size);
