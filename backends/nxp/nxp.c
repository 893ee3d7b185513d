#include "backends/nxp/nxp.h"

#include <ctype.h>

#include "backends/nxp/acl.h"
#include "backends/nxp/bridge.h"

#define DEFAULT_TCAM_SIZE 2048

/* In the order in which the chip prefers them. */
enum {
    ACL_TABLE,
    MAC_TABLE,
    N_TABLES
};

struct nxp {
    struct nxp_setup setup;
    struct nxp_channel channel;
    struct hv_table *tables[N_TABLES];
};

/* The text is "all", or port numbers with commas between them. */
static enum hv_status
read_mac_ports(struct nxp_setup *setup, const char *text,
               struct hv_reason *reason)
{
    if (!strcmp(text, "all")) {
        for (size_t i = 0; i < setup->n_ports; i++) {
            setup->ports[i].mac_mode = true;
        }
        return HV_OK;
    }
    for (;;) {
        char *end;
        text += strspn(text, " ");
        unsigned long long number = strtoull(text, &end, 10);
        const struct nxp_port *port =
            isdigit((unsigned char)*text) && number <= UINT32_MAX
                ? nxp_find_port(setup, number)
                : NULL;
        end += strspn(end, " ");
        if (!port || (*end && *end != ',')) {
            return kit_refuse(reason, HV_FAILED,
                              "the option mac_ports must be \"all\", or "
                              "numbers of the backend's ports, as in \"1,2\"");
        }
        setup->ports[port - setup->ports].mac_mode = true;
        if (!*end) {
            return HV_OK;
        }
        text = end + 1;
    }
}

static enum hv_status
read_setup(struct nxp_setup *setup, const struct hv_host *host,
           uint32_t *tcam_size, struct hv_reason *reason)
{
    if (!host->n_ports || host->n_ports > NXP_MAX_PORTS) {
        return kit_refuse(reason, HV_FAILED, "the switch has 1 to %d ports",
                          NXP_MAX_PORTS);
    }
    setup->n_ports = host->n_ports;
    for (size_t i = 0; i < host->n_ports; i++) {
        setup->ports[i].number = host->ports[i].number;
        setup->ports[i].name = host->ports[i].name;
    }
    RETURN_UNLESS_OK(kit_option_flag(host, "assume_no_fragments",
                                     &setup->assume_no_fragments, reason));
    RETURN_UNLESS_OK(kit_option_number(host, "tcam_size", setup->n_ports + 2,
                                       NXP_MAX_TCAM_SIZE, tcam_size, reason));
    const char *mac_ports = host->option(host, "mac_ports");
    return mac_ports ? read_mac_ports(setup, mac_ports, reason) : HV_OK;
}

static enum hv_status
find_ports(struct nxp *nxp, struct hv_reason *reason)
{
    for (size_t i = 0; i < nxp->setup.n_ports; i++) {
        struct nxp_port *port = &nxp->setup.ports[i];
        struct nxp_link link;
        int error = nxp_channel_get_link(&nxp->channel, port->name, &link);
        RETURN_UNLESS_OK(nxp_channel_status(&nxp->channel, error, port->name,
                                            "find the interface", reason));
        if (link.has_master) {
            return kit_refuse(reason, HV_FAILED,
                              "%s is in a bridge or a bond, and must stand "
                              "alone",
                              port->name);
        }
        port->ifindex = link.ifindex;
    }
    return HV_OK;
}

static enum hv_status
start(struct nxp *nxp, const struct hv_host *host, struct hv_reason *reason)
{
    uint32_t tcam_size = DEFAULT_TCAM_SIZE;
    RETURN_UNLESS_OK(read_setup(&nxp->setup, host, &tcam_size, reason));
    RETURN_UNLESS_OK(nxp_channel_status(&nxp->channel,
                                        nxp_channel_open(&nxp->channel),
                                        "netlink", "open a socket", reason));
    const char *bridge = host->option(host, "bridge");
    if (bridge) {
        RETURN_UNLESS_OK(
            nxp_bridge_release_name(&nxp->channel, bridge, reason));
    }
    RETURN_UNLESS_OK(find_ports(nxp, reason));

    /* A last trap would take every frame from the MAC table. */
    struct hv_table *table = nxp->tables[ACL_TABLE] =
        nxp_acl_new(host, &nxp->setup, &nxp->channel, tcam_size, !bridge);
    RETURN_UNLESS_OK(table->clear(table, reason));
    if (bridge) {
        table = nxp->tables[MAC_TABLE] =
            nxp_bridge_new(host, &nxp->setup, &nxp->channel, bridge);
        RETURN_UNLESS_OK(table->clear(table, reason));
    }
    return HV_OK;
}

static void
nxp_close(void *device)
{
    struct nxp *nxp = device;
    nxp_bridge_free(nxp->tables[MAC_TABLE]);
    nxp_acl_free(nxp->tables[ACL_TABLE]);
    nxp_channel_close(&nxp->channel);
    free(nxp);
}

static enum hv_status
nxp_open(const struct hv_host *host, struct hv_device *device,
         struct hv_reason *reason)
{
    struct nxp *nxp = xzalloc(sizeof *nxp);
    if (start(nxp, host, reason) != HV_OK) {
        nxp_close(nxp);
        return HV_FAILED;
    }
    device->device = nxp;
    device->tables = nxp->tables;
    device->n_tables = nxp->tables[MAC_TABLE] ? 2 : 1;
    return HV_OK;
}

const struct hv_driver nxp_driver = {
    .api_major = HV_API_MAJOR,
    .api_minor = HV_API_MINOR,
    .name = "nxp",
    .options = (const char *const[]){"assume_no_fragments", "bridge",
                                     "mac_ports", "tcam_size", NULL},
    .open = nxp_open,
    .close = nxp_close,
};
