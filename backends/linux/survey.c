#include "backends/linux/survey.h"

#include <libmnl/libmnl.h>

static struct error *
look_at(struct mnl_socket *socket, struct finding *finding)
{
    struct netdev *netdev = &finding->netdev;
    if (finding->switching != SWITCH_NOTHING) {
        finding->switching_error = netdev_enable(
            socket, finding->name, finding->switching == SWITCH_ON);
    }
    RETURN_IF_ERROR(netdev_get(socket, finding->name, netdev));
    if (!finding->ring ||
        !ring_suits(finding->ring, netdev->ifindex, netdev->mtu)) {
        RETURN_IF_ERROR(
            ring_open(netdev->ifindex, netdev->mtu, &finding->new_ring));
        finding->reads_link = true;
    }
    if (finding->reads_link) {
        netdev_get_link(socket, &netdev->port);
    }
    return NULL;
}

struct error *
survey_interfaces(struct finding *findings, size_t n)
{
    struct mnl_socket *socket = NULL;
    RETURN_IF_ERROR(netdev_connect(&socket));
    for (size_t i = 0; i < n; i++) {
        findings[i].error = look_at(socket, &findings[i]);
    }
    mnl_socket_close(socket);
    return NULL;
}
