/* A backend of type "gepon". */
#include <inttypes.h>

#include "config/reader.h"
#include "core/flow/port.h"

/* A port of the head end serves one access network, in one role. */
static struct error *
take_head_end_port(struct reader *reader, const struct node *node,
                   const struct backend_config *head_end, uint32_t port)
{
    RETURN_IF_ERROR(check_ports(node, head_end, port, port));
    return claim(reader, node, head_end, "port %" PRIu32 " of \"%s\"", port,
                 head_end->name);
}

static struct error *
read_tail(struct reader *reader, const struct node *node,
          struct access_config *access)
{
    const struct node *port = MEMBER(node, "port");
    const struct node *vlan = MEMBER(node, "vlan");
    uint32_t number = 0;
    uint32_t id = 0;
    RETURN_IF_ERROR(node_object(node, NAMES("port", "vlan")));
    RETURN_IF_ERROR(node_require(port));
    RETURN_IF_ERROR(node_require(vlan));
    RETURN_IF_ERROR(node_number(port, 1, PORT_MAX, &number));
    RETURN_IF_ERROR(node_number(vlan, MIN_VLAN, MAX_VLAN, &id));
    RETURN_IF_ERROR(claim(reader, port, access, "port %" PRIu32, number));
    RETURN_IF_ERROR(claim(reader, vlan, access, "VLAN %" PRIu32, id));
    VECTOR_PUSH(&access->tails, (struct tail_config){number, id});
    return NULL;
}

static struct error *
gepon_read(struct reader *reader, const struct node *node,
           struct backend_config *backend)
{
    struct access_config *access = &backend->access;
    RETURN_IF_ERROR(
        read_backend_name(reader, MEMBER(node, "switch"), &access->head_end));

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

static void
gepon_destroy(struct backend_config *backend)
{
    VECTOR_FREE(&backend->access.uplinks);
    VECTOR_FREE(&backend->access.tails);
}

static bool
gepon_has_port(const struct backend_config *backend, uint32_t low,
               uint32_t high)
{
    VECTOR_FOR_EACH (port, &backend->access.uplinks) {
        if (*port >= low && *port <= high) {
            return true;
        }
    }
    VECTOR_FOR_EACH (tail, &backend->access.tails) {
        if (tail->port >= low && tail->port <= high) {
            return true;
        }
    }
    return false;
}

const struct backend_reader gepon_reader = {
    .type = "gepon",
    .keys = NAMES("type", "switch", "trunk", "uplinks", "tails"),
    .read = gepon_read,
    .destroy = gepon_destroy,
    .has_port = gepon_has_port,
};
