/* The client's side of the telnet protocol, without the socket. It lets the
 * server echo and suppress go-aheads, and refuses every other option. */
#pragma once

#include "core/base/buffer.h"

/* All zeros is a new connection. */
struct telnet {
    uint8_t state;
    uint8_t verb;
    uint8_t agreed; /* BIT(option) for each that the server has on. */
};

/* Appends the text among 'data' to 'text', and our answers to 'reply'. Commands
 * may be split across calls. */
void telnet_decode(struct telnet *, const uint8_t *data, size_t size,
                   struct buffer *text, struct buffer *reply);

/* A carriage return stands for the end of a line. */
void telnet_encode(const char *text, struct buffer *data);
