/* A port driver for tests/system/test_agent_drivers.py, which builds it as a
 * vendor would. Its device is the test itself, behind a Unix socket.
 *
 * A message is a letter, a port and the rest: 'f' and a frame either way, 'u'
 * or 'd' for a link that comes up or goes down, and 'l' and a line to log.
 * Opening waits for a first message, and fails with the text of an 'e'. */
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "include/halvisor/driver.h"

#ifndef MAJOR
#define MAJOR HV_API_MAJOR
#endif
#ifndef MINOR
#define MINOR HV_API_MINOR
#endif

#define N_PORTS 8
#define MESSAGE_SIZE 2048
#define STUBBORN_PORT 3 /* It cannot be turned off. */

struct device {
    const struct hv_host *host;
    int socket;
    pthread_t reader;
    atomic_bool link_down[N_PORTS];
    bool disabled[N_PORTS];
    uint64_t n_sent[N_PORTS];
};

static void *
read_messages(void *device_)
{
    struct device *device = device_;
    const struct hv_host *host = device->host;
    uint8_t message[MESSAGE_SIZE + 1];
    for (ssize_t n; (n = recv(device->socket, message, MESSAGE_SIZE, 0)) > 1;) {
        uint32_t port = message[1] % N_PORTS;
        message[n] = '\0';
        if (message[0] == 'f') {
            host->packet_in(host, port, message + 2, n - 2);
        } else if (message[0] == 'l') {
            host->log(host, HV_LOG_WARNING, (char *)message + 2);
        } else {
            device->link_down[port] = message[0] == 'd';
            host->port_changed(host, port);
        }
    }
    return NULL;
}

static enum hv_status
send_frame(void *device_, uint32_t port, const uint8_t *frame, size_t size)
{
    struct device *device = device_;
    struct iovec parts[] = {{(uint8_t[]){'f', port}, 2}, {(void *)frame, size}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2};
    if (sendmsg(device->socket, &message, MSG_DONTWAIT) < 0) {
        return HV_FAILED;
    }
    device->n_sent[port % N_PORTS]++;
    return HV_OK;
}

static enum hv_status
get_state(void *device_, uint32_t port, struct hv_port_state *state,
          struct hv_reason *reason)
{
    const struct device *device = device_;
    *state = (struct hv_port_state){{2, 0, 0, 0, 0, port},
                                    !device->disabled[port % N_PORTS],
                                    !device->link_down[port % N_PORTS],
                                    1000000};
    return HV_OK;
}

static enum hv_status
enable(void *device_, uint32_t port, bool enabled, struct hv_reason *reason)
{
    if (port == STUBBORN_PORT) {
        return HV_FAILED;
    }
    ((struct device *)device_)->disabled[port % N_PORTS] = !enabled;
    return HV_OK;
}

static enum hv_status
read_counts(void *device_, uint32_t port, struct hv_port_counts *counts,
            struct hv_reason *reason)
{
    memset(counts, 0xff, sizeof *counts);
    counts->tx_packets = ((struct device *)device_)->n_sent[port % N_PORTS];
    return HV_OK;
}

static enum hv_status
open_device(const struct hv_host *host, struct hv_device *result,
            struct hv_reason *reason)
{
    static const struct hv_port_driver ports = {send_frame, get_state, enable,
                                                read_counts};
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s",
             host->option(host, "socket"));

    char greeting[sizeof reason->text] = "";
    int peer = socket(AF_UNIX, SOCK_SEQPACKET, 0);
    if (peer < 0 || connect(peer, (void *)&address, sizeof address) ||
        recv(peer, greeting, sizeof greeting - 1, 0) <= 0 ||
        greeting[0] == 'e') {
        snprintf(reason->text, sizeof reason->text, "%s",
                 greeting[0] ? greeting + 2 : strerror(errno));
        close(peer);
        return HV_FAILED;
    }

    struct device *device = calloc(1, sizeof *device);
    device->host = host;
    device->socket = peer;
    pthread_create(&device->reader, NULL, read_messages, device);
    *result = (struct hv_device){.device = device, .ports = &ports};
    if (host->option(host, "greeting")) {
        host->log(host, HV_LOG_INFO, host->option(host, "greeting"));
    }
    return HV_OK;
}

static void
close_device(void *device_)
{
    struct device *device = device_;
    shutdown(device->socket, SHUT_RD);
    pthread_join(device->reader, NULL);
    close(device->socket);
    free(device);
}

const struct hv_driver halvisor_driver = {
    MAJOR,       MINOR,
    "socket",    (const char *const[]){"socket", "greeting", NULL},
    open_device, close_device,
};
