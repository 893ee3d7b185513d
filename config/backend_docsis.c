/* A backend of type "docsis". */
#include <arpa/inet.h>
#include <inttypes.h>

#include "config/reader.h"
#include "core/base/idmap.h"
#include "core/base/timer.h"
#include "core/flow/port.h"
#include "core/flow/text.h"

#define DEFAULT_SPACING 10
#define DEFAULT_MODEM_PORT 2
#define DEFAULT_KEEP_TIME (60 * MS_PER_SECOND)
#define MAX_KEEP_TIME (86400 * MS_PER_SECOND)

static struct error *
read_hidden_port(struct reader *reader, const struct node *node,
                 const struct access_config *access, uint32_t *port)
{
    RETURN_IF_ERROR(node_number(node, 1, PORT_MAX, port));
    return *port ? take_head_end_port(reader, node, access->head_end, *port)
                 : NULL;
}

static struct error *
read_cmts(struct reader *reader, const struct node *node,
          struct backend_config *backend)
{
    RETURN_IF_ERROR(node_object(
        node, NAMES("snmp", "cli", "dhcp", "reset_modems", DISCOVERY_KEYS)));
    struct cmts_config *cmts = xzalloc(sizeof *cmts);
    backend->docsis->cmts = cmts;
    RETURN_IF_ERROR(read_snmp(reader, MEMBER(node, "snmp"), &cmts->snmp));

    const struct node *cli = MEMBER(node, "cli");
    if (cli->json) {
        cmts->cli = xzalloc(sizeof *cmts->cli);
        RETURN_IF_ERROR(read_cli(reader, cli, cmts->snmp.host, cmts->cli));
    }
    cmts->heeds_dhcp = true;
    RETURN_IF_ERROR(node_bool(MEMBER(node, "dhcp"), &cmts->heeds_dhcp));
    RETURN_IF_ERROR(
        node_bool(MEMBER(node, "reset_modems"), &cmts->resets_modems));
    return read_discovery(node, &backend->access);
}

/* Appends the port and the VLAN of all the modems that there may be. */
static void
list_modems(const struct access_config *access, number_vector *ports,
            number_vector *vlans)
{
    VECTOR_FOR_EACH (tail, &access->tails) {
        VECTOR_PUSH(ports, tail->port);
        VECTOR_PUSH(vlans, tail->vlan);
    }
    if (access->discovery) {
        VECTOR_FOR_EACH (port, &access->discovery->ports) {
            VECTOR_PUSH(ports, *port);
        }
        VECTOR_FOR_EACH (vlan, &access->discovery->vlans) {
            VECTOR_PUSH(vlans, *vlan);
        }
    }
}

static struct error *
read_listener(struct reader *reader, const struct node *node,
              struct oui_config *ouis)
{
    struct in_addr host;
    RETURN_IF_ERROR(node_require(node));
    RETURN_IF_ERROR(read_address(reader, node, LISTENS, &ouis->listen));
    if (ouis->listen->tls || !ouis->listen->port ||
        inet_pton(AF_INET, ouis->listen->host, &host) != 1 || !host.s_addr) {
        return node_error(node, "must be ptcp:PORT:ADDRESS, with the IPv4 "
                                "address that the OUIs dial");
    }
    ouis->proxy_address = ntohl(host.s_addr);
    return NULL;
}

static struct error *
read_aliases(const struct node *node, const number_vector *vlans,
             struct oui_config *ouis)
{
    char text[WORD_SIZE] = "";
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];
    RETURN_IF_ERROR(node_require(node));
    RETURN_IF_ERROR(node_word(node, text));
    RETURN_IF_ERROR(
        node_blame(node, field_parse(FIELD_IPV4_SRC, text, value, mask)));
    uint32_t last = ~(uint32_t)load_be(mask, sizeof last);
    ouis->aliases = load_be(value, sizeof last) & ~last;
    if (last & (last + 1)) {
        return node_error(node, "must be a prefix, such as 10.255.16.0/20");
    }
    struct in_addr written;
    text[strcspn(text, "/")] = '\0';
    if (inet_pton(AF_INET, text, &written) == 1 &&
        ntohl(written.s_addr) & last) {
        node_warn(node, "%s has bits outside the prefix, which are ignored",
                  text);
    }
    if (ouis->proxy_address - ouis->aliases <= last) {
        return node_error(node, "must not hold the address in \"listen\"");
    }
    VECTOR_FOR_EACH (vlan, vlans) {
        if (*vlan > last) {
            return node_error(
                node, "is too small to have an address for VLAN %" PRIu32,
                *vlan);
        }
    }
    return NULL;
}

static struct error *
check_spacing(const struct node *node, const struct backend_config *backend,
              const number_vector *modems)
{
    uint32_t spacing = backend->docsis->ouis->spacing;
    struct hmap taken = {0};
    VECTOR_FOR_EACH (port, modems) {
        idset_put(&taken, *port, true);
    }
    const number_vector *lists[] = {modems, &backend->access.uplinks};
    struct error *error = NULL;
    for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
        for (size_t j = 0; j < lists[i]->n && !error; j++) {
            uint32_t port = lists[i]->items[j];
            if (lists[i] == modems && port >= PORT_MAX / spacing) {
                error = node_error(node,
                                   "the user ports behind port %" PRIu32
                                   " would have too high numbers",
                                   port);
            } else if (port % spacing && idmap_find(&taken, port / spacing)) {
                error = node_error(
                    node,
                    "port %" PRIu32
                    " could also be a user port behind port %" PRIu32,
                    port, port / spacing);
            }
        }
    }
    idset_free(&taken);
    return error;
}

static struct error *
read_oui_layout(const struct node *node, struct oui_config *ouis)
{
    const struct node *local = MEMBER(node, "local_port");
    RETURN_IF_ERROR(node_number(MEMBER(node, "modem_port"), 1, PORT_MAX,
                                &ouis->modem_port));
    RETURN_IF_ERROR(node_number(local, 1, PORT_MAX, &ouis->local_port));
    if (ouis->local_port == ouis->modem_port) {
        return node_error(local, "is the port that faces the modem");
    }
    RETURN_IF_ERROR(node_number(MEMBER(node, "spacing"), 2, OUI_MAX_SPACING,
                                &ouis->spacing));
    return node_bool(MEMBER(node, "customer_tags"), &ouis->customer_tags);
}

static struct error *
read_ouis(struct reader *reader, const struct node *node,
          struct backend_config *backend)
{
    RETURN_IF_ERROR(node_object(
        node, NAMES("listen", "proxy_port", "aliases", "modem_port",
                    "local_port", "spacing", "customer_tags", "keep_seconds")));
    struct oui_config *ouis = xmalloc(sizeof *ouis);
    *ouis = (struct oui_config){
        .keep_time = DEFAULT_KEEP_TIME,
        .modem_port = DEFAULT_MODEM_PORT,
        .local_port = PORT_LOCAL,
        .spacing = DEFAULT_SPACING,
    };
    backend->docsis->ouis = ouis;

    const struct node *proxy_port = MEMBER(node, "proxy_port");
    RETURN_IF_ERROR(node_require(proxy_port));
    RETURN_IF_ERROR(read_hidden_port(reader, proxy_port, &backend->access,
                                     &ouis->proxy_port));
    RETURN_IF_ERROR(read_listener(reader, MEMBER(node, "listen"), ouis));
    RETURN_IF_ERROR(read_oui_layout(node, ouis));
    RETURN_IF_ERROR(read_seconds(MEMBER(node, "keep_seconds"), 0, MAX_KEEP_TIME,
                                 &ouis->keep_time));
    backend->access.branching =
        ouis->customer_tags ? BRANCHING_TAGGED : BRANCHING_UNTAGGED;

    number_vector ports = {0};
    number_vector vlans = {0};
    list_modems(&backend->access, &ports, &vlans);
    struct error *error = read_aliases(MEMBER(node, "aliases"), &vlans, ouis);
    if (!error) {
        error = check_spacing(MEMBER(node, "spacing"), backend, &ports);
    }
    VECTOR_FREE(&ports);
    VECTOR_FREE(&vlans);
    return error;
}

static struct error *
docsis_read(struct reader *reader, const struct node *node,
            struct backend_config *backend)
{
    backend->docsis = xzalloc(sizeof *backend->docsis);
    RETURN_IF_ERROR(read_access(reader, node, &backend->access));
    RETURN_IF_ERROR(read_hidden_port(reader, MEMBER(node, "provisioning_port"),
                                     &backend->access,
                                     &backend->docsis->provisioning_port));

    const struct node *cmts = MEMBER(node, "cmts");
    const struct node *ouis = MEMBER(node, "ouis");
    if (cmts->json) {
        RETURN_IF_ERROR(read_cmts(reader, cmts, backend));
    }
    return ouis->json ? read_ouis(reader, ouis, backend) : NULL;
}

static void
docsis_destroy(struct backend_config *backend)
{
    struct docsis_config *docsis = backend->docsis;
    if (docsis->cmts) {
        if (docsis->cmts->cli) {
            cli_config_free(docsis->cmts->cli);
        }
        free(docsis->cmts->cli);
        snmp_config_free(&docsis->cmts->snmp);
    }
    if (docsis->ouis) {
        free(docsis->ouis->listen);
    }
    free(docsis->cmts);
    free(docsis->ouis);
    free(docsis);
    access_config_free(&backend->access);
}

static bool
has_user_port(uint32_t modem, uint32_t spacing, uint32_t low, uint32_t high)
{
    return modem * spacing < high && (modem + 1) * spacing > low;
}

static bool
docsis_has_port(const struct backend_config *backend, uint32_t low,
                uint32_t high)
{
    const struct oui_config *ouis = backend->docsis->ouis;
    number_vector ports = {0};
    number_vector vlans = {0};
    bool found = access_config_has_port(backend, low, high);
    if (ouis && !found) {
        list_modems(&backend->access, &ports, &vlans);
    }
    VECTOR_FOR_EACH (modem, &ports) {
        found |= has_user_port(*modem, ouis->spacing, low, high);
    }
    VECTOR_FREE(&ports);
    VECTOR_FREE(&vlans);
    return found;
}

const struct backend_reader docsis_reader = {
    .type = "docsis",
    .keys = NAMES("type", ACCESS_KEYS, "provisioning_port", "cmts", "ouis"),
    .read = docsis_read,
    .destroy = docsis_destroy,
    .has_port = docsis_has_port,
};
