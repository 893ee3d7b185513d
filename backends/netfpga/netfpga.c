#include "backends/netfpga/netfpga.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "backends/netfpga/macs.h"
#include "backends/netfpga/tables.h"

#define SIGNATURE 0x0400000
#define VERSION 0x0400014
#define PROJECT 0x040001c

#define WATCH_MS 1000

struct netfpga {
    struct nf_setup setup;
    const char *names[NF_PORTS];
    struct nf_macs macs;
    struct nf_tables *card;
    struct hv_table *tables[NF_N_TABLES];

    /* The agent reads port counters only when it is asked to, and the card may
     * be reset at any time. So a thread of ours looks after both. */
    pthread_t watcher;
    int stop_fd; /* Negative while there is no such thread. */
};

/* The kernel's driver names the ports of all cards nf2c0, nf2c1 and so on. */
static enum hv_status
find_ports(struct netfpga *netfpga, const struct hv_host *host,
           struct hv_reason *reason)
{
    unsigned long card = 0;
    for (size_t i = 0; i < host->n_ports; i++) {
        const char *name = host->ports[i].name;
        const char *digits = strncmp(name, "nf2c", 4) ? "" : name + 4;
        size_t n_digits = strspn(digits, "0123456789");
        if (!n_digits || n_digits > 3 || digits[n_digits]) {
            return kit_refuse(reason, HV_FAILED,
                              "%s is not a NetFPGA's interface, such as nf2c0",
                              name);
        }
        unsigned long number = strtoul(digits, NULL, 10);
        if ((i && number / NF_PORTS != card) ||
            netfpga->names[number % NF_PORTS]) {
            return kit_refuse(reason, HV_FAILED,
                              "%s is not another port of the card that has %s",
                              name, host->ports[0].name);
        }
        card = number / NF_PORTS;
        netfpga->names[number % NF_PORTS] = name;
        netfpga->setup.numbers[number % NF_PORTS] = host->ports[i].number;
    }
    return host->n_ports ? HV_OK
                         : kit_refuse(reason, HV_FAILED, "it has no ports");
}

/* Other designs have other registers, and version 0.9 has another key. The byte
 * order of the project's name is not documented. */
static enum hv_status
check_design(struct nf_bus bus, struct hv_reason *reason)
{
    static const uint32_t signature[] = {0x5e461ffe, 0x439725c9, 0x279a22a1,
                                         0x855f6c53};
    static const char project[sizeof signature] = "openflow_switch";
    bool known = true;
    for (size_t i = 0; i < ARRAY_SIZE(signature) && known; i++) {
        uint32_t expected = load_be(project + 4 * i, 4);
        uint32_t text = nf_read(&bus, PROJECT + 4 * i);
        known = nf_read(&bus, SIGNATURE + 4 * i) == signature[i] &&
                (text == expected || text == __builtin_bswap32(expected));
    }
    uint32_t version = nf_read(&bus, VERSION) >> 8 & 0xffff;
    RETURN_UNLESS_OK(nf_bus_status(&bus, reason));
    if (!known || version != 0x0100) {
        return kit_refuse(reason, HV_FAILED,
                          "%s: the card's design is not openflow_switch 1.0",
                          bus.interface);
    }
    return HV_OK;
}

static void *
watch(void *device)
{
    struct netfpga *netfpga = device;
    struct pollfd stop = {.fd = netfpga->stop_fd, .events = POLLIN};
    while (poll(&stop, 1, WATCH_MS) <= 0) {
        nf_tables_watch(netfpga->card);
        for (int i = 0; i < NF_PORTS; i++) {
            struct hv_port_counts counts;
            struct hv_reason reason = {0};
            nf_mac_count(&netfpga->macs, i, &counts, &reason);
        }
    }
    return NULL;
}

static enum hv_status
system_failure(int error, const char *task, struct hv_reason *reason)
{
    char space[64];
    return kit_refuse(reason, HV_FAILED, "cannot %s: %s", task,
                      strerror_r(error, space, sizeof space));
}

static enum hv_status
start_watcher(struct netfpga *netfpga, struct hv_reason *reason)
{
    netfpga->stop_fd = eventfd(0, EFD_CLOEXEC);
    if (netfpga->stop_fd < 0) {
        return system_failure(errno, "make an eventfd", reason);
    }
    int error = pthread_create(&netfpga->watcher, NULL, watch, netfpga);
    if (error) {
        close(netfpga->stop_fd);
        netfpga->stop_fd = -1;
        return system_failure(error, "start a thread", reason);
    }
    return HV_OK;
}

static enum hv_status
start(struct netfpga *netfpga, const struct hv_host *host,
      struct hv_reason *reason)
{
    struct nf_setup *setup = &netfpga->setup;
    RETURN_UNLESS_OK(kit_option_flag(host, "assume_no_fragments",
                                     &setup->assume_no_fragments, reason));
    RETURN_UNLESS_OK(kit_option_flag(host, "assume_udp_checksums",
                                     &setup->assume_udp_checksums, reason));
    RETURN_UNLESS_OK(find_ports(netfpga, host, reason));

    struct nf_bus *bus = &netfpga->macs.bus;
    snprintf(bus->interface, sizeof bus->interface, "%s", host->ports[0].name);
    bus->fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (bus->fd < 0) {
        return system_failure(errno, "open a socket", reason);
    }
    RETURN_UNLESS_OK(check_design(*bus, reason));

    netfpga->card = nf_tables_new(host, setup, bus, netfpga->tables, reason);
    if (!netfpga->card) {
        return HV_FAILED;
    }
    for (int i = 0; i < NF_PORTS; i++) {
        if (setup->numbers[i]) {
            RETURN_UNLESS_OK(nf_mac_start(&netfpga->macs, i, reason));
        }
    }
    return start_watcher(netfpga, reason);
}

/* The agent reads the port's state from its interface, so that follows suit. */
static enum hv_status
port_enable(void *device, uint32_t number, bool enabled,
            struct hv_reason *reason)
{
    struct netfpga *netfpga = device;
    int index = nf_find_port(&netfpga->setup, number);
    if (index < 0) {
        return kit_refuse(reason, HV_FAILED, "there is no port %u", number);
    }
    struct ifreq request = {0};
    snprintf(request.ifr_name, IF_NAMESIZE, "%s", netfpga->names[index]);
    if (ioctl(netfpga->macs.bus.fd, SIOCGIFFLAGS, &request)) {
        return system_failure(errno, "read the interface's flags", reason);
    }
    request.ifr_flags = (request.ifr_flags & ~IFF_UP) | (enabled ? IFF_UP : 0);
    if (ioctl(netfpga->macs.bus.fd, SIOCSIFFLAGS, &request)) {
        return system_failure(errno, "set the interface's flags", reason);
    }
    return nf_mac_enable(&netfpga->macs, index, enabled, reason);
}

static enum hv_status
port_read(void *device, uint32_t number, struct hv_port_counts *counts,
          struct hv_reason *reason)
{
    struct netfpga *netfpga = device;
    int index = nf_find_port(&netfpga->setup, number);
    if (index < 0) {
        return kit_refuse(reason, HV_FAILED, "there is no port %u", number);
    }
    return nf_mac_count(&netfpga->macs, index, counts, reason);
}

static void
netfpga_close(void *device)
{
    struct netfpga *netfpga = device;
    if (netfpga->stop_fd >= 0) {
        eventfd_write(netfpga->stop_fd, 1);
        pthread_join(netfpga->watcher, NULL);
        close(netfpga->stop_fd);
    }
    nf_tables_free(netfpga->card);
    if (netfpga->macs.bus.fd >= 0) {
        close(netfpga->macs.bus.fd);
    }
    pthread_mutex_destroy(&netfpga->macs.mutex);
    free(netfpga);
}

static enum hv_status
netfpga_open(const struct hv_host *host, struct hv_device *device,
             struct hv_reason *reason)
{
    static const struct hv_port_driver ports = {.enable = port_enable,
                                                .read = port_read};
    struct netfpga *netfpga = xzalloc(sizeof *netfpga);
    netfpga->stop_fd = netfpga->macs.bus.fd = -1;
    pthread_mutex_init(&netfpga->macs.mutex, NULL);
    if (start(netfpga, host, reason) != HV_OK) {
        netfpga_close(netfpga);
        return HV_FAILED;
    }
    device->device = netfpga;
    device->ports = &ports;
    device->tables = netfpga->tables;
    device->n_tables = NF_N_TABLES;
    return HV_OK;
}

const struct hv_driver netfpga_driver = {
    .api_major = HV_API_MAJOR,
    .api_minor = HV_API_MINOR,
    .name = "netfpga",
    .options = (const char *const[]){"assume_no_fragments",
                                     "assume_udp_checksums", NULL},
    .open = netfpga_open,
    .close = netfpga_close,
};
