/* What an entry of a FIB does: its next hops, and their work on labels. */
#include "config/fib_private.h"

#define MAX_HOPS 32
#define MAX_OPERATIONS 8
#define PIPE_TTL 255

#define EXIT_ELEMENTS "out_port", "src_mac", "dst_mac"

/* One NHLFE, as it is being read. */
struct hop {
    const struct fib_style *style;
    action_vector actions;

    /* The packets have this many labels by now, or with 'may_be_deeper' at
     * least so many. */
    unsigned depth;
    bool may_be_deeper;
};

/* Leaves '*number' alone if the element is absent. Sets '*given' if asked. */
static struct error *
read_number(const xmlNode *node, const char *name, uint32_t min, uint32_t max,
            uint32_t *number, bool *given)
{
    struct xml_value value;
    RETURN_IF_ERROR(xml_value(node, name, &value));
    if (given) {
        *given = value.node;
    }
    return xml_number(&value, min, max, number);
}

static struct error *
read_label(const xmlNode *node, uint32_t *label)
{
    bool given;
    RETURN_IF_ERROR(
        read_number(node, "mpls_label", 0, MPLS_LABEL_MASK, label, &given));
    return given ? NULL : xml_error(node, "needs an mpls_label");
}

static struct error *
read_push(struct hop *hop, const xmlNode *node)
{
    RETURN_IF_ERROR(xml_check_children(
        node, NAMES("mpls_label", "exp", "ttl", EXIT_ELEMENTS)));
    struct action push = {.type = ACTION_PUSH_LABEL};
    uint32_t exp = 0;
    uint32_t ttl = PIPE_TTL;
    bool has_exp;
    bool has_ttl;
    RETURN_IF_ERROR(read_label(node, &push.label));
    RETURN_IF_ERROR(read_number(node, "exp", 0, MPLS_EXP_MAX, &exp, &has_exp));
    RETURN_IF_ERROR(read_number(node, "ttl", 1, UINT8_MAX, &ttl, &has_ttl));
    push.exp = exp;
    push.ttl = ttl;

    /* A hop takes one off the TTL, however many labels it works on. */
    if (!hop->style->pipe && !has_ttl) {
        push.flags |= PUSH_TTL_NEXT | (hop->actions.n ? 0 : PUSH_DEC_TTL);
    }
    push.flags |= hop->style->pipe || has_exp ? 0 : PUSH_EXP_NEXT;
    VECTOR_PUSH(&hop->actions, push);
    hop->depth++;
    return NULL;
}

static struct error *
check_labelled(const struct hop *hop, const xmlNode *node)
{
    return hop->depth || hop->may_be_deeper
               ? NULL
               : xml_error(node, "the packets have no label here");
}

static struct error *
read_pop(struct hop *hop, const xmlNode *node)
{
    RETURN_IF_ERROR(xml_check_children(node, NAMES("dl_type", EXIT_ELEMENTS)));
    RETURN_IF_ERROR(check_labelled(hop, node));
    uint32_t type = ETH_TYPE_IPV4;
    RETURN_IF_ERROR(read_number(node, "dl_type", ETH_TYPE_NONE + 1, UINT16_MAX,
                                &type, NULL));
    if (type == ETH_TYPE_VLAN || type == ETH_TYPE_SERVICE_VLAN ||
        type == ETH_TYPE_MPLS) {
        return xml_error(node, "dl_type is for what lies beneath all labels");
    }
    struct action pop = {
        .type = ACTION_POP_LABEL,
        .eth_type = hop->depth > 1 ? ETH_TYPE_IPV4 : type,
        .flags = (hop->actions.n ? 0 : POP_DEC_TTL) |
                 (hop->style->pipe ? 0 : POP_COPY_TTL | POP_COPY_EXP),
    };
    VECTOR_PUSH(&hop->actions, pop);
    hop->depth -= hop->depth > 0;
    return NULL;
}

/* Of the original's two ways, this one leaves the packet beneath alone. */
static struct error *
read_swap(struct hop *hop, const xmlNode *node)
{
    RETURN_IF_ERROR(
        xml_check_children(node, NAMES("mpls_label", EXIT_ELEMENTS)));
    RETURN_IF_ERROR(check_labelled(hop, node));
    struct action set = {.type = ACTION_SET_LABEL};
    RETURN_IF_ERROR(read_label(node, &set.label));
    if (!hop->actions.n) {
        VECTOR_PUSH(&hop->actions,
                    (struct action){.type = ACTION_POP_LABEL,
                                    .flags = POP_KEEP | POP_DEC_TTL});
    }
    VECTOR_PUSH(&hop->actions, set);
    return NULL;
}

static bool
is_operation(const xmlNode *node)
{
    return is_among(xml_name(node), NAMES("push", "pop", "swap"));
}

static struct error *
read_operations(struct hop *hop, const xmlNode *node)
{
    size_t n = 0;
    XML_FOR_EACH (child, node, NULL) {
        if (!is_operation(child)) {
            continue;
        }
        if (++n > MAX_OPERATIONS) {
            return xml_error(child, "a next hop has at most %d operations",
                             MAX_OPERATIONS);
        }
        const char *name = xml_name(child);
        RETURN_IF_ERROR(!strcmp(name, "push")  ? read_push(hop, child)
                        : !strcmp(name, "pop") ? read_pop(hop, child)
                                               : read_swap(hop, child));
    }
    return n ? NULL : xml_error(node, "needs a push, a pop or a swap");
}

/* It may be in the NHLFE or, as in the original, in any one operation. */
static struct error *
find_exit_value(const xmlNode *node, const char *name, struct xml_value *value)
{
    RETURN_IF_ERROR(xml_value(node, name, value));
    XML_FOR_EACH (child, node, NULL) {
        struct xml_value other = {0};
        if (is_operation(child)) {
            RETURN_IF_ERROR(xml_value(child, name, &other));
        }
        if (other.node && value->node) {
            return xml_error(other.node, "is given twice for one next hop");
        }
        if (other.node) {
            *value = other;
        }
    }
    return NULL;
}

static struct error *
read_rewrite(struct hop *hop, const xmlNode *node, const char *name,
             enum field_id id)
{
    struct xml_value value;
    struct action set = {.type = ACTION_SET_FIELD, .field = id};
    RETURN_IF_ERROR(find_exit_value(node, name, &value));
    RETURN_IF_ERROR(fib_read_mac(&value, set.value));
    if (value.node) {
        VECTOR_PUSH(&hop->actions, set);
    }
    return NULL;
}

static struct error *
read_hop(struct hop *hop, const xmlNode *node, enum group_type type,
         struct bucket *bucket)
{
    RETURN_IF_ERROR(xml_check_children(
        node, NAMES("push", "pop", "swap", "weight", EXIT_ELEMENTS)));
    RETURN_IF_ERROR(read_operations(hop, node));
    RETURN_IF_ERROR(read_rewrite(hop, node, "src_mac", FIELD_ETH_SRC));
    RETURN_IF_ERROR(read_rewrite(hop, node, "dst_mac", FIELD_ETH_DST));

    struct xml_value value;
    uint32_t port = 0;
    RETURN_IF_ERROR(find_exit_value(node, "out_port", &value));
    if (!value.node) {
        return xml_error(node, "needs an out_port");
    }
    RETURN_IF_ERROR(fib_read_port(hop->style, &value, &port));
    VECTOR_PUSH(&hop->actions, action_output(port));
    if (type == GROUP_FAST_FAILOVER && !port_is_real(port)) {
        return xml_error(value.node, "failover needs a port with a link");
    }
    bool chooses = type == GROUP_SELECT || type == GROUP_FAST_FAILOVER;
    bucket->watch_port = chooses && port_is_real(port) ? port : PORT_ANY;

    uint32_t weight = 1;
    bool has_weight;
    RETURN_IF_ERROR(
        read_number(node, "weight", 1, UINT16_MAX, &weight, &has_weight));
    if (has_weight && type != GROUP_SELECT && type != GROUP_INDIRECT) {
        return xml_error(node, "a weight is only for next_hops \"balance\"");
    }
    bucket->weight = type == GROUP_SELECT ? weight : 0;
    return NULL;
}

static struct error *
read_sharing(const xmlNode *node, uint8_t *type)
{
    static const uint8_t types[] = {GROUP_SELECT, GROUP_FAST_FAILOVER,
                                    GROUP_ALL};
    struct xml_value value;
    size_t choice = 0;
    RETURN_IF_ERROR(xml_value(node, "next_hops", &value));
    if (value.node) {
        RETURN_IF_ERROR(xml_blame(
            value.node,
            choose_name("use", value.text, NAMES("balance", "failover", "all"),
                        &choice)));
    }
    *type = types[choice];
    return NULL;
}

static unsigned
least_depth(const struct match *match)
{
    return match_has(match, FIELD_MPLS_LABEL) +
           match_is_exact(match, FIELD_MPLS_STACK);
}

struct error *
fib_read_hops(const struct fib_style *style, const xmlNode *node,
              struct fib_entry *entry)
{
    size_t n = 0;
    XML_FOR_EACH (child, node, "NHLFE") {
        n++;
    }
    if (!n || n > MAX_HOPS) {
        return xml_error(node, "needs from 1 to %d NHLFE", MAX_HOPS);
    }
    struct group *hops = entry->hops = xzalloc(sizeof *hops);
    hops->buckets = xcalloc(n, sizeof *hops->buckets);
    RETURN_IF_ERROR(read_sharing(node, &hops->type));
    hops->type = n == 1 ? GROUP_INDIRECT : hops->type;

    XML_FOR_EACH (child, node, "NHLFE") {
        unsigned depth = least_depth(&entry->match);
        struct hop hop = {
            .style = style,
            .depth = depth,
            .may_be_deeper =
                depth && !flow_get(&entry->match.value, FIELD_MPLS_BOS),
        };
        struct bucket *bucket = &hops->buckets[hops->n_buckets++];
        bucket->watch_group = GROUP_ANY;
        struct error *error = read_hop(&hop, child, hops->type, bucket);
        bucket->actions = actions_of(&hop.actions);
        RETURN_IF_ERROR(error);
    }
    return NULL;
}
