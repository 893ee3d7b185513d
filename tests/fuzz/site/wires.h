/* Streams, listeners and diallers in memory, in place of the product's. A port
 * number is all that counts of an address, and no socket is ever opened. */
#pragma once

#include "core/openflow/stream.h"

/* NULL unless an endpoint listens there and is enabled. The caller reads and
 * writes the stream, and closes it. */
struct stream *wires_connect(uint16_t port);

/* Tells each stream's user what it waits for. Returns false if there was none
 * to tell. */
bool wires_poll(void);

/* These are for the connections that a dialler has made. */

void wires_stall(bool stalled);
void wires_cut(void);

/* As if the listener's end had sent these bytes. */
void wires_inject(const void *data, size_t size);

/* Flips 'bits' in the byte that a dialler reads after 'n' others. */
void wires_garble(size_t n, uint8_t bits);
