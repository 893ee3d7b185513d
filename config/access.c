/* What the backends for access networks share. */
#include <inttypes.h>

#include "config/reader.h"
#include "core/base/ethernet.h"
#include "core/base/timer.h"
#include "core/flow/port.h"

#define DAY (86400 * MS_PER_SECOND)
#define MIN_POLL_INTERVAL 50
#define DEFAULT_POLL_INTERVAL (30 * MS_PER_SECOND)
#define DEFAULT_KEEP_TIME DAY
#define MAX_TIME (3650 * DAY)
#define MAX_ALLOWED 65536

struct error *
take_head_end_port(struct reader *reader, const struct node *node,
                   const struct backend_config *head_end, uint32_t port)
{
    RETURN_IF_ERROR(check_ports(node, head_end, port, port));
    return claim(reader, node, head_end, "port %" PRIu32 " of \"%s\"", port,
                 head_end->name);
}

static struct error *
read_tail_address(struct reader *reader, const struct node *node,
                  const struct access_config *access, struct tail_config *tail)
{
    char text[WORD_SIZE] = "";
    RETURN_IF_ERROR(node_word(node, text));
    if (!*text) {
        return NULL;
    }
    if (strchr(text, '/')) {
        return node_error(node, "must be one address, without a mask");
    }
    struct value_range range;
    RETURN_IF_ERROR(node_blame(node, parse_range(FIELD_ETH_SRC, text, &range)));
    if (memcmp(range.low, range.high, ETH_ADDRESS_SIZE) != 0) {
        return node_error(node, "must be one address, and not a range");
    }
    tail->has_address = true;
    memcpy(tail->address, range.low, ETH_ADDRESS_SIZE);
    return claim(reader, node, access, "address %s",
                 ETH_ADDRESS_TEXT(range.low));
}

static struct error *
read_tail(struct reader *reader, const struct node *node,
          struct access_config *access)
{
    const struct node *port = MEMBER(node, "port");
    const struct node *vlan = MEMBER(node, "vlan");
    uint32_t number = 0;
    uint32_t id = 0;
    RETURN_IF_ERROR(node_object(node, NAMES("port", "vlan", "mac")));
    RETURN_IF_ERROR(node_require(port));
    RETURN_IF_ERROR(node_require(vlan));
    RETURN_IF_ERROR(node_number(port, 1, PORT_MAX, &number));
    RETURN_IF_ERROR(node_number(vlan, MIN_VLAN, MAX_VLAN, &id));
    RETURN_IF_ERROR(claim(reader, port, access, "port %" PRIu32, number));
    RETURN_IF_ERROR(claim(reader, vlan, access, "VLAN %" PRIu32, id));

    struct tail_config tail = {.port = number, .vlan = id};
    RETURN_IF_ERROR(
        read_tail_address(reader, MEMBER(node, "mac"), access, &tail));
    VECTOR_PUSH(&access->tails, tail);
    return NULL;
}

struct error *
read_access(struct reader *reader, const struct node *node,
            struct access_config *access)
{
    RETURN_IF_ERROR(
        read_backend_name(reader, MEMBER(node, "switch"), &access->head_end));
    if (access->head_end->type == BACKEND_ADVA) {
        return node_error(MEMBER(node, "switch"),
                          "backend \"%s\" switches light, not packets",
                          access->head_end->name);
    }

    const struct node *trunk = MEMBER(node, "trunk");
    RETURN_IF_ERROR(node_require(trunk));
    RETURN_IF_ERROR(node_number(trunk, 1, PORT_MAX, &access->trunk));
    RETURN_IF_ERROR(
        take_head_end_port(reader, trunk, access->head_end, access->trunk));

    const struct node *uplinks = MEMBER(node, "uplinks");
    RETURN_IF_ERROR(read_ports(uplinks, &access->uplinks));
    VECTOR_FOR_EACH (port, &access->uplinks) {
        RETURN_IF_ERROR(
            take_head_end_port(reader, uplinks, access->head_end, *port));
        RETURN_IF_ERROR(claim(reader, uplinks, access, "port %" PRIu32, *port));
    }

    const struct node *tails = MEMBER(node, "tails");
    RETURN_IF_ERROR(node_array(tails));
    for (size_t i = 0; i < json_array_size(tails->json); i++) {
        RETURN_IF_ERROR(read_tail(reader, ELEMENT(tails, i), access));
    }
    return NULL;
}

/* Spells a prefix, such as "24:fd:0d", as a value and a mask. */
static char *
expand_prefix(const char *item)
{
    size_t n_octets = 1;
    for (const char *c = item; *c; c++) {
        n_octets += *c == ':';
    }
    if (n_octets == 1 || n_octets >= ETH_ADDRESS_SIZE || strpbrk(item, "/-")) {
        return xstrdup(item);
    }
    int given = (int)(n_octets * strlen("ff:")) - 1;
    const char *rest = &"00:00:00:00:00:00"[given];
    return xasprintf("%s%s/%.*s%s", item, rest, given, "ff:ff:ff:ff:ff", rest);
}

static struct error *
visit_allowed(char *item, void *context)
{
    struct discovery_config *discovery = context;
    if (discovery->allowed.n == MAX_ALLOWED) {
        return error_new(0, "the list has more than %d items", MAX_ALLOWED);
    }
    struct value_range range;
    char *text = expand_prefix(item);
    struct error *error = parse_range(FIELD_ETH_SRC, text, &range);
    free(text);
    if (!error) {
        VECTOR_PUSH(
            &discovery->allowed,
            (struct address_range){load_be(range.low, ETH_ADDRESS_SIZE),
                                   load_be(range.high, ETH_ADDRESS_SIZE),
                                   load_be(range.mask, ETH_ADDRESS_SIZE)});
    }
    return error;
}

static int
compare_allowed(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct address_range));
}

static void
warn_of_repeats(const struct node *node,
                const struct discovery_config *discovery)
{
    size_t n = discovery->allowed.n;
    if (!n) {
        return;
    }
    struct address_range *sorted = xmalloc(n * sizeof *sorted);
    memcpy(sorted, discovery->allowed.items, n * sizeof *sorted);
    qsort(sorted, n, sizeof *sorted, compare_allowed);
    for (size_t i = 1; i < n; i++) {
        if (!compare_allowed(&sorted[i - 1], &sorted[i])) {
            uint8_t address[ETH_ADDRESS_SIZE];
            store_be(address, sizeof address, sorted[i].low);
            node_warn(node, "%s is listed twice", ETH_ADDRESS_TEXT(address));
            break;
        }
    }
    free(sorted);
}

static struct error *
read_pools(const struct node *node, struct discovery_config *discovery)
{
    const struct node *ports = MEMBER(node, "ports");
    const struct node *vlans = MEMBER(node, "vlans");
    RETURN_IF_ERROR(node_require(ports));
    RETURN_IF_ERROR(node_require(vlans));
    RETURN_IF_ERROR(read_ports(ports, &discovery->ports));
    RETURN_IF_ERROR(read_vlans(vlans, &discovery->vlans));
    if (!discovery->ports.n || !discovery->vlans.n) {
        return node_error(discovery->ports.n ? vlans : ports,
                          "the pool is empty");
    }
    return discovery->ports.items[discovery->ports.n - 1] > PORT_MAX
               ? node_error(ports, "a tail cannot be the local port")
               : NULL;
}

struct error *
read_discovery(const struct node *node, struct access_config *access)
{
    struct discovery_config *discovery = xmalloc(sizeof *discovery);
    *discovery = (struct discovery_config){
        .restricted = MEMBER(node, "allow")->json,
        .poll_interval = DEFAULT_POLL_INTERVAL,
        .keep_time = DEFAULT_KEEP_TIME,
        .forget_time = -1,
    };
    access->discovery = discovery;
    RETURN_IF_ERROR(read_pools(node, discovery));
    RETURN_IF_ERROR(
        node_items(MEMBER(node, "allow"), visit_allowed, discovery));
    warn_of_repeats(MEMBER(node, "allow"), discovery);
    RETURN_IF_ERROR(read_seconds(MEMBER(node, "poll_seconds"),
                                 MIN_POLL_INTERVAL, DAY,
                                 &discovery->poll_interval));
    RETURN_IF_ERROR(read_seconds(MEMBER(node, "keep_seconds"), 0, MAX_TIME,
                                 &discovery->keep_time));
    return read_seconds(MEMBER(node, "forget_seconds"), discovery->keep_time,
                        MAX_TIME, &discovery->forget_time);
}

void
access_config_free(struct access_config *access)
{
    VECTOR_FREE(&access->uplinks);
    VECTOR_FREE(&access->tails);
    if (access->discovery) {
        VECTOR_FREE(&access->discovery->ports);
        VECTOR_FREE(&access->discovery->vlans);
        VECTOR_FREE(&access->discovery->allowed);
        free(access->discovery);
    }
}

static bool
has_number(const number_vector *numbers, uint32_t low, uint32_t high)
{
    VECTOR_FOR_EACH (number, numbers) {
        if (*number >= low && *number <= high) {
            return true;
        }
    }
    return false;
}

bool
access_config_has_port(const struct backend_config *backend, uint32_t low,
                       uint32_t high)
{
    const struct access_config *access = &backend->access;
    VECTOR_FOR_EACH (tail, &access->tails) {
        if (tail->port >= low && tail->port <= high) {
            return true;
        }
    }
    return has_number(&access->uplinks, low, high) ||
           (access->discovery &&
            has_number(&access->discovery->ports, low, high));
}
