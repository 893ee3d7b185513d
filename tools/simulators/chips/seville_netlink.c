/* Hands out requests, and acknowledges them as the kernel does. */
#include <libmnl/libmnl.h>

#include "tools/simulators/chips/seville.h"

int
seville_port_index(const struct seville *seville, int ifindex)
{
    for (unsigned i = 0; i < seville->chip.n_ports; i++) {
        if (seville->chip.ports[i].ifindex == ifindex) {
            return i;
        }
    }
    return -1;
}

void
seville_parse(const void *data, size_t size, const struct nlattr **table,
              unsigned max)
{
    memset(table, 0, (max + 1) * sizeof *table);
    const char *end = (const char *)data + size;
    for (const struct nlattr *at = data;
         mnl_attr_ok(at, end - (const char *)at); at = mnl_attr_next(at)) {
        if (mnl_attr_get_type(at) <= max) {
            table[mnl_attr_get_type(at)] = at;
        }
    }
}

void
seville_parse_nested(const struct nlattr *nest, const struct nlattr **table,
                     unsigned max)
{
    seville_parse(nest ? mnl_attr_get_payload(nest) : "",
                  nest ? mnl_attr_get_payload_len(nest) : 0, table, max);
}

struct nlmsghdr *
seville_reply(void *space, const struct nlmsghdr *request, uint16_t type)
{
    struct nlmsghdr *reply =
        mnl_nlmsg_put_header(memset(space, 0, SEVILLE_REPLY_SIZE));
    reply->nlmsg_type = type;
    reply->nlmsg_seq = request->nlmsg_seq;
    return reply;
}

static void
acknowledge(const struct nlmsghdr *request, struct verdict verdict,
            struct buffer *replies)
{
    uint32_t space[SEVILLE_REPLY_SIZE / 4];
    struct nlmsghdr *reply = seville_reply(space, request, NLMSG_ERROR);
    struct nlmsgerr *error = mnl_nlmsg_put_extra_header(reply, sizeof *error);
    *error = (struct nlmsgerr){verdict.error, *request};
    reply->nlmsg_flags = NLM_F_CAPPED;
    if (verdict.text) {
        reply->nlmsg_flags |= NLM_F_ACK_TLVS;
        mnl_attr_put_strz(reply, NLMSGERR_ATTR_MSG, verdict.text);
    }
    buffer_put(replies, reply, reply->nlmsg_len);
}

bool
seville_netlink(struct chip *chip, const struct nlmsghdr *request,
                struct buffer *replies)
{
    struct seville *seville = CONTAINER_OF(chip, struct seville, chip);
    struct verdict verdict = ACCEPTED;
    if (!seville_tc(seville, request, replies, &verdict) &&
        !seville_link(seville, request, replies, &verdict) &&
        !seville_neighbor(seville, request, &verdict)) {
        return false;
    }
    if (verdict.error || request->nlmsg_flags & NLM_F_ACK) {
        acknowledge(request, verdict, replies);
    }
    return true;
}
