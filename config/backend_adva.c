/* A backend of type "adva". */
#include <ctype.h>
#include <inttypes.h>

#include "config/reader.h"
#include "core/base/timer.h"
#include "core/flow/circuit.h"

#define DEFAULT_POLL_INTERVAL (10 * MS_PER_SECOND)
#define DEFAULT_EQUALIZE_TIMEOUT (120 * MS_PER_SECOND)
#define MIN_TIME 10
#define MAX_TIME (3600 * MS_PER_SECOND)

/* The addendum has other uses for the numbers above. */
#define MAX_CIRCUIT_PORT 0xf9ff

const char *const adva_generation_names[N_ADVA_GENERATIONS + 1] = {
    [ADVA_ANY_MIB] = "auto",
    [ADVA_OLD_MIB] = "old",
    [ADVA_NEW_MIB] = "new",
};

/* Two nodes name each other, so the peer cannot be read first. */
static struct error *
read_peer_backend(const struct reader *reader, const struct node *node,
                  char **backend)
{
    const char *name = NULL;
    RETURN_IF_ERROR(node_string(node, &name));
    if (name && !json_object_get(reader->backends->json, name)) {
        return node_error(node, "there is no backend \"%s\"", name);
    }
    *backend = name ? xstrdup(name) : NULL;
    return NULL;
}

static struct error *
read_peer(const struct reader *reader, const struct node *node,
          struct adva_port_config *port)
{
    const struct node *backend = MEMBER(node, "backend");
    const struct node *dpid = MEMBER(node, "dpid");
    const struct node *number = MEMBER(node, "port");
    RETURN_IF_ERROR(node_object(node, NAMES("backend", "dpid", "port")));
    if (!backend->json == !dpid->json) {
        return node_error(node, "give either \"backend\" or \"dpid\"");
    }
    RETURN_IF_ERROR(node_require(number));
    RETURN_IF_ERROR(node_number(number, 1, UINT16_MAX, &port->peer_port));
    RETURN_IF_ERROR(read_dpid(dpid, &port->peer_dpid));
    return read_peer_backend(reader, backend, &port->peer_backend);
}

static struct error *
read_aid(struct reader *reader, const struct node *node,
         const struct adva_config *adva, struct adva_port_config *port)
{
    char aid[WORD_SIZE] = "";
    RETURN_IF_ERROR(node_word(node, aid));
    if (!*aid) {
        return NULL;
    }
    for (char *c = aid; *c; c++) {
        *c = (char)toupper((unsigned char)*c);
    }
    if (port->number < FIRST_CLIENT_PORT) {
        return node_error(node,
                          "port %" PRIu32 " is the line OL-%" PRIu32
                          "; ports from %d can be chosen",
                          port->number, port->number, FIRST_CLIENT_PORT);
    }
    if (strncmp(aid, "CH-", 3) != 0 && strncmp(aid, "ECH-", 4) != 0) {
        return node_error(node, "must name a transponder's network port, such "
                                "as \"CH-1-11-N\", or an ECH");
    }
    port->aid = xstrdup(aid);
    return claim(reader, node, adva, "%s", aid);
}

static struct error *
read_port(struct reader *reader, const struct node *node,
          struct adva_config *adva)
{
    RETURN_IF_ERROR(node_object(node, NAMES("port", "aid", "peer")));
    VECTOR_PUSH(&adva->ports, (struct adva_port_config){0});
    struct adva_port_config *port = &adva->ports.items[adva->ports.n - 1];

    const struct node *number = MEMBER(node, "port");
    const struct node *peer = MEMBER(node, "peer");
    RETURN_IF_ERROR(node_require(number));
    RETURN_IF_ERROR(node_number(number, 1, MAX_CIRCUIT_PORT, &port->number));
    RETURN_IF_ERROR(claim(reader, number, adva, "port %" PRIu32, port->number));
    RETURN_IF_ERROR(read_aid(reader, MEMBER(node, "aid"), adva, port));
    return peer->json ? read_peer(reader, peer, port) : NULL;
}

static struct error *
adva_read(struct reader *reader, const struct node *node,
          struct backend_config *backend)
{
    struct adva_config *adva = xzalloc(sizeof *adva);
    backend->adva = adva;
    RETURN_IF_ERROR(read_snmp(reader, MEMBER(node, "snmp"), &adva->snmp));
    if (MEMBER(node, "disabled_ports")->json) {
        return node_error(MEMBER(node, "disabled_ports"),
                          "a ROADM's ports cannot be disabled from here");
    }

    const struct node *mib = MEMBER(node, "mib");
    const char *name = adva_generation_names[ADVA_ANY_MIB];
    size_t index = 0;
    RETURN_IF_ERROR(node_string(mib, &name));
    RETURN_IF_ERROR(node_blame(
        mib, choose_name("generation", name, adva_generation_names, &index)));
    adva->generation = index;

    adva->poll_interval = DEFAULT_POLL_INTERVAL;
    adva->equalize_timeout = DEFAULT_EQUALIZE_TIMEOUT;
    RETURN_IF_ERROR(read_seconds(MEMBER(node, "poll_seconds"), MIN_TIME,
                                 MAX_TIME, &adva->poll_interval));
    RETURN_IF_ERROR(read_seconds(MEMBER(node, "equalize_seconds"), MIN_TIME,
                                 MAX_TIME, &adva->equalize_timeout));

    const struct node *ports = MEMBER(node, "ports");
    RETURN_IF_ERROR(node_array(ports));
    for (size_t i = 0; i < json_array_size(ports->json); i++) {
        RETURN_IF_ERROR(read_port(reader, ELEMENT(ports, i), adva));
    }
    return NULL;
}

static void
adva_destroy(struct backend_config *backend)
{
    struct adva_config *adva = backend->adva;
    VECTOR_FOR_EACH (port, &adva->ports) {
        free(port->aid);
        free(port->peer_backend);
    }
    VECTOR_FREE(&adva->ports);
    snmp_config_free(&adva->snmp);
    free(adva);
}

const struct backend_reader adva_reader = {
    .type = "adva",
    .keys = NAMES("type", "snmp", "mib", "poll_seconds", "equalize_seconds",
                  "ports"),
    .read = adva_read,
    .destroy = adva_destroy,
};
