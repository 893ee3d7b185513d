#include "backends/nxp/channel.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/gen_stats.h>
#include <linux/pkt_cls.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/time.h>

#define TIMEOUT_SECONDS 10

/* Returns whether it is a reply that it can read. */
typedef bool reply_reader(const struct nlmsghdr *, void *aux);

int
nxp_channel_open(struct nxp_channel *channel)
{
    channel->socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
    if (!channel->socket) {
        return errno;
    }
    int on = 1;
    struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    if (mnl_socket_bind(channel->socket, 0, MNL_SOCKET_AUTOPID) ||
        mnl_socket_setsockopt(channel->socket, NETLINK_CAP_ACK, &on,
                              sizeof on) ||
        mnl_socket_setsockopt(channel->socket, NETLINK_EXT_ACK, &on,
                              sizeof on) ||
        setsockopt(mnl_socket_get_fd(channel->socket), SOL_SOCKET, SO_RCVTIMEO,
                   &timeout, sizeof timeout)) {
        return errno;
    }
    return 0;
}

void
nxp_channel_close(struct nxp_channel *channel)
{
    if (channel->socket) {
        mnl_socket_close(channel->socket);
    }
}

/* These accept NULL, and return it if there is no such attribute. */
static const struct nlattr *
find_nested(const struct nlattr *nest, uint16_t type)
{
    const struct nlattr *attribute;
    if (nest) {
        mnl_attr_for_each_nested(attribute, nest)
        {
            if (mnl_attr_get_type(attribute) == type) {
                return attribute;
            }
        }
    }
    return NULL;
}

static const struct nlattr *
find(const struct nlmsghdr *message, size_t body_size, uint16_t type)
{
    const struct nlattr *attribute;
    if (mnl_nlmsg_get_payload_len(message) >= body_size) {
        mnl_attr_for_each(attribute, message, body_size)
        {
            if (mnl_attr_get_type(attribute) == type) {
                return attribute;
            }
        }
    }
    return NULL;
}

static const char *
text_of(const struct nlattr *attribute)
{
    return attribute && !mnl_attr_validate(attribute, MNL_TYPE_NUL_STRING)
               ? mnl_attr_get_str(attribute)
               : "";
}

/* An acknowledgement and the end of a dump both start with an errno. */
static int
read_ending(struct nxp_channel *channel, const struct nlmsghdr *message)
{
    int error;
    if (mnl_nlmsg_get_payload_len(message) < sizeof error) {
        return EBADMSG;
    }
    memcpy(&error, mnl_nlmsg_get_payload(message), sizeof error);
    if (message->nlmsg_flags & NLM_F_ACK_TLVS) {
        snprintf(
            channel->detail, sizeof channel->detail, "%s",
            text_of(find(message, sizeof(struct nlmsgerr), NLMSGERR_ATTR_MSG)));
    }
    return -error;
}

/* Passes over what is left of an exchange that failed. */
static int
exchange(struct nxp_channel *channel, union nxp_request *request,
         reply_reader *reader, void *aux)
{
    *channel->detail = '\0';
    request->header.nlmsg_seq = ++channel->sequence;
    if (mnl_socket_sendto(channel->socket, request, request->header.nlmsg_len) <
        0) {
        return errno;
    }

    bool answered = !reader || !(request->header.nlmsg_flags & NLM_F_ACK);
    for (;;) {
        int size = mnl_socket_recvfrom(channel->socket, channel->replies,
                                       sizeof channel->replies);
        if (size < 0 && errno != EINTR) {
            return errno;
        }
        for (const struct nlmsghdr *reply = (void *)channel->replies;
             mnl_nlmsg_ok(reply, size); reply = mnl_nlmsg_next(reply, &size)) {
            if (reply->nlmsg_seq != channel->sequence) {
                continue;
            }
            if (reply->nlmsg_type == NLMSG_ERROR ||
                reply->nlmsg_type == NLMSG_DONE) {
                int error = read_ending(channel, reply);
                return error || answered ? error : EBADMSG;
            }
            answered |= reader && reader(reply, aux);
        }
    }
}

int
nxp_channel_tell(struct nxp_channel *channel, union nxp_request *request)
{
    return exchange(channel, request, NULL, NULL);
}

/* The count has 32 bits. When it needs more, a wider one follows it. */
static bool
read_packets(const struct nlmsghdr *reply, void *aux)
{
    const struct nlattr *options =
        find(reply, sizeof(struct tcmsg), TCA_OPTIONS);
    const struct nlattr *action =
        find_nested(find_nested(options, TCA_FLOWER_ACT), 1);
    const struct nlattr *statistics = find_nested(action, TCA_ACT_STATS);
    const struct nlattr *basic = find_nested(statistics, TCA_STATS_BASIC);
    const struct nlattr *wide = find_nested(statistics, TCA_STATS_PKT64);
    size_t offset = offsetof(struct gnet_stats_basic, packets);
    uint32_t narrow;
    if (!basic || mnl_attr_get_payload_len(basic) < offset + sizeof narrow) {
        return false;
    }
    memcpy(&narrow, (char *)mnl_attr_get_payload(basic) + offset,
           sizeof narrow);
    *(uint64_t *)aux = wide && !mnl_attr_validate(wide, MNL_TYPE_U64)
                           ? mnl_attr_get_u64(wide)
                           : narrow;
    return true;
}

int
nxp_channel_count(struct nxp_channel *channel, union nxp_request *request,
                  uint64_t *packets)
{
    return exchange(channel, request, read_packets, packets);
}

static bool
read_link(const struct nlmsghdr *reply, void *aux)
{
    const struct ifinfomsg *body = mnl_nlmsg_get_payload(reply);
    if (mnl_nlmsg_get_payload_len(reply) < sizeof *body) {
        return false;
    }
    const char *alias = text_of(find(reply, sizeof *body, IFLA_IFALIAS));
    *(struct nxp_link *)aux = (struct nxp_link){
        .ifindex = body->ifi_index,
        .has_master = find(reply, sizeof *body, IFLA_MASTER),
        .is_our_bridge = !strcmp(alias, NXP_BRIDGE_ALIAS),
    };
    return true;
}

int
nxp_channel_get_link(struct nxp_channel *channel, const char *name,
                     struct nxp_link *link)
{
    *link = (struct nxp_link){0};
    if (strlen(name) >= IF_NAMESIZE) {
        *channel->detail = '\0';
        return ENAMETOOLONG;
    }
    union nxp_request request;
    nxp_request_get_link(&request, name);
    return exchange(channel, &request, read_link, link);
}

/* A reply without a handle is only a heading. */
static bool
read_filter_name(const struct nlmsghdr *reply, void *aux)
{
    nxp_filter_names *names = aux;
    const struct tcmsg *body = mnl_nlmsg_get_payload(reply);
    if (mnl_nlmsg_get_payload_len(reply) >= sizeof *body && body->tcm_handle) {
        VECTOR_PUSH(names, (struct nxp_filter_name){body->tcm_info >> 16,
                                                    body->tcm_handle});
    }
    return true;
}

int
nxp_channel_list_filters(struct nxp_channel *channel,
                         const struct nxp_port *port, nxp_filter_names *names)
{
    union nxp_request request;
    nxp_request_list_filters(&request, port);
    return exchange(channel, &request, read_filter_name, names);
}

enum hv_status
nxp_channel_status(const struct nxp_channel *channel, int error,
                   const char *name, const char *task, struct hv_reason *reason)
{
    if (!error) {
        return HV_OK;
    }
    char space[64];
    return kit_refuse(reason, HV_FAILED, "%s: cannot %s: %s%s%s", name, task,
                      strerror_r(error, space, sizeof space),
                      *channel->detail ? ": " : "", channel->detail);
}
