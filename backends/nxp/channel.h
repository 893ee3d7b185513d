/* A routing netlink socket, for one request at a time, and what the driver
 * reads from replies. Calls block, and return 0 or an errno. */
#pragma once

#include "backends/nxp/request.h"
#include "core/base/vector.h"

struct nxp_channel {
    struct mnl_socket *socket;
    uint32_t sequence;
    char detail[96]; /* The kernel's words on the last failure, if any. */
    uint32_t replies[8192];
};

int nxp_channel_open(struct nxp_channel *);
void nxp_channel_close(struct nxp_channel *);

/* For a request whose answer is only yes or no. */
int nxp_channel_tell(struct nxp_channel *, union nxp_request *);

/* For one that is answered with a filter. */
int nxp_channel_count(struct nxp_channel *, union nxp_request *,
                      uint64_t *packets);

struct nxp_link {
    int ifindex;
    bool has_master;
    bool is_our_bridge;
};

int nxp_channel_get_link(struct nxp_channel *, const char *name,
                         struct nxp_link *);

struct nxp_filter_name {
    uint16_t preference;
    uint32_t handle;
};

typedef VECTOR(struct nxp_filter_name) nxp_filter_names;

/* Appends the port's filters, from the first to match to the last. */
int nxp_channel_list_filters(struct nxp_channel *, const struct nxp_port *,
                             nxp_filter_names *);

/* Returns HV_OK for an 'error' of 0. Else gives "NAME: cannot TASK: cause". */
enum hv_status nxp_channel_status(const struct nxp_channel *, int error,
                                  const char *name, const char *task,
                                  struct hv_reason *);
