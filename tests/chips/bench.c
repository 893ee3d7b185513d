#include "tests/chips/bench.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <pthread.h>
#include <stdio.h>

#include "tests/unit/support/require.h"
#include "tools/simulators/chips/interpose.h"
#include "tools/simulators/chips/seville.h"

#define FIRST_IFINDEX 0x70000001

struct bench bench;

static pthread_mutex_t mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static pthread_t test_thread;
static const char *open_options;
static unsigned spared, failed;

void
bench_lock(void)
{
    pthread_mutex_lock(&mutex);
}

void
bench_unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

/* The system calls. Only the test's own are counted, watched or made to fail,
 * so that a driver's thread does not change what a test sees. */

void
bench_fail(unsigned n_spared, unsigned n_failed)
{
    spared = n_spared;
    failed = n_failed;
}

static bool
call_fails(void)
{
    if (!pthread_equal(pthread_self(), test_thread)) {
        return false;
    }
    bench.n_calls++;
    if (spared) {
        spared--;
        return false;
    }
    return failed && failed--;
}

static void
note_change(void)
{
    if (pthread_equal(pthread_self(), test_thread) && bench.after_change) {
        bench.after_change();
    }
}

static void
put_error(const struct nlmsghdr *request, int error, struct buffer *replies)
{
    uint32_t space[SEVILLE_REPLY_SIZE / 4];
    struct nlmsghdr *reply = seville_reply(space, request, NLMSG_ERROR);
    struct nlmsgerr *body = mnl_nlmsg_put_extra_header(reply, sizeof *body);
    body->error = -error;
    buffer_put(replies, reply, reply->nlmsg_len);
}

/* The chip's interfaces are not in the kernel, so this answers for it. */
static void
find_link(const struct nlmsghdr *request, struct buffer *replies)
{
    const char *name = mnl_attr_get_str(
        mnl_nlmsg_get_payload_offset(request, sizeof(struct ifinfomsg)));
    for (unsigned i = 0; i < BENCH_PORTS; i++) {
        if (request->nlmsg_type == RTM_GETLINK &&
            !strcmp(name, bench.chip->ports[i].name)) {
            uint32_t space[SEVILLE_REPLY_SIZE / 4];
            struct nlmsghdr *reply = seville_reply(space, request, RTM_NEWLINK);
            struct ifinfomsg *link =
                mnl_nlmsg_put_extra_header(reply, sizeof *link);
            link->ifi_index = bench.chip->ports[i].ifindex;
            buffer_put(replies, reply, reply->nlmsg_len);
            put_error(request, 0, replies);
            return;
        }
    }
    put_error(request, ENODEV, replies);
}

long
interposed_netlink(const struct nlmsghdr *request,
                   uint8_t replies[INTERPOSED_MAX_REPLY])
{
    struct buffer out = {0};
    if (call_fails()) {
        put_error(request, ENOMEM, &out);
    } else if (!bench.chip->netlink(bench.chip, request, &out)) {
        find_link(request, &out);
    }
    note_change();

    long size = out.size;
    REQUIRE(size && size <= INTERPOSED_MAX_REPLY, "%ld bytes of replies", size);
    memcpy(replies, out.data, size);
    buffer_free(&out);
    return size;
}

int
interposed_register(const char *interface, bool writing, uint32_t address,
                    uint32_t *value)
{
    if (call_fails()) {
        return EIO;
    }
    bench_lock();
    REQUIRE(writing ? bench.chip->write(bench.chip, address, *value)
                    : bench.chip->read(bench.chip, address, value),
            "a stray access to the register at %#x", address);
    if (writing) {
        note_change();
    }
    bench_unlock();
    return 0;
}

/* The chip. */

static void
emit(struct chip *chip, enum chip_side side, unsigned port,
     const uint8_t *frame, size_t size)
{
    __typeof__(*bench.outcome.copies) *copy =
        &bench.outcome.copies[bench.outcome.n++];
    assert(size <= sizeof copy->frame);
    copy->side = side;
    copy->port = port + 1;
    copy->size = size;
    memcpy(copy->frame, frame, size);
}

const char *
bench_inject(enum chip_side side, uint32_t port, const uint8_t *frame,
             size_t size)
{
    bench.outcome.n = 0;
    bench_lock();
    bench.chip->receive(bench.chip, side, port - 1, frame, size);
    bench_unlock();

    static char path[64];
    size_t length = 0;
    *path = '\0';
    for (size_t i = 0; i < bench.outcome.n; i++) {
        length += snprintf(
            path + length, sizeof path - length, "%s%s%u", i ? " " : "",
            bench.outcome.copies[i].side == CHIP_HOST ? "cpu" : "",
            bench.outcome.copies[i].port);
    }
    return path;
}

const char *
bench_resend(uint32_t port)
{
    return bench_inject(CHIP_WIRE, port, bench.frame.data, bench.frame.size);
}

const char *
bench_send(uint32_t port, const char *match)
{
    write_frame(&bench.frame, match);
    return bench_resend(port);
}

/* The host. */

static const char *
get_option(const struct hv_host *host, const char *name)
{
    return written_option(open_options, name);
}

static void
write_log(const struct hv_host *host, enum hv_log_level level, const char *text)
{
    cr_log_warn("%s", text);
}

static void
entry_deleted(const struct hv_host *host, const struct hv_table *table,
              uint64_t id)
{
    bench.n_losses++;
}

void
bench_set_up(struct chip *chip, const char *prefix)
{
    test_thread = pthread_self();
    bench.chip = chip;
    chip->emit = emit;
    chip->n_ports = BENCH_PORTS;
    for (unsigned i = 0; i < BENCH_PORTS; i++) {
        snprintf(chip->ports[i].name, IF_NAMESIZE, "%s%u", prefix, i);
        chip->ports[i].ifindex = FIRST_IFINDEX + i;
        bench.ports[i] = (struct hv_port){i + 1, chip->ports[i].name};
    }
    bench.host = (struct hv_host){.ports = bench.ports,
                                  .n_ports = BENCH_PORTS,
                                  .option = get_option,
                                  .log = write_log,
                                  .entry_deleted = entry_deleted};
}

void
bench_tear_down(void)
{
    bench.after_change = NULL;
    bench_close();
    bench.chip->destroy(bench.chip);
    buffer_free(&bench.frame);
}

static struct hv_reason *
new_reason(void)
{
    return memset(&bench.reason, 0, sizeof bench.reason);
}

enum hv_status
bench_try_open(const struct hv_driver *driver, const char *options)
{
    open_options = options;
    bench.device = (struct hv_device){0};
    enum hv_status status =
        driver->open(&bench.host, &bench.device, new_reason());
    bench.driver = status == HV_OK ? driver : NULL;
    return status;
}

#define REQUIRE_OK(CALL) REQUIRE((CALL) == HV_OK, "%s", bench.reason.text)

void
bench_open(const struct hv_driver *driver, const char *options)
{
    REQUIRE_OK(bench_try_open(driver, options));
}

void
bench_close(void)
{
    if (bench.driver) {
        bench.driver->close(bench.device.device);
        bench.driver = NULL;
    }
}

/* The tables. */

enum hv_status
bench_check(size_t index, const char *rule, uint32_t *slots)
{
    struct written_entry written;
    struct hv_table *table = bench.device.tables[index];
    return table->check(table, write_entry(&written, 1, rule), slots,
                        new_reason());
}

void
bench_refuses(size_t table, const char *rule, enum hv_status status,
              const char *words)
{
    uint32_t slots;
    cr_expect_eq(bench_check(table, rule, &slots), status, "%s: %s", rule,
                 bench.reason.text);
    cr_expect(strstr(bench.reason.text, words), "%s: %s", rule,
              bench.reason.text);
}

enum hv_status
bench_try_insert(size_t index, uint64_t id, const char *rule)
{
    uint32_t slots;
    REQUIRE(bench_check(index, rule, &slots) == HV_OK, "%s: %s", rule,
            bench.reason.text);
    struct written_entry written;
    struct hv_table *table = bench.device.tables[index];
    return table->insert(table, write_entry(&written, id, rule), new_reason());
}

void
bench_insert(size_t table, uint64_t id, const char *format, ...)
{
    char rule[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(rule, sizeof rule, format, arguments);
    va_end(arguments);
    REQUIRE_OK(bench_try_insert(table, id, rule));
}

struct hv_counts
bench_read(size_t index, uint64_t id)
{
    struct hv_table *table = bench.device.tables[index];
    struct hv_counts counts;
    REQUIRE_OK(table->read(table, &id, 1, &counts, new_reason()));
    return counts;
}

struct hv_counts
bench_remove(size_t index, uint64_t id)
{
    struct hv_table *table = bench.device.tables[index];
    struct hv_counts counts;
    REQUIRE_OK(table->remove(table, id, &counts, new_reason()));
    return counts;
}
