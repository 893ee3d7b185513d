/* Reading and rewriting Ethernet frames, which may be cut short or malformed.
 */
#pragma once

#include "core/base/buffer.h"
#include "core/flow/action.h"

/* The most that fits into a packet-in or packet-out beside its headers. */
#define PACKET_MAX_SIZE 65000

/* Sets 'flow' to the header fields of the frame, and the rest to zero. No IP
 * fragment has transport fields, not even the first, so that all go one way. */
void packet_parse(const uint8_t *frame, size_t size, struct flow *flow);

bool packet_is_fragment(const uint8_t *frame, size_t size);

/* A frame that is being worked on, which it owns, with its pipeline fields. */
struct packet {
    struct buffer frame;
    uint32_t in_port;
    uint64_t metadata;
    uint64_t tunnel_id;
    uint32_t queue;
    bool has_queue;

    /* The stack entry that ACTION_POP_LABEL last saw: see labels.h. */
    bool has_popped;
    uint32_t popped;
};

/* Copies the frame. */
void packet_init(struct packet *, const uint8_t *frame, size_t size,
                 uint32_t in_port);
void packet_clone(struct packet *clone, const struct packet *);
void packet_free(struct packet *);

/* All fields, those of the pipeline too. */
void packet_get_flow(const struct packet *, struct flow *);

enum rewrite_result {
    REWRITE_DONE,        /* Or there was no such header to work on. */
    REWRITE_INVALID_TTL, /* A decrement would reach zero; nothing changed. */
    REWRITE_TOO_BIG,     /* A push would pass PACKET_MAX_SIZE; likewise. */
};

/* Runs one action that is not an output, enqueue or group, keeping checksums
 * right. */
enum rewrite_result packet_rewrite(struct packet *, const struct action *);
