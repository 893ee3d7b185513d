#include <sys/socket.h>
#include <unistd.h>
#include <uv.h>

#include "tests/unit/core/openflow/loopback.h"
#include "tests/unit/support/random.h"

static struct owner owner;
static int peer;
static int64_t start;

static void
set_up(void)
{
    start = time_now();
    owner_open(&owner, "ptcp:0", (struct endpoint_options){0});
    peer = raw_greet(raw_connect(owner_port(&owner)), &owner);
}

static void
tear_down(void)
{
    owner_close(&owner);
    loop_finish();
}

/* Criterion does not count a failure in a '.fini' function. */
#define CONNECTION_TEST(NAME)                                                  \
    static void NAME(void);                                                    \
    Test(connection, NAME)                                                     \
    {                                                                          \
        set_up();                                                              \
        NAME();                                                                \
        tear_down();                                                           \
    }                                                                          \
    static void NAME(void)

static void
send_barriers(uint32_t n)
{
    struct buffer bytes = {0};
    for (uint32_t xid = 0; xid < n; xid++) {
        raw_put(&bytes, OF_13, RAW_BARRIER_REQUEST, xid, OF_HEADER_SIZE);
    }
    raw_send(peer, &bytes);
}

static void
expect_taken_in_order(size_t n)
{
    size_t i = 0;
    while (i < owner.xids.n && owner.xids.items[i] == i) {
        i++;
    }
    cr_assert_eq(i, n);
    cr_assert_eq(owner.xids.n, n);
}

/* Returns the number of messages that it took. */
static uint32_t
fill_output(size_t bytes)
{
    uint32_t n = 0;
    for (; (size_t)n * OF_MAX_SIZE < bytes; n++) {
        raw_put(connection_output(owner.connection), OF_13, RAW_ECHO_REPLY, n,
                OF_MAX_SIZE);
    }
    return n;
}

CONNECTION_TEST(frames_messages_however_they_are_cut)
{
    enum {
        N = 600
    };
    struct random random = {1};
    struct buffer all = {0};
    size_t sizes[N];
    for (uint32_t xid = 0; xid < N; xid++) {
        bool echo = random_one_in(&random, 3);
        sizes[xid] = !echo ? 0
                     : random_one_in(&random, 20)
                         ? OF_MAX_SIZE
                         : 8 + random_below(&random, 3000);
        raw_put(&all, OF_13, echo ? RAW_ECHO_REQUEST : RAW_BARRIER_REQUEST, xid,
                echo ? sizes[xid] : OF_HEADER_SIZE);
    }
    for (size_t done = 0; done < all.size;) {
        size_t size =
            1 + random_below(&random, random_one_in(&random, 4) ? 9000 : 12);
        struct buffer piece = {0};
        buffer_put(&piece, all.data + done, MIN(size, all.size - done));
        done += piece.size;
        raw_send(peer, &piece);
        loop_turn();
    }
    buffer_free(&all);

    for (uint32_t xid = 0; xid < N; xid++) {
        struct raw_message reply = raw_receive(peer);
        cr_assert(reply.xid == xid && reply.size == MAX(sizes[xid], 8) &&
                  reply.type ==
                      (sizes[xid] ? RAW_ECHO_REPLY : RAW_BARRIER_REPLY));
    }
}

CONNECTION_TEST(refuses_bad_messages_in_their_turn)
{
    struct buffer bytes = {0};
    raw_put(&bytes, OF_13, RAW_BARRIER_REQUEST, 1, 8);
    raw_put(&bytes, OF_10, RAW_ECHO_REQUEST, 2, 8);
    raw_put(&bytes, OF_13, 200, 3, 8);
    raw_put(&bytes, OF_13, RAW_BARRIER_REQUEST, 4, 9);
    raw_put(&bytes, OF_13, RAW_HELLO, 5, 8);
    raw_put(&bytes, OF_13, RAW_BARRIER_REQUEST, 6, 8);
    raw_send(peer, &bytes);

    raw_expect(peer, RAW_BARRIER_REPLY, 1);
    static const uint32_t types_and_codes[] = {0x10000, 0x10001, 0x10006};
    for (uint32_t i = 0; i < ARRAY_SIZE(types_and_codes); i++) {
        struct raw_message error = raw_receive(peer);
        cr_assert_eq(error.version, OF_13);
        cr_assert_eq(error.type, RAW_ERROR);
        cr_assert_eq(error.xid, 2 + i);
        cr_assert_eq(load_be(error.start + 8, 4), types_and_codes[i]);
        cr_assert_eq(load_be(error.start + 16, 4), 2 + i, "the quotation");
    }
    raw_expect(peer, RAW_BARRIER_REPLY, 6);
    cr_assert_eq(owner.n_offered, 2);
}

CONNECTION_TEST(closes_on_a_length_below_the_header)
{
    struct buffer bytes = {0};
    raw_put(&bytes, OF_13, RAW_BARRIER_REQUEST, 1, 8);
    raw_put(&bytes, OF_13, RAW_BARRIER_REQUEST, 2, 7);
    raw_put(&bytes, OF_13, RAW_BARRIER_REQUEST, 3, 8);
    raw_send(peer, &bytes);
    raw_expect(peer, RAW_BARRIER_REPLY, 1);
    raw_expect_end(peer);
    cr_assert_eq(owner.n_offered, 1);
    cr_assert(strstr(owner.why, "framing"));
}

CONNECTION_TEST(serves_a_peer_that_half_closes)
{
    send_barriers(3000);
    shutdown(peer, SHUT_WR);
    for (uint32_t xid = 0; xid < 3000; xid++) {
        raw_expect(peer, RAW_BARRIER_REPLY, xid);
    }
    raw_expect_end(peer);
    cr_assert_eq(owner.n_closed, 1);
}

CONNECTION_TEST(keeps_what_a_departed_peer_sent)
{
    owner.later = true;
    send_barriers(3000);
    RUN_UNTIL(owner.n_offered);
    close(peer);
    loop_settle();
    cr_assert_eq(owner.n_closed, 0);

    /* The first replies draw a reset, and the later ones fail. */
    owner.later = false;
    connection_resume(owner.connection);
    RUN_UNTIL(owner.n_closed);
    expect_taken_in_order(3000);
}

CONNECTION_TEST(can_be_closed_from_its_callback)
{
    owner.close_on_input = true;
    send_barriers(5);
    raw_expect(peer, RAW_BARRIER_REPLY, 0);
    raw_expect_end(peer);
    expect_taken_in_order(1);
    cr_assert_eq(owner.n_closed, 0);
}

CONNECTION_TEST(gives_a_busy_peer_a_share_of_each_turn)
{
    owner.later = true;
    send_barriers(8000);
    loop_settle();
    owner.later = false;
    connection_resume(owner.connection);
    cr_assert_eq(owner.xids.n, 0, "no callback from inside a call");
    while (owner.xids.n < 8000) {
        size_t before = owner.xids.n;
        /* It must not sleep on messages that it already has. */
        uv_run(uv_default_loop(),
               before + 2048 < 8000 ? UV_RUN_ONCE : UV_RUN_NOWAIT);
        cr_assert_leq(owner.xids.n - before, 32);
    }
    expect_taken_in_order(8000);
}

CONNECTION_TEST(stops_reading_while_held)
{
    owner.later = true;
    struct buffer block = {0};
    for (int i = 0; i < 8192; i++) {
        raw_put(&block, OF_13, RAW_BARRIER_REQUEST, 0, 8);
    }
    size_t sent = 0;
    for (int n_refused = 0; n_refused < 50; loop_turn()) {
        size_t offset = sent % block.size;
        ssize_t n =
            send(peer, block.data + offset, block.size - offset, MSG_DONTWAIT);
        n_refused = n > 0 ? 0 : n_refused + 1;
        sent += MAX(n, 0);
        cr_assert_lt(sent, 64 << 20);
    }
    buffer_free(&block);
    cr_assert_eq(owner.n_offered, 1);

    time_warp(60 * MS_PER_SECOND);
    loop_settle();
    cr_assert_eq(owner.n_closed, 0, "the silence is ours");
    cr_assert_not(raw_is_readable(peer));

    owner.later = false;
    connection_resume(owner.connection);
    RUN_UNTIL(owner.xids.n == sent / 8);
}

CONNECTION_TEST(answers_echoes_out_of_turn_after_a_second)
{
    owner.later = true;
    raw_send_one(peer, RAW_BARRIER_REQUEST, 1);
    raw_send_one(peer, RAW_ECHO_REQUEST, 2);
    RUN_UNTIL(owner.n_offered);
    EXPECT_AFTER(1000, start, raw_is_readable(peer));
    raw_expect(peer, RAW_ECHO_REPLY, 2);
    raw_send_one(peer, RAW_ECHO_REQUEST, 3);
    raw_expect(peer, RAW_ECHO_REPLY, 3);

    owner.later = false;
    connection_resume(owner.connection);
    raw_send_one(peer, RAW_ECHO_REQUEST, 4);
    raw_expect(peer, RAW_BARRIER_REPLY, 1);
    raw_expect(peer, RAW_ECHO_REPLY, 4);
}

CONNECTION_TEST(probes_a_silent_peer_and_then_closes)
{
    EXPECT_AFTER(5000, start, raw_is_readable(peer));
    struct raw_message probe = raw_receive(peer);
    cr_assert_eq(probe.type, RAW_ECHO_REQUEST);

    int64_t answered = time_now();
    raw_send_one(peer, RAW_ECHO_REPLY, probe.xid);
    loop_settle();
    EXPECT_AFTER(5000, answered, raw_is_readable(peer));
    cr_assert_eq(raw_receive(peer).type, RAW_ECHO_REQUEST);
    EXPECT_AFTER(15000, answered, owner.n_closed);
    raw_expect_end(peer);
    cr_assert_eq(owner.n_offered, 0);
}

CONNECTION_TEST(does_not_blame_the_peer_for_our_own_pause)
{
    EXPECT_AFTER(5000, start, raw_is_readable(peer));
    raw_send_one(peer, RAW_ECHO_REPLY, raw_receive(peer).xid);

    /* As after SIGSTOP: timers come first, and find that a minute has gone. */
    uv_default_loop()->time += 60 * MS_PER_SECOND;
    time_warp(0);
    loop_settle();
    cr_assert_eq(owner.n_closed, 0);
}

CONNECTION_TEST(reports_congestion_and_its_end)
{
    cr_assert_not(connection_is_congested(owner.connection));
    uint32_t n = fill_output(24 << 20);
    loop_settle();
    cr_assert(connection_is_congested(owner.connection));
    cr_assert_eq(owner.n_drained, 0);

    raw_send_one(peer, RAW_BARRIER_REQUEST, 7);
    RUN_UNTIL(owner.xids.n);
    for (uint32_t xid = 0; xid < n; xid++) {
        raw_expect(peer, RAW_ECHO_REPLY, xid);
    }
    raw_expect(peer, RAW_BARRIER_REPLY, 7);
    cr_assert_not(connection_is_congested(owner.connection));
    cr_assert_eq(owner.n_drained, 1);
}

CONNECTION_TEST(cuts_off_a_peer_that_asks_and_never_reads)
{
    owner.handler.max_backlog = 1 << 20;
    struct buffer echo = {0};
    raw_put(&echo, OF_13, RAW_ECHO_REQUEST, 0, OF_MAX_SIZE);
    for (size_t sent = 0; !owner.n_closed && sent < 64 << 20; loop_turn()) {
        size_t offset = sent % echo.size;
        ssize_t n = send(peer, echo.data + offset, echo.size - offset,
                         MSG_DONTWAIT | MSG_NOSIGNAL);
        sent += MAX(n, 0);
    }
    buffer_free(&echo);
    cr_assert(strstr(owner.why, "does not read"));
}

CONNECTION_TEST(cuts_off_a_held_peer_that_has_stopped_reading)
{
    owner.later = true;
    raw_send_one(peer, RAW_BARRIER_REQUEST, 1);
    fill_output(24 << 20);
    loop_settle();
    for (int seconds = 0; !owner.n_closed && seconds < 120; seconds++) {
        time_warp(MS_PER_SECOND);
        loop_turn();
    }
    cr_assert(strstr(owner.why, "stopped reading"));
    cr_assert_geq(time_now() - start, 60 * MS_PER_SECOND);
}

CONNECTION_TEST(outlives_its_endpoint)
{
    endpoint_close(owner.endpoint);
    owner.endpoint = NULL;
    raw_send_one(peer, RAW_BARRIER_REQUEST, 1);
    raw_expect(peer, RAW_BARRIER_REPLY, 1);
    cr_assert(strstr(connection_name(owner.connection), "tcp:127.0.0.1:"));
    cr_assert_not(connection_peer_is(owner.connection, "anybody"));
}
