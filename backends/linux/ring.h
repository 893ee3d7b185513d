/* A packet socket on one interface, with a memory-mapped ring each way.
 *
 * Opening and freeing wait for the kernel, and are for a worker thread. The
 * other calls never block. */
#pragma once

#include "backends/linux/finish.h"
#include "core/base/error.h"
#include "core/flow/packet.h"

struct ring;

/* Keeps the interface promiscuous while it is open. */
struct error *ring_open(int ifindex, unsigned mtu, struct ring **) MUST_USE;

/* Accepts NULL. */
void ring_free(struct ring *);

int ring_descriptor(const struct ring *);

/* Whether it is still on that interface, and has room for its frames. A worker
 * may ask while the loop uses the ring. */
bool ring_suits(const struct ring *, int ifindex, unsigned mtu);

/* Passes on the frames that wait, up to about 'budget' of them. */
void ring_receive(struct ring *, size_t budget, frame_function *take,
                  void *context);

/* Queues a frame for ring_flush(), or counts it as dropped. A short one is
 * padded, as a network card would and a veth does not. */
void ring_send(struct ring *, const struct packet *, unsigned mtu);
void ring_flush(struct ring *);

/* After the descriptor has reported an error: the interface went down. */
void ring_clear_error(struct ring *);

/* Adds the frames lost each way since the last call. */
void ring_count_drops(struct ring *, uint64_t *received, uint64_t *sent);
