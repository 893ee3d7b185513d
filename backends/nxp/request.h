/* The driver's netlink requests. They are laid out without libmnl, so that they
 * can be checked on the T1040's architecture with only a cross-compiler. */
#pragma once

#include <linux/netlink.h>

#include "backends/nxp/filter.h"

/* By this alias the driver knows a bridge that it left behind. */
#define NXP_BRIDGE_ALIAS "halvisor"

/* Each filter has a preference to itself, so one handle does for all. */
#define NXP_HANDLE 1

/* Each of the functions below fills one in. */
union nxp_request {
    struct nlmsghdr header;
    uint8_t bytes[512];
};

void nxp_request_add_qdisc(union nxp_request *, const struct nxp_port *);
void nxp_request_delete_qdisc(union nxp_request *, const struct nxp_port *);

void nxp_request_add_filter(union nxp_request *, const struct nxp_filter *,
                            uint16_t preference);
void nxp_request_get_filter(union nxp_request *, const struct nxp_port *,
                            uint16_t preference);
void nxp_request_list_filters(union nxp_request *, const struct nxp_port *);

/* The reply has the filter's last counts. */
void nxp_request_delete_filter(union nxp_request *, const struct nxp_port *,
                               uint16_t preference, uint32_t handle);

/* Names are shorter than IF_NAMESIZE. */
void nxp_request_get_link(union nxp_request *, const char *name);
void nxp_request_delete_link(union nxp_request *, int ifindex);
void nxp_request_add_bridge(union nxp_request *, const char *name);
void nxp_request_mark_bridge(union nxp_request *, int ifindex);
void nxp_request_no_ipv6(union nxp_request *, int ifindex);
void nxp_request_raise_bridge(union nxp_request *, int ifindex);
void nxp_request_join_bridge(union nxp_request *, const struct nxp_port *,
                             int ifindex);

/* Stops a port of the bridge from learning, and from being flooded to. */
void nxp_request_tame_port(union nxp_request *, const struct nxp_port *);

void nxp_request_add_station(union nxp_request *, const struct nxp_station *);
void nxp_request_delete_station(union nxp_request *,
                                const struct nxp_station *);
