/* OpenFlow connections on loopback, and the loop that serves them. */
#pragma once

#include "core/base/list.h"
#include "tools/benchmarks/load/load.h"

/* Lives in its owner, who sets 'received'. That gets each whole message but for
 * hellos and echoes. */
struct peer {
    void (*received)(struct peer *, const uint8_t *message, size_t size);

    int fd;
    struct buffer input;
    struct buffer output;
    size_t n_sent;
    struct list node; /* Listed while it has output. */
};

/* Each queues a hello. The second takes a socket that peers_listen() gave. */
void peer_dial(struct peer *, uint16_t port);
void peer_adopt(struct peer *, int fd);
void peer_close(struct peer *);

/* The buffer to append to, which is sent at the end of the turn. */
struct buffer *peer_output(struct peer *);

void peers_init(void);
void peers_listen(uint16_t port, void (*accepted)(int fd));

/* Sends what is queued, waits a moment for input, and handles it. */
void peers_turn(void);

/* Serves the peers until standard input is readable. */
void peers_await_command(void);
