#include <netinet/in.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/unit/core/openflow/loopback.h"

static const struct endpoint_options plain;

static void
finish(struct owner *owner)
{
    owner_close(owner);
    loop_finish();
}

Test(endpoint, says_hello_first_with_a_bitmap)
{
    struct owner owner;
    owner_open(&owner, "ptcp:0", plain);
    struct raw_message hello = raw_receive(raw_connect(owner_port(&owner)));
    cr_assert_eq(hello.version, OF_13);
    cr_assert_eq(hello.size, 16);
    cr_assert_eq(load_be(hello.start + 8, 8), 0x000100080000001a);
    finish(&owner);
}

Test(endpoint, keeps_messages_right_behind_the_hello)
{
    struct owner owner;
    owner_open(&owner, "ptcp:0", plain);
    int fd = raw_connect(owner_port(&owner));
    struct buffer bytes = {0};
    raw_put(&bytes, 6, RAW_HELLO, 0, 8);
    raw_put(&bytes, OF_13, RAW_BARRIER_REQUEST, 9, 8);
    raw_put(&bytes, OF_13, RAW_BARRIER_REQUEST, 10, 8);
    raw_send(fd, &bytes);
    close(fd);
    RUN_UNTIL(owner.n_closed);
    cr_assert_eq(owner.xids.n, 2);
    finish(&owner);
}

Test(endpoint, refuses_a_bad_hello_with_an_error)
{
    static const struct {
        uint8_t version, type, size, answer_version;
    } cases[] = {
        {OF_10, RAW_HELLO, 8, OF_12},
        {2, RAW_HELLO, 8, OF_12},
        {OF_13, RAW_HELLO, 4, OF_13},
        {'G', 'E', 200, OF_13},
    };
    struct owner owner;
    owner_open(&owner, "ptcp:0",
               (struct endpoint_options){.versions = BIT(OF_12) | BIT(OF_13)});
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        int fd = raw_connect(owner_port(&owner));
        struct buffer bytes = {0};
        raw_put(&bytes, cases[i].version, cases[i].type, 5, cases[i].size);
        raw_send(fd, &bytes);
        cr_assert_eq(raw_receive(fd).type, RAW_HELLO);
        struct raw_message error = raw_receive(fd);
        cr_assert_eq(error.type, RAW_ERROR);
        cr_assert_eq(error.version, cases[i].answer_version);
        cr_assert_eq(error.xid, 5);
        cr_assert_eq(load_be(error.start + 8, 4), 0);
        raw_expect_end(fd);
    }
    cr_assert_eq(owner.n_connected, 0);
    finish(&owner);
}

Test(endpoint, limits_the_time_for_a_hello)
{
    int64_t start = time_now();
    struct owner owner;
    owner_open(&owner, "ptcp:0", plain);
    int fd = raw_connect(owner_port(&owner));
    raw_receive(fd);
    EXPECT_AFTER(10000, start, raw_is_readable(fd));
    raw_expect_end(fd);
    finish(&owner);
}

Test(endpoint, leaves_peers_waiting_while_disabled_or_full)
{
    struct owner owner;
    owner_open(&owner, "ptcp:0",
               (struct endpoint_options){.max_connections = 1});
    endpoint_enable(owner.endpoint, false);
    int first = raw_connect(owner_port(&owner));
    int second = raw_connect(owner_port(&owner));
    loop_settle();
    cr_assert_not(raw_is_readable(first));

    endpoint_enable(owner.endpoint, true);
    raw_greet(first, &owner);
    time_warp(500);
    loop_settle();
    cr_assert_not(raw_is_readable(second));
    close(first);
    raw_greet(second, &owner);
    finish(&owner);
}

Test(endpoint, does_not_let_silent_peers_keep_others_out)
{
    int64_t start = time_now();
    struct owner owner;
    owner_open(&owner, "ptcp:0", plain);
    int silent[128];
    for (size_t i = 0; i < ARRAY_SIZE(silent); i++) {
        silent[i] = raw_connect(owner_port(&owner));
        raw_receive(silent[i]);
    }
    int fd = raw_connect(owner_port(&owner));
    loop_settle();
    time_warp(300);
    EXPECT_AFTER(2000, start, raw_is_readable(fd));
    raw_greet(fd, &owner);
    raw_expect_end(silent[0]);
    finish(&owner);
}

Test(endpoint, survives_running_out_of_descriptors)
{
    struct owner owner;
    owner_open(&owner, "ptcp:0", plain);
    loop_settle();
    int fd = raw_connect(owner_port(&owner));

    int lowest_free = dup(fd);
    close(lowest_free);
    struct rlimit usual;
    cr_assert_not(getrlimit(RLIMIT_NOFILE, &usual));
    struct rlimit none = {lowest_free, usual.rlim_max};
    cr_assert_not(setrlimit(RLIMIT_NOFILE, &none));
    loop_settle();
    bool served = raw_is_readable(fd);
    cr_assert_not(setrlimit(RLIMIT_NOFILE, &usual));
    cr_assert_not(served);

    raw_greet(fd, &owner);
    finish(&owner);
}

Test(endpoint, reports_an_address_in_use)
{
    struct address address;
    cr_assert_null(address_parse("ptcp:0", &address));
    int taken = raw_listen(&address.port);
    struct endpoint *endpoint;
    struct error *error = endpoint_open(
        &(struct endpoint_options){.address = &address, .versions = BIT(OF_13)},
        &endpoint);
    cr_assert(error && strstr(error->reason, "already in use"));
    error_free(error);
    close(taken);
    loop_finish();
}

Test(endpoint, backs_off_only_for_failures)
{
    uint16_t port;
    int listener = raw_listen(&port);
    struct owner owner;
    owner_dial(&owner, "tcp:127.0.0.1", port, plain);

    static const int delays[] = {100,  200,  400,  800, 1600,
                                 3200, 6400, 8000, 8000};
    for (size_t i = 0; i < ARRAY_SIZE(delays); i++) {
        int fd = raw_accept(listener);
        int64_t failed = time_now();
        close(fd);
        loop_settle();
        EXPECT_AFTER(delays[i], failed, raw_is_readable(listener));
    }
    for (size_t i = 0; i < 4; i++) {
        int fd = raw_greet(raw_accept(listener), &owner);
        int64_t left = time_now();
        close(fd);
        RUN_UNTIL(owner.n_closed > i);
        EXPECT_AFTER(100, left, raw_is_readable(listener));
    }
    finish(&owner);
}

Test(endpoint, dials_only_while_enabled_and_unconnected)
{
    uint16_t port;
    int listener = raw_listen(&port);
    struct owner owner;
    owner_dial(&owner, "tcp:127.0.0.1", port, plain);
    int fd = raw_greet(raw_accept(listener), &owner);
    endpoint_enable(owner.endpoint, false);
    endpoint_enable(owner.endpoint, true);
    time_warp(1000);
    loop_settle();
    cr_assert_not(raw_is_readable(listener));

    endpoint_enable(owner.endpoint, false);
    close(fd);
    RUN_UNTIL(owner.n_closed);
    time_warp(20000);
    loop_settle();
    cr_assert_not(raw_is_readable(listener));

    endpoint_enable(owner.endpoint, true);
    raw_greet(raw_accept(listener), &owner);
    finish(&owner);
}

static void
expect_to_meet(const char *listen, const char *dial, const char *name)
{
    struct owner server;
    struct owner client;
    owner_open(&server, listen, plain);
    owner_dial(&client, dial, owner_port(&server),
               (struct endpoint_options){.versions = BIT(OF_10) | BIT(OF_12)});
    RUN_UNTIL(server.connection && client.connection);
    cr_assert_eq(connection_version(server.connection), OF_12);
    cr_assert_eq(connection_version(client.connection), OF_12);
    cr_assert(strstr(connection_name(server.connection), name));
    owner_close(&client);
    finish(&server);
}

Test(endpoint, resolves_names)
{
    expect_to_meet("ptcp:0:localhost", "tcp:localhost", "tcp:127.0.0.1:");
}

Test(endpoint, speaks_ipv6)
{
    int fd = socket(AF_INET6, SOCK_STREAM, 0);
    struct sockaddr_in6 any = {.sin6_family = AF_INET6,
                               .sin6_addr = IN6ADDR_LOOPBACK_INIT};
    if (bind(fd, (struct sockaddr *)&any, sizeof any)) {
        cr_skip_test("no IPv6 on loopback");
    }
    close(fd);
    expect_to_meet("ptcp:0:[::1]", "tcp:[::1]", "tcp:[::1]:");
}

Test(endpoint, can_be_closed_at_any_stage)
{
    uint16_t port;
    int listener = raw_listen(&port);
    struct owner owner;
    for (int n_turns = 0; n_turns < 12; n_turns++) {
        owner_dial(&owner, n_turns % 2 ? "tcp:localhost" : "tcp:127.0.0.1",
                   port, plain);
        for (int i = 0; i < n_turns / 2; i++) {
            loop_turn();
        }
        owner_close(&owner);
    }
    close(listener);

    owner_open(&owner, "ptcp:0", plain);
    owner.close_on_connect = true;
    raw_expect_end(raw_greet(raw_connect(owner_port(&owner)), &owner));
    finish(&owner);
}
