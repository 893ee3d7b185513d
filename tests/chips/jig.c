#include "tests/chips/jig.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <pthread.h>
#include <stdio.h>

#include "tests/unit/support/require.h"
#include "tools/simulators/chips/interpose.h"
#include "tools/simulators/chips/seville.h"

#define FIRST_IFINDEX 0x70000001

struct jig jig;

static pthread_mutex_t mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static pthread_t test_thread;
static const char *open_options;
static unsigned spared, failed;

void
jig_lock(void)
{
    pthread_mutex_lock(&mutex);
}

void
jig_unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

/* The system calls. Only the test's own are counted, watched or made to fail,
 * so that a driver's thread does not change what a test sees. */

void
jig_fail(unsigned n_spared, unsigned n_failed)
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
    jig.n_calls++;
    if (spared) {
        spared--;
        return false;
    }
    return failed && failed--;
}

static void
note_change(void)
{
    if (pthread_equal(pthread_self(), test_thread) && jig.after_change) {
        jig.after_change();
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
    for (unsigned i = 0; i < JIG_PORTS; i++) {
        if (request->nlmsg_type == RTM_GETLINK &&
            !strcmp(name, jig.chip->ports[i].name)) {
            uint32_t space[SEVILLE_REPLY_SIZE / 4];
            struct nlmsghdr *reply = seville_reply(space, request, RTM_NEWLINK);
            struct ifinfomsg *link =
                mnl_nlmsg_put_extra_header(reply, sizeof *link);
            link->ifi_index = jig.chip->ports[i].ifindex;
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
    } else if (!jig.chip->netlink(jig.chip, request, &out)) {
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
    jig_lock();
    REQUIRE(writing ? jig.chip->write(jig.chip, address, *value)
                    : jig.chip->read(jig.chip, address, value),
            "a stray access to the register at %#x", address);
    if (writing) {
        note_change();
    }
    jig_unlock();
    return 0;
}

bool
interposed_is_imaginary(const char *interface)
{
    return true;
}

/* The chip. */

static void
emit(struct chip *chip, enum chip_side side, unsigned port,
     const uint8_t *frame, size_t size)
{
    __typeof__(*jig.outcome.copies) *copy =
        &jig.outcome.copies[jig.outcome.n++];
    assert(size <= sizeof copy->frame);
    copy->side = side;
    copy->port = port + 1;
    copy->size = size;
    memcpy(copy->frame, frame, size);
}

const char *
jig_inject(enum chip_side side, uint32_t port, const uint8_t *frame,
           size_t size)
{
    jig.outcome.n = 0;
    jig_lock();
    jig.chip->receive(jig.chip, side, port - 1, frame, size);
    jig_unlock();

    static char path[64];
    size_t length = 0;
    *path = '\0';
    for (size_t i = 0; i < jig.outcome.n; i++) {
        length += snprintf(path + length, sizeof path - length, "%s%s%u",
                           i ? " " : "",
                           jig.outcome.copies[i].side == CHIP_HOST ? "cpu" : "",
                           jig.outcome.copies[i].port);
    }
    return path;
}

const char *
jig_resend(uint32_t port)
{
    return jig_inject(CHIP_WIRE, port, jig.frame.data, jig.frame.size);
}

const char *
jig_send(uint32_t port, const char *match)
{
    write_frame(&jig.frame, match);
    return jig_resend(port);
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
    /* Criterion fails the run for a message of its own in a tear-down. */
    fprintf(stderr, "driver: %s\n", text);
}

static void
entry_deleted(const struct hv_host *host, const struct hv_table *table,
              uint64_t id)
{
    jig.n_losses++;
}

void
jig_set_up(struct chip *chip, const char *prefix)
{
    test_thread = pthread_self();
    jig.chip = chip;
    chip->emit = emit;
    chip->n_ports = JIG_PORTS;
    for (unsigned i = 0; i < JIG_PORTS; i++) {
        snprintf(chip->ports[i].name, IF_NAMESIZE, "%s%u", prefix, i);
        chip->ports[i].ifindex = FIRST_IFINDEX + i;
        jig.ports[i] = (struct hv_port){i + 1, chip->ports[i].name};
    }
    jig.host = (struct hv_host){.ports = jig.ports,
                                .n_ports = JIG_PORTS,
                                .option = get_option,
                                .log = write_log,
                                .entry_deleted = entry_deleted};
}

void
jig_tear_down(void)
{
    jig.after_change = NULL;
    jig_close();
    jig.chip->destroy(jig.chip);
    buffer_free(&jig.frame);
}

static struct hv_reason *
new_reason(void)
{
    return memset(&jig.reason, 0, sizeof jig.reason);
}

enum hv_status
jig_try_open(const struct hv_driver *driver, const char *options)
{
    open_options = options;
    jig.device = (struct hv_device){0};
    enum hv_status status = driver->open(&jig.host, &jig.device, new_reason());
    jig.driver = status == HV_OK ? driver : NULL;
    return status;
}

#define REQUIRE_OK(CALL) REQUIRE((CALL) == HV_OK, "%s", jig.reason.text)

void
jig_open(const struct hv_driver *driver, const char *options)
{
    REQUIRE_OK(jig_try_open(driver, options));
}

void
jig_close(void)
{
    if (jig.driver) {
        jig.driver->close(jig.device.device);
        jig.driver = NULL;
    }
}

/* The tables. */

enum hv_status
jig_check(size_t index, const char *rule, uint32_t *slots)
{
    struct written_entry written;
    struct hv_table *table = jig.device.tables[index];
    return table->check(table, write_entry(&written, 1, rule), slots,
                        new_reason());
}

void
jig_refuses(size_t table, const char *rule, enum hv_status status,
            const char *words)
{
    uint32_t slots;
    cr_expect_eq(jig_check(table, rule, &slots), status, "%s: %s", rule,
                 jig.reason.text);
    cr_expect(strstr(jig.reason.text, words), "%s: %s", rule, jig.reason.text);
}

enum hv_status
jig_try_insert(size_t index, uint64_t id, const char *rule)
{
    uint32_t slots;
    REQUIRE(jig_check(index, rule, &slots) == HV_OK, "%s: %s", rule,
            jig.reason.text);
    struct written_entry written;
    struct hv_table *table = jig.device.tables[index];
    return table->insert(table, write_entry(&written, id, rule), new_reason());
}

void
jig_insert(size_t table, uint64_t id, const char *format, ...)
{
    char rule[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(rule, sizeof rule, format, arguments);
    va_end(arguments);
    REQUIRE_OK(jig_try_insert(table, id, rule));
}

struct hv_counts
jig_read(size_t index, uint64_t id)
{
    struct hv_table *table = jig.device.tables[index];
    struct hv_counts counts;
    REQUIRE_OK(table->read(table, &id, 1, &counts, new_reason()));
    return counts;
}

struct hv_counts
jig_remove(size_t index, uint64_t id)
{
    struct hv_table *table = jig.device.tables[index];
    struct hv_counts counts;
    REQUIRE_OK(table->remove(table, id, &counts, new_reason()));
    return counts;
}
