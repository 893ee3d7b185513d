/* Ingress qdiscs and their filters. */
#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/gen_stats.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <netinet/in.h>

#include "tools/simulators/chips/seville.h"

struct request {
    struct seville *seville;
    const struct nlmsghdr *header;
    const struct tcmsg *tc;
    const struct nlattr *attributes[TCA_MAX + 1];
    unsigned ports; /* One, or those that share a block. */
    struct buffer *replies;
};

static bool
has_kind(const struct request *request, const char *kind)
{
    const struct nlattr *given = request->attributes[TCA_KIND];
    return given && !mnl_attr_validate(given, MNL_TYPE_NUL_STRING) &&
           !strcmp(mnl_attr_get_str(given), kind);
}

static struct seville_port *
first_port(const struct request *request)
{
    return &request->seville->ports[__builtin_ctz(request->ports)];
}

static void
remove_filter(struct seville *seville, struct seville_filter *filter)
{
    buffer_free(&filter->options);
    size_t after = --seville->filters.n - (filter - seville->filters.items);
    memmove(filter, filter + 1, after * sizeof *filter);
}

static struct verdict
add_qdisc(struct request *request)
{
    struct seville_port *port = first_port(request);
    const struct nlattr *block = request->attributes[TCA_INGRESS_BLOCK];
    if (request->tc->tcm_parent != TC_H_INGRESS ||
        !(has_kind(request, "ingress") || has_kind(request, "clsact"))) {
        return REFUSED(EOPNOTSUPP, "The model has only ingress qdiscs");
    }
    if (port->has_qdisc) {
        return REFUSED(EEXIST, "There is a qdisc already");
    }
    if (!(request->header->nlmsg_flags & NLM_F_CREATE)) {
        return REFUSED(ENOENT, "NLM_F_CREATE is missing");
    }
    port->has_qdisc = true;
    port->block = block ? mnl_attr_get_u32(block) : 0;
    return ACCEPTED;
}

static struct verdict
delete_qdisc(struct request *request)
{
    struct seville *seville = request->seville;
    struct seville_port *port = first_port(request);
    if (request->tc->tcm_parent != TC_H_INGRESS || !port->has_qdisc) {
        return REFUSED(ENOENT, "There is no such qdisc");
    }
    port->has_qdisc = false;
    port->block = 0;
    for (size_t i = seville->filters.n; i--;) {
        seville->filters.items[i].ports &= ~request->ports;
        if (!seville->filters.items[i].ports) {
            remove_filter(seville, &seville->filters.items[i]);
        }
    }
    return ACCEPTED;
}

static bool
needs_mac_mode(const struct is2_rule *rule)
{
    uint16_t type = rule->ether_type.value;
    return rule->type == IS2_ETYPE &&
           (!rule->ether_type.mask || type == ETH_P_ARP || type == ETH_P_IP ||
            type == ETH_P_IPV6);
}

static bool
needs_ip_mode(const struct is2_rule *rule)
{
    return rule->type == IS2_IPV4 || rule->type == IS2_IPV6;
}

/* Of the ports that share a block, only the first is switched. */
static struct verdict
switch_mode(struct request *request, const struct is2_rule *rule)
{
    VECTOR_FOR_EACH (other, &request->seville->filters) {
        if (other->ports & BIT(__builtin_ctz(request->ports)) &&
            ((needs_mac_mode(rule) && needs_ip_mode(&other->rule)) ||
             (needs_ip_mode(rule) && needs_mac_mode(&other->rule)))) {
            return REFUSED(EBUSY, "MAC and IP rules cannot share a port");
        }
    }
    if (needs_mac_mode(rule) || needs_ip_mode(rule)) {
        first_port(request)->mac_mode = needs_mac_mode(rule);
    }
    return ACCEPTED;
}

/* Nothing checks that the TCAM has room. */
static struct verdict
add_filter(struct request *request)
{
    struct seville *seville = request->seville;
    const struct nlattr *options = request->attributes[TCA_OPTIONS];
    struct seville_filter filter = {.ports = request->ports,
                                    .info = request->tc->tcm_info,
                                    .handle = request->tc->tcm_handle};
    if (!has_kind(request, "flower") || !options || !(filter.info >> 16) ||
        !(request->header->nlmsg_flags & NLM_F_CREATE)) {
        return REFUSED(EOPNOTSUPP, "The model only creates flower filters "
                                   "with a preference");
    }

    size_t place = 0;
    uint32_t unused_handle = 1;
    VECTOR_FOR_EACH (other, &seville->filters) {
        place += other->info >> 16 <= filter.info >> 16;
        if (other->ports & filter.ports &&
            other->info >> 16 == filter.info >> 16) {
            if (other->info != filter.info) {
                return REFUSED(EINVAL, "The preference has another protocol");
            }
            if (other->handle == filter.handle) {
                return REFUSED(EEXIST, "The filter exists");
            }
            unused_handle = MAX(unused_handle, other->handle + 1);
        }
    }
    filter.handle = filter.handle ? filter.handle : unused_handle;

    struct verdict verdict = seville_translate(
        seville, ntohs(TC_H_MIN(filter.info)), options, &filter.rule);
    verdict = verdict.error ? verdict : switch_mode(request, &filter.rule);
    if (!verdict.error) {
        buffer_put(&filter.options, options, options->nla_len);
        VECTOR_PUSH(&seville->filters, filter);
        struct seville_filter *at = &seville->filters.items[place];
        memmove(at + 1, at, (seville->filters.n - 1 - place) * sizeof *at);
        *at = filter;
    }
    return verdict;
}

/* No bytes are counted. The wide count follows only if it is needed. */
static void
put_statistics(struct nlmsghdr *reply, uint64_t packets)
{
    static const uint16_t types[] = {TCA_STATS_BASIC, TCA_STATS_BASIC_HW};
    struct nlattr *nest = mnl_attr_nest_start(reply, TCA_ACT_STATS);
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        uint32_t basic[4] = {[2] = packets};
        mnl_attr_put(reply, types[i], sizeof basic, basic);
        if (packets > UINT32_MAX) {
            mnl_attr_put_u64(reply, TCA_STATS_PKT64, packets);
        }
    }
    mnl_attr_nest_end(reply, nest);
}

static void
put_actions(struct nlmsghdr *reply, const struct nlattr *list, uint64_t packets)
{
    const struct nlattr *actions[TCA_ACT_MAX_PRIO + 1];
    seville_parse_nested(list, actions, TCA_ACT_MAX_PRIO);
    struct nlattr *outer = mnl_attr_nest_start(reply, TCA_FLOWER_ACT);
    for (unsigned i = 1; i <= TCA_ACT_MAX_PRIO && actions[i]; i++) {
        struct nlattr *inner = mnl_attr_nest_start(reply, i);
        size_t size = mnl_attr_get_payload_len(actions[i]);
        memcpy(mnl_nlmsg_put_extra_header(reply, size),
               mnl_attr_get_payload(actions[i]), size);
        put_statistics(reply, packets);
        mnl_attr_nest_end(reply, inner);
    }
    mnl_attr_nest_end(reply, outer);
}

/* Reading the chip's counter clears it, and the kernel keeps the sum. */
static void
describe_filter(struct request *request, struct seville_filter *filter,
                uint16_t type, uint16_t flags)
{
    filter->packets += filter->hits;
    filter->hits = 0;

    uint32_t space[SEVILLE_REPLY_SIZE / 4];
    struct nlmsghdr *reply = seville_reply(space, request->header, type);
    reply->nlmsg_flags = flags;
    struct tcmsg *tc = mnl_nlmsg_put_extra_header(reply, sizeof *tc);
    *tc = *request->tc;
    tc->tcm_info = filter->info;
    tc->tcm_handle = filter->handle;
    mnl_attr_put_strz(reply, TCA_KIND, "flower");

    const struct nlattr *keys[TCA_FLOWER_MAX + 1];
    seville_parse_nested((void *)filter->options.data, keys, TCA_FLOWER_MAX);
    struct nlattr *nest = mnl_attr_nest_start(reply, TCA_OPTIONS);
    for (unsigned i = 0; i <= TCA_FLOWER_MAX; i++) {
        if (i == TCA_FLOWER_ACT) {
            put_actions(reply, keys[i], filter->packets);
        } else if (i == TCA_FLOWER_FLAGS) {
            mnl_attr_put_u32(reply, i,
                             TCA_CLS_FLAGS_SKIP_SW | TCA_CLS_FLAGS_IN_HW);
        } else if (keys[i]) {
            mnl_attr_put(reply, i, mnl_attr_get_payload_len(keys[i]),
                         mnl_attr_get_payload(keys[i]));
        }
    }
    mnl_attr_nest_end(reply, nest);
    buffer_put(request->replies, reply, reply->nlmsg_len);
}

static struct verdict
get_or_delete_filter(struct request *request)
{
    VECTOR_FOR_EACH (filter, &request->seville->filters) {
        if (filter->ports == request->ports &&
            filter->info >> 16 == request->tc->tcm_info >> 16 &&
            filter->handle == request->tc->tcm_handle) {
            if (TC_H_MIN(request->tc->tcm_info) &&
                filter->info != request->tc->tcm_info) {
                return REFUSED(EINVAL, "The preference has another protocol");
            }
            if (request->header->nlmsg_type == RTM_GETTFILTER) {
                describe_filter(request, filter, RTM_NEWTFILTER, 0);
                return ACCEPTED;
            }
            if (request->header->nlmsg_flags & NLM_F_ECHO) {
                describe_filter(request, filter, RTM_DELTFILTER, 0);
            }
            remove_filter(request->seville, filter);
            return ACCEPTED;
        }
    }
    return REFUSED(ENOENT, "There is no such filter");
}

static struct verdict
dump_filters(struct request *request)
{
    VECTOR_FOR_EACH (filter, &request->seville->filters) {
        if (filter->ports & request->ports) {
            describe_filter(request, filter, RTM_NEWTFILTER, NLM_F_MULTI);
        }
    }
    uint32_t space[SEVILLE_REPLY_SIZE / 4];
    struct nlmsghdr *done = seville_reply(space, request->header, NLMSG_DONE);
    mnl_nlmsg_put_extra_header(done, sizeof(int));
    buffer_put(request->replies, done, done->nlmsg_len);
    return ACCEPTED;
}

static struct verdict
serve_filter(struct request *request)
{
    const struct tcmsg *tc = request->tc;
    const struct nlattr *chain = request->attributes[TCA_CHAIN];
    if (request->header->nlmsg_type == RTM_GETTFILTER &&
        (request->header->nlmsg_flags & NLM_F_DUMP) == NLM_F_DUMP) {
        return dump_filters(request);
    }
    if ((uint32_t)tc->tcm_ifindex != TCM_IFINDEX_MAGIC_BLOCK) {
        if (!first_port(request)->has_qdisc ||
            TC_H_MAJ(tc->tcm_parent) != TC_H_MAJ(TC_H_INGRESS)) {
            return REFUSED(EINVAL, "There is no such parent qdisc");
        }
        if (first_port(request)->block) {
            return REFUSED(EOPNOTSUPP, "The block is shared");
        }
        if (TC_H_MIN(tc->tcm_parent) == TC_H_MIN_EGRESS) {
            return REFUSED(EOPNOTSUPP, "The model has no egress table");
        }
    }
    if (chain && mnl_attr_get_u32(chain)) {
        return REFUSED(EOPNOTSUPP, "No rule jumps to this chain");
    }
    return request->header->nlmsg_type == RTM_NEWTFILTER
               ? add_filter(request)
               : get_or_delete_filter(request);
}

bool
seville_tc(struct seville *seville, const struct nlmsghdr *header,
           struct buffer *replies, struct verdict *verdict)
{
    uint16_t type = header->nlmsg_type;
    size_t size = mnl_nlmsg_get_payload_len(header);
    if ((type != RTM_NEWQDISC && type != RTM_DELQDISC &&
         (type < RTM_NEWTFILTER || type > RTM_GETTFILTER)) ||
        size < sizeof(struct tcmsg)) {
        return false;
    }
    const struct tcmsg *tc = mnl_nlmsg_get_payload(header);
    struct request request = {
        .seville = seville, .header = header, .tc = tc, .replies = replies};
    seville_parse(tc + 1, size - sizeof *tc, request.attributes, TCA_MAX);
    for (unsigned i = 0; i < seville->chip.n_ports; i++) {
        if ((uint32_t)tc->tcm_ifindex == TCM_IFINDEX_MAGIC_BLOCK
                ? seville->ports[i].block == tc->tcm_block_index
                : seville->chip.ports[i].ifindex == tc->tcm_ifindex) {
            request.ports |= BIT(i);
        }
    }
    if (request.ports) {
        *verdict = type == RTM_NEWQDISC   ? add_qdisc(&request)
                   : type == RTM_DELQDISC ? delete_qdisc(&request)
                                          : serve_filter(&request);
    }
    return request.ports;
}
