/* Asking the kernel about network interfaces, over rtnetlink. */
#pragma once

#include "core/base/error.h"
#include "core/flow/port.h"

struct mnl_socket;

struct netdev {
    int ifindex;
    unsigned mtu;
    struct port port; /* Without a number, or what netdev_get_link() adds. */
    uint64_t counters[N_PORT_COUNTERS];
};

/* These wait for a lock that the kernel may hold for long, and so are for a
 * worker thread. The first socket is for the requests that follow. */
struct error *netdev_connect(struct mnl_socket **) MUST_USE;
struct error *netdev_get(struct mnl_socket *, const char *name, struct netdev *)
    MUST_USE;
struct error *netdev_enable(struct mnl_socket *, const char *name, bool enabled)
    MUST_USE;

/* Adds the speeds and features to 'port', as far as its driver tells. */
void netdev_get_link(struct mnl_socket *, struct port *);

/* OpenFlow's feature bit for a speed, which is 0 if unknown. */
uint32_t port_speed_feature(uint32_t mbps, bool full_duplex);

/* A socket that becomes readable when any interface changes. */
struct error *netdev_watch(struct mnl_socket **) MUST_USE;

/* Reads some of its news, and returns whether 'concerns' said yes to any, or
 * some were lost. Does not block. */
bool netdev_read_news(struct mnl_socket *,
                      bool (*concerns)(void *context, int ifindex,
                                       const char *name),
                      void *context);
