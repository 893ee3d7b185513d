/* nxp-probe OPTIONS INTERFACE...: the nxp driver on a real kernel that has no
 * such switch. The interfaces are ports 1 and up. Each line of input is one of:
 *
 *     insert TABLE ID RULE    read TABLE ID    send INTERFACE MATCH
 *     remove TABLE ID         clear TABLE      sh COMMAND
 *     open                    close            software
 *
 * "software" has filters sent without skip_sw from then on, so that the kernel
 * does their work. */
#include <dlfcn.h>
#include <err.h>
#include <libmnl/libmnl.h>
#include <linux/if_packet.h>
#include <linux/pkt_cls.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <stdio.h>
#include <unistd.h>

#include "backends/nxp/nxp.h"
#include "tests/chips/written.h"

static const char *options;
static bool in_software;
static struct hv_device device;

static void
drop_skip_sw(const struct nlmsghdr *request)
{
    struct nlattr *outer, *inner;
    mnl_attr_for_each(outer, request, sizeof(struct tcmsg))
    {
        if (mnl_attr_get_type(outer) != TCA_OPTIONS) {
            continue;
        }
        mnl_attr_for_each_nested(inner, outer)
        {
            if (mnl_attr_get_type(inner) == TCA_FLOWER_FLAGS) {
                *(uint32_t *)mnl_attr_get_payload(inner) ^=
                    TCA_CLS_FLAGS_SKIP_SW;
            }
        }
    }
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
ssize_t
sendto(int fd, const void *data, size_t size, int flags,
       __CONST_SOCKADDR_ARG to, socklen_t to_size)
{
    const struct nlmsghdr *request = data;
    if (in_software && request->nlmsg_type == RTM_NEWTFILTER) {
        drop_skip_sw(request);
    }
    __typeof__(&sendto) next = dlsym(RTLD_NEXT, "sendto");
    return next(fd, data, size, flags, to, to_size);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

static void
send_frame(const char *interface, const char *match)
{
    struct sockaddr_ll address = {.sll_family = AF_PACKET,
                                  .sll_ifindex = if_nametoindex(interface)};
    struct buffer frame = {0};
    write_frame(&frame, match);
    int fd = socket(AF_PACKET, SOCK_RAW, 0);
    if (bind(fd, (struct sockaddr *)&address, sizeof address) ||
        write(fd, frame.data, frame.size) < 0) {
        err(1, "%s", interface);
    }
    close(fd);
    buffer_free(&frame);
}

static const char *
get_option(const struct hv_host *host, const char *name)
{
    return written_option(options, name);
}

static void
write_log(const struct hv_host *host, enum hv_log_level level, const char *text)
{
    printf("log: %s\n", text);
}

static void
entry_deleted(const struct hv_host *host, const struct hv_table *table,
              uint64_t id)
{
    printf("lost: %s\n", table->name);
}

static enum hv_status
call_table(const char *verb, char *rest, struct hv_reason *reason)
{
    size_t index = strtoul(rest, &rest, 10);
    uint64_t id = strtoul(rest, &rest, 10);
    if (index >= device.n_tables) {
        errx(2, "there is no table %zu", index);
    }
    struct hv_table *table = device.tables[index];
    if (!strcmp(verb, "insert")) {
        struct written_entry written;
        return table->insert(table, write_entry(&written, id, rest + 1),
                             reason);
    }
    if (!strcmp(verb, "clear")) {
        return table->clear(table, reason);
    }
    struct hv_counts counts = {0};
    enum hv_status status = !strcmp(verb, "read")
                                ? table->read(table, &id, 1, &counts, reason)
                                : table->remove(table, id, &counts, reason);
    printf("packets: %llu\n", (unsigned long long)counts.packets);
    return status;
}

static enum hv_status
perform(const struct hv_host *host, char *line, struct hv_reason *reason)
{
    const char *verb = strsep(&line, " ");
    if (!strcmp(verb, "open")) {
        device = (struct hv_device){0};
        return nxp_driver.open(host, &device, reason);
    }
    if (!strcmp(verb, "close")) {
        nxp_driver.close(device.device);
        device.n_tables = 0;
    } else if (!strcmp(verb, "software")) {
        in_software = true;
    } else if (!line) {
        errx(2, "%s needs arguments", verb);
    } else if (!strcmp(verb, "send")) {
        const char *interface = strsep(&line, " ");
        send_frame(interface, line);
    } else if (!strcmp(verb, "sh")) {
        return system(line) ? HV_FAILED : HV_OK; /* NOLINT(cert-env33-c) */
    } else {
        return call_table(verb, line, reason);
    }
    return HV_OK;
}

int
main(int argc, char *argv[])
{
    struct hv_port ports[8];
    if (argc < 3 || argc - 2 > (int)ARRAY_SIZE(ports)) {
        errx(2, "usage: nxp-probe OPTIONS INTERFACE...");
    }
    options = argv[1];
    for (int i = 2; i < argc; i++) {
        ports[i - 2] = (struct hv_port){i - 1, argv[i]};
    }
    struct hv_host host = {.ports = ports,
                           .n_ports = argc - 2,
                           .option = get_option,
                           .log = write_log,
                           .entry_deleted = entry_deleted};

    setvbuf(stdout, NULL, _IOLBF, 0);
    char line[1024];
    while (fgets(line, sizeof line, stdin)) {
        line[strcspn(line, "\n")] = '\0';
        printf("> %s\n", line);
        struct hv_reason reason = {0};
        if (perform(&host, line, &reason) != HV_OK) {
            printf("failed: %s\n", reason.text);
        }
    }
    return 0;
}
