/* Runs endpoints on loopback, against each other or against plain sockets. */
#pragma once

#include <criterion/criterion.h>

#include "core/base/timer.h"
#include "core/base/vector.h"
#include "core/openflow/connection.h"

/* Types on the wire, in OpenFlow 1.3. */
enum {
    RAW_HELLO = 0,
    RAW_ERROR = 1,
    RAW_ECHO_REQUEST = 2,
    RAW_ECHO_REPLY = 3,
    RAW_BARRIER_REQUEST = 20,
    RAW_BARRIER_REPLY = 21,
};

/* Owns an endpoint and its latest connection, and answers barriers. */
struct owner {
    struct endpoint *endpoint;
    struct connection *connection;
    struct connection_handler handler;
    VECTOR(struct connection *) earlier; /* Kept open, and not listened to. */

    bool later;          /* Answer MESSAGE_LATER. */
    bool close_on_input; /* Close the connection from inside the callback. */
    bool close_on_connect;

    VECTOR(uint32_t) xids; /* Of the messages that it took. */
    size_t n_offered;
    size_t n_connected;
    size_t n_closed;
    size_t n_drained;
    char why[200];
};

/* Opens and enables the endpoint. 'options' gives what is not the default. */
void owner_open(struct owner *, const char *text,
                struct endpoint_options options);
void owner_dial(struct owner *, const char *scheme_and_host, uint16_t port,
                struct endpoint_options options);
uint16_t owner_port(const struct owner *);
void owner_close(struct owner *);

/* Runs one turn of the loop, and fails the test if it has gone on too long. */
void loop_turn(void);

/* Enough turns for all that is under way on loopback to have its effects. */
void loop_settle(void);

/* Checks that nothing is left on the loop. */
void loop_finish(void);

#define RUN_UNTIL(CONDITION)                                                   \
    while (!(CONDITION)) {                                                     \
        loop_turn();                                                           \
    }

/* Moves the clock on until 'CONDITION' holds, which must be after 'MS'. Real
 * time counts for "not before" and not for "not after", so load is harmless. */
#define WARP_STEP 20
#define EXPECT_AFTER(MS, SINCE, CONDITION)                                     \
    do {                                                                       \
        int64_t since_ = (SINCE);                                              \
        for (int64_t warped_ = 0; warped_ <= (MS) && !(CONDITION);             \
             warped_ += WARP_STEP) {                                           \
            time_warp(WARP_STEP);                                              \
            loop_turn();                                                       \
        }                                                                      \
        loop_settle();                                                         \
        cr_assert(CONDITION);                                                  \
        cr_assert_geq(time_now() - since_, (MS));                              \
    } while (0)

/* A peer on a plain socket. Whatever waits also runs the loop. */

struct raw_message {
    uint8_t version;
    uint8_t type;
    uint32_t xid;
    size_t size;
    uint8_t start[128]; /* With the header. */
};

void raw_put(struct buffer *, uint8_t version, uint8_t type, uint32_t xid,
             size_t size);

int raw_listen(uint16_t *port);
int raw_accept(int listener);
int raw_connect(uint16_t port);
bool raw_is_readable(int fd);

/* Empties the buffer. */
void raw_send(int fd, struct buffer *);
void raw_send_one(int fd, uint8_t type, uint32_t xid);
struct raw_message raw_receive(int fd);
void raw_expect(int fd, uint8_t type, uint32_t xid);
void raw_expect_end(int fd);

/* Exchanges hellos for OpenFlow 1.3, and waits for the owner to notice. */
int raw_greet(int fd, struct owner *);
