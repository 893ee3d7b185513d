#include "core/openflow/handshake.h"

#include "core/openflow/session_messages.h"

#define TIME_LIMIT (10 * MS_PER_SECOND)

/* The same in every version. */
#define WIRE_TYPE_HELLO 0

struct header {
    uint8_t version;
    uint8_t type;
    uint16_t length;
    uint32_t xid;
};

static struct header
peer_header(const struct handshake *handshake)
{
    struct cursor cursor =
        cursor_over(handshake->theirs.data, handshake->theirs.size);
    struct header header;
    header.version = cursor_u8(&cursor);
    header.type = cursor_u8(&cursor);
    header.length = cursor_u16(&cursor);
    header.xid = cursor_u32(&cursor);
    return header;
}

/* Returns whether all is sent. */
static bool
send_ours(struct handshake *handshake)
{
    const struct buffer *ours = &handshake->ours;
    if (handshake->n_sent < ours->size) {
        handshake->n_sent +=
            stream_write(handshake->stream, ours->data + handshake->n_sent,
                         ours->size - handshake->n_sent);
    }
    return handshake->n_sent == ours->size;
}

/* Returns whether the first 'size' bytes from the peer are in. */
static bool
receive_theirs(struct handshake *handshake, size_t size)
{
    struct buffer *theirs = &handshake->theirs;
    if (theirs->size < size) {
        size_t missing = size - theirs->size;
        buffer_reserve(theirs, missing);
        theirs->size += stream_read(handshake->stream,
                                    theirs->data + theirs->size, missing);
    }
    return theirs->size >= size;
}

/* Tells the peer why, in the version that it is likeliest to understand. */
static void
refuse(struct handshake *handshake, struct error *error)
{
    struct header header = peer_header(handshake);
    unsigned older =
        handshake->versions & low_bits(MIN(header.version, OF_13) + 1);
    struct of_head head = {
        .version = older ? 31 - __builtin_clz(older)
                         : __builtin_ctz(handshake->versions),
        .xid = header.xid,
    };
    of_put_error(&handshake->ours, head, E_HELLO_INCOMPATIBLE,
                 (const uint8_t *)error->reason, strlen(error->reason));
    send_ours(handshake);
    handshake->finished(handshake, error->reason);
    error_free(error);
}

/* Returns whether the handshake is over, and may thus be gone. */
static bool
take_hello(struct handshake *handshake)
{
    if (!receive_theirs(handshake, OF_HEADER_SIZE)) {
        return false;
    }
    struct header header = peer_header(handshake);
    if (header.type != WIRE_TYPE_HELLO || header.length < OF_HEADER_SIZE) {
        refuse(handshake, error_new(0, "the first message is not an OpenFlow "
                                       "hello"));
        return true;
    }
    if (!receive_theirs(handshake, header.length)) {
        return false;
    }

    struct error *error =
        of_negotiate(handshake->theirs.data, header.length, handshake->versions,
                     &handshake->version);
    if (error) {
        refuse(handshake, error);
    } else {
        handshake->finished(handshake, NULL);
    }
    return true;
}

static void
on_ready(void *user, bool readable, bool writable)
{
    struct handshake *handshake = user;
    bool sent = send_ours(handshake);
    if (sent && take_hello(handshake)) {
        return;
    }
    if (stream_end(handshake->stream)) {
        handshake->finished(handshake, stream_end(handshake->stream));
    } else {
        stream_wait(handshake->stream, sent, !sent);
    }
}

static void
on_time_limit(struct timer *timer)
{
    struct handshake *handshake = CONTAINER_OF(timer, struct handshake, timer);
    handshake->finished(handshake, handshake->n_sent
                                       ? "no hello in time"
                                       : "no TLS handshake in time");
}

void
handshake_start(struct handshake *handshake)
{
    of_put_hello(&handshake->ours, handshake->versions);
    stream_set_user(handshake->stream, on_ready, handshake);
    stream_wait(handshake->stream, false, true);
    timer_start(&handshake->timer, TIME_LIMIT, on_time_limit);
}

void
handshake_destroy(struct handshake *handshake)
{
    timer_stop(&handshake->timer);
    buffer_free(&handshake->ours);
    buffer_free(&handshake->theirs);
}
