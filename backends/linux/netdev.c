#include "backends/linux/netdev.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/ethtool.h>
#include <linux/if.h>
#include <linux/if_arp.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <sys/ioctl.h>

#define MESSAGE_SIZE 32768
#define MAX_NEWS_PER_TURN 64

/* OpenFlow's bits for link features, beside those in port.h. */
enum {
    LINK_OTHER_SPEED = 1 << 10,
    LINK_AUTONEGOTIATION = 1 << 13,
    LINK_PAUSE = 1 << 14,
    LINK_ASYMMETRIC_PAUSE = 1 << 15,
};

/* In the order of OpenFlow's bits, with ethtool's for each. */
static const struct {
    uint32_t mbps;
    bool full_duplex;
    uint32_t modes;
} speeds[] = {
    {10, false, SUPPORTED_10baseT_Half},
    {10, true, SUPPORTED_10baseT_Full},
    {100, false, SUPPORTED_100baseT_Half},
    {100, true, SUPPORTED_100baseT_Full},
    {1000, false, SUPPORTED_1000baseT_Half},
    {1000, true, SUPPORTED_1000baseT_Full | SUPPORTED_1000baseKX_Full},
    {10000, true, SUPPORTED_10000baseT_Full | SUPPORTED_10000baseKR_Full},
    {40000, true, SUPPORTED_40000baseCR4_Full | SUPPORTED_40000baseSR4_Full},
    {100000, true, 0},
};

union message {
    struct nlmsghdr header;
    char bytes[MESSAGE_SIZE];
};

static struct error *
open_socket(unsigned groups, int flags, struct mnl_socket **result)
{
    struct mnl_socket *socket =
        mnl_socket_open2(NETLINK_ROUTE, flags | SOCK_CLOEXEC);
    if (socket && !mnl_socket_bind(socket, groups, MNL_SOCKET_AUTOPID)) {
        *result = socket;
        return NULL;
    }
    struct error *error = error_new(0, "no netlink: %s", strerror(errno));
    if (socket) {
        mnl_socket_close(socket);
    }
    return error;
}

struct error *
netdev_connect(struct mnl_socket **socket)
{
    return open_socket(0, 0, socket);
}

struct error *
netdev_watch(struct mnl_socket **socket)
{
    return open_socket(RTMGRP_LINK, SOCK_NONBLOCK, socket);
}

/* The kernel's own counts of drops are left out. It has the frames that its own
 * protocols had no use for, and some that the ring counts too. */
static void
read_counters(const struct nlattr *attribute, uint64_t *counters)
{
    struct rtnl_link_stats64 stats = {0};
    memcpy(&stats, mnl_attr_get_payload(attribute),
           MIN(mnl_attr_get_payload_len(attribute), sizeof stats));
    counters[RX_PACKETS] = stats.rx_packets;
    counters[TX_PACKETS] = stats.tx_packets;
    counters[RX_BYTES] = stats.rx_bytes;
    counters[TX_BYTES] = stats.tx_bytes;
    counters[RX_DROPPED] = stats.rx_missed_errors;
    counters[TX_DROPPED] = 0;
    counters[RX_ERRORS] = stats.rx_errors;
    counters[TX_ERRORS] = stats.tx_errors;
    counters[RX_FRAME_ERRORS] = stats.rx_frame_errors;
    counters[RX_OVERRUNS] = stats.rx_over_errors;
    counters[RX_CRC_ERRORS] = stats.rx_crc_errors;
    counters[COLLISIONS] = stats.collisions;
}

static int
read_attribute(const struct nlattr *attribute, void *netdev_)
{
    struct netdev *netdev = netdev_;
    const void *value = mnl_attr_get_payload(attribute);
    size_t size = mnl_attr_get_payload_len(attribute);
    uint16_t type = mnl_attr_get_type(attribute);

    if (type == IFLA_IFNAME) {
        snprintf(netdev->port.name, PORT_NAME_SIZE, "%.*s", (int)size,
                 (const char *)value);
    } else if (type == IFLA_ADDRESS && size == ETH_ADDRESS_SIZE) {
        memcpy(netdev->port.address, value, size);
    } else if (type == IFLA_MTU && size == sizeof(uint32_t)) {
        netdev->mtu = mnl_attr_get_u32(attribute);
    } else if (type == IFLA_STATS64) {
        read_counters(attribute, netdev->counters);
    }
    return MNL_CB_OK;
}

static int
read_netdev(const struct nlmsghdr *header, void *netdev_)
{
    /* The kernel sets the second once it is ready to send. */
    const unsigned linked = IFF_LOWER_UP | IFF_RUNNING;
    const struct ifinfomsg *info = mnl_nlmsg_get_payload(header);
    struct netdev *netdev = netdev_;

    *netdev = (struct netdev){0};
    if (mnl_nlmsg_get_payload_len(header) < sizeof *info ||
        info->ifi_type != ARPHRD_ETHER) {
        return MNL_CB_OK;
    }
    netdev->ifindex = info->ifi_index;
    netdev->port.config = info->ifi_flags & IFF_UP ? 0 : PORT_DOWN;
    netdev->port.state =
        (info->ifi_flags & linked) == linked ? 0 : PORT_LINK_DOWN;
    return mnl_attr_parse(header, sizeof *info, read_attribute, netdev);
}

/* Each request has one answer: what it asks for, or an acknowledgement. */
static struct error *
ask(struct mnl_socket *socket, uint16_t type, const struct ifinfomsg *info,
    const char *name, struct netdev *answer)
{
    union message message;
    struct nlmsghdr *header = mnl_nlmsg_put_header(&message);
    header->nlmsg_type = type;
    header->nlmsg_flags = NLM_F_REQUEST | (answer ? 0 : NLM_F_ACK);
    memcpy(mnl_nlmsg_put_extra_header(header, sizeof *info), info,
           sizeof *info);
    mnl_attr_put_strz(header, IFLA_IFNAME, name);

    ssize_t size = mnl_socket_sendto(socket, header, header->nlmsg_len);
    if (size >= 0) {
        size = mnl_socket_recvfrom(socket, &message, sizeof message);
    }
    if (size < 0 || mnl_cb_run(&message, size, 0, 0,
                               answer ? read_netdev : NULL, answer) < 0) {
        return error_new(0, "%s",
                         errno == ENODEV ? "there is no such interface"
                                         : strerror(errno));
    }
    return NULL;
}

struct error *
netdev_get(struct mnl_socket *socket, const char *name, struct netdev *netdev)
{
    *netdev = (struct netdev){0};
    RETURN_IF_ERROR(
        ask(socket, RTM_GETLINK, &(struct ifinfomsg){0}, name, netdev));
    return netdev->ifindex ? NULL
                           : error_new(0, "it is not an Ethernet interface");
}

struct error *
netdev_enable(struct mnl_socket *socket, const char *name, bool enabled)
{
    struct ifinfomsg info = {.ifi_flags = enabled ? IFF_UP : 0,
                             .ifi_change = IFF_UP};
    return ask(socket, RTM_SETLINK, &info, name, NULL);
}

uint32_t
port_speed_feature(uint32_t mbps, bool full_duplex)
{
    for (size_t i = 0; i < ARRAY_SIZE(speeds); i++) {
        if (speeds[i].mbps == mbps && speeds[i].full_duplex == full_duplex) {
            return BIT(i);
        }
    }
    return mbps ? LINK_OTHER_SPEED : 0;
}

static uint32_t
features_of(uint32_t modes)
{
    uint32_t features =
        (modes & SUPPORTED_TP ? PORT_COPPER : 0) |
        (modes & SUPPORTED_FIBRE ? PORT_FIBER : 0) |
        (modes & SUPPORTED_Autoneg ? LINK_AUTONEGOTIATION : 0) |
        (modes & SUPPORTED_Pause ? LINK_PAUSE : 0) |
        (modes & SUPPORTED_Asym_Pause ? LINK_ASYMMETRIC_PAUSE : 0);
    for (size_t i = 0; i < ARRAY_SIZE(speeds); i++) {
        features |= modes & speeds[i].modes ? BIT(i) : 0;
    }
    return features;
}

void
netdev_get_link(struct mnl_socket *socket, struct port *port)
{
    struct ethtool_cmd link = {.cmd = ETHTOOL_GSET};
    struct ifreq request = {.ifr_data = &link};
    memcpy(request.ifr_name, port->name, PORT_NAME_SIZE);
    if (ioctl(mnl_socket_get_fd(socket), SIOCETHTOOL, &request)) {
        return;
    }
    uint32_t mbps = (uint32_t)link.speed_hi << 16 | link.speed;
    mbps = mbps > UINT32_MAX / 1000 ? 0 : mbps;
    port->current = port_speed_feature(mbps, link.duplex == DUPLEX_FULL);
    port->current_kbps = port->max_kbps = mbps * 1000;
    for (size_t i = 0; i < ARRAY_SIZE(speeds); i++) {
        if (link.supported & speeds[i].modes) {
            port->max_kbps = MAX(port->max_kbps, speeds[i].mbps * 1000);
        }
    }
    port->current |= (link.port == PORT_TP ? PORT_COPPER : 0) |
                     (link.port == PORT_FIBRE ? PORT_FIBER : 0) |
                     (link.autoneg ? LINK_AUTONEGOTIATION : 0);
    port->supported = features_of(link.supported);
    port->advertised = features_of(link.advertising);
    port->peer = features_of(link.lp_advertising);
}

bool
netdev_read_news(struct mnl_socket *socket,
                 bool (*concerns)(void *context, int ifindex, const char *name),
                 void *context)
{
    bool concerned = false;
    for (int i = 0; i < MAX_NEWS_PER_TURN; i++) {
        union message message;
        ssize_t size = mnl_socket_recvfrom(socket, &message, sizeof message);
        if (size < 0) {
            return concerned || errno != EAGAIN;
        }
        int left = (int)size;
        for (const struct nlmsghdr *header = &message.header;
             mnl_nlmsg_ok(header, left);
             header = mnl_nlmsg_next(header, &left)) {
            struct netdev netdev;
            read_netdev(header, &netdev);
            concerned |= netdev.ifindex &&
                         concerns(context, netdev.ifindex, netdev.port.name);
        }
    }
    return concerned;
}
