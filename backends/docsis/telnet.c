/* RFC 854. */
#include "backends/docsis/telnet.h"

#include <poll.h>

#include "backends/docsis/terminal.h"
#include "core/openflow/socket.h"

enum {
    OPTION_ECHO = 1,
    OPTION_NO_GO_AHEAD = 3,

    SUBOPTION_END = 240,
    SUBOPTION = 250,
    WILL = 251,
    WONT = 252,
    DO = 253,
    DONT = 254,
    ESCAPE = 255,
};

enum {
    IN_TEXT,
    AFTER_ESCAPE,
    AFTER_VERB,
    IN_SUBOPTION,
    AFTER_ESCAPE_IN_SUBOPTION,
};

/* What changes nothing gets no answer, or the two sides could go on forever. */
static void
negotiate(struct telnet *telnet, uint8_t option, struct buffer *reply)
{
    bool wanted = option == OPTION_ECHO || option == OPTION_NO_GO_AHEAD;
    bool agreed = wanted && telnet->agreed & BIT(option);
    uint8_t answer = 0;
    if (telnet->verb == DO) {
        answer = WONT;
    } else if (telnet->verb == WILL && !wanted) {
        answer = DONT;
    } else if (telnet->verb == (agreed ? WONT : WILL)) {
        telnet->agreed ^= BIT(option);
        answer = agreed ? DONT : DO;
    }
    if (answer) {
        buffer_put(reply, (uint8_t[]){ESCAPE, answer, option}, 3);
    }
}

/* Returns the next state. */
static uint8_t
decode_byte(struct telnet *telnet, uint8_t byte, struct buffer *text,
            struct buffer *reply)
{
    switch (telnet->state) {
    case IN_TEXT:
        if (byte == ESCAPE) {
            return AFTER_ESCAPE;
        }
        buffer_put_u8(text, byte);
        return IN_TEXT;
    case AFTER_ESCAPE:
        if (byte == ESCAPE) {
            buffer_put_u8(text, byte);
        } else if (byte >= WILL) {
            telnet->verb = byte;
            return AFTER_VERB;
        }
        return byte == SUBOPTION ? IN_SUBOPTION : IN_TEXT;
    case AFTER_VERB:
        negotiate(telnet, byte, reply);
        return IN_TEXT;
    case IN_SUBOPTION:
        return byte == ESCAPE ? AFTER_ESCAPE_IN_SUBOPTION : IN_SUBOPTION;
    default:
        return byte == SUBOPTION_END ? IN_TEXT : IN_SUBOPTION;
    }
}

void
telnet_decode(struct telnet *telnet, const uint8_t *data, size_t size,
              struct buffer *text, struct buffer *reply)
{
    for (size_t i = 0; i < size; i++) {
        telnet->state = decode_byte(telnet, data[i], text, reply);
    }
}

void
telnet_encode(const char *text, struct buffer *data)
{
    for (const uint8_t *byte = (const uint8_t *)text; *byte; byte++) {
        buffer_put_u8(data, *byte);
        if (*byte == ESCAPE) {
            buffer_put_u8(data, ESCAPE);
        } else if (*byte == '\r') {
            buffer_put_u8(data, '\n');
        }
    }
}

/* As a terminal. */

static struct error *
send_and_free(struct terminal *terminal, struct buffer *data)
{
    struct error *error = NULL;
    for (size_t n = 0; n < data->size && !error;) {
        n += socket_send(terminal->fd, data->data + n, data->size - n);
        error = n < data->size ? terminal_wait(terminal, POLLOUT) : NULL;
    }
    buffer_free(data);
    return error;
}

static struct error *
start(struct terminal *terminal)
{
    terminal->state = xzalloc(sizeof(struct telnet));
    return NULL;
}

static struct error *
receive_text(struct terminal *terminal, struct buffer *text)
{
    uint8_t data[4096];
    const char *end = NULL;
    size_t size = socket_receive(terminal->fd, data, sizeof data, &end);
    if (end) {
        return error_new(0, "%s", end);
    }
    struct buffer reply = {0};
    telnet_decode(terminal->state, data, size, text, &reply);
    return send_and_free(terminal, &reply);
}

static struct error *
send_text(struct terminal *terminal, const char *text)
{
    struct buffer data = {0};
    telnet_encode(text, &data);
    return send_and_free(terminal, &data);
}

static void
stop(struct terminal *terminal)
{
    free(terminal->state);
}

const struct terminal_ops telnet_terminal = {start, receive_text, send_text,
                                             stop};
