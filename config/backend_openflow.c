/* A backend of type "openflow". */
#include <inttypes.h>

#include "config/reader.h"
#include "core/openflow/message.h"

#define MAX_TABLES_OF_A_SWITCH 255
#define MAX_AUDIT_INTERVAL (INT64_C(1000) * 24 * 60 * 60)

static bool
can_use_tls(const struct config *config, const struct openflow_config *openflow)
{
    if (openflow->connect) {
        return openflow->connect->tls;
    }
    VECTOR_FOR_EACH (address, &config->listen) {
        if (address->tls) {
            return true;
        }
    }
    return false;
}

static struct error *
read_connection(struct reader *reader, const struct node *node,
                struct openflow_config *openflow)
{
    const struct node *connect = MEMBER(node, "connect");
    RETURN_IF_ERROR(read_address(reader, connect, DIALS, &openflow->connect));
    if (openflow->connect) {
        RETURN_IF_ERROR(claim(reader, connect, reader->backends, "%s",
                              openflow->connect->text));
    }

    const struct node *certificate = MEMBER(node, "certificate_name");
    const char *name = NULL;
    RETURN_IF_ERROR(node_string(certificate, &name));
    if (name && !can_use_tls(reader->config, openflow)) {
        return node_error(certificate, "the switch can show no certificate "
                                       "without an ssl: or pssl: address");
    }
    openflow->certificate_name = name ? xstrdup(name) : NULL;

    openflow->versions = OF_ALL_VERSIONS;
    return read_versions(MEMBER(node, "versions"), &openflow->versions);
}

static struct error *
openflow_read(struct reader *reader, const struct node *node,
              struct backend_config *backend)
{
    struct openflow_config *openflow = &backend->openflow;
    const struct node *dpid = MEMBER(node, "dpid");
    RETURN_IF_ERROR(node_require(dpid));
    RETURN_IF_ERROR(read_dpid(dpid, &openflow->dpid));
    RETURN_IF_ERROR(claim(reader, dpid, reader->backends,
                          "datapath id 0x%" PRIx64, openflow->dpid));
    RETURN_IF_ERROR(read_connection(reader, node, openflow));

    openflow->max_tables = MAX_TABLES_OF_A_SWITCH;
    RETURN_IF_ERROR(node_number(MEMBER(node, "tables"), 1,
                                MAX_TABLES_OF_A_SWITCH, &openflow->max_tables));

    const struct node *stacked = MEMBER(node, "stacked_vlans");
    bool stacks = false;
    RETURN_IF_ERROR(node_bool(stacked, &stacks));
    openflow->stacks_vlans = stacked->json ? stacks : -1;

    const struct node *audit = MEMBER(node, "audit_seconds");
    RETURN_IF_ERROR(
        read_seconds(audit, 0, MAX_AUDIT_INTERVAL, &openflow->audit_interval));
    if (audit->json && !openflow->audit_interval) {
        openflow->audit_interval = -1;
    }
    return read_pipeline(MEMBER(node, "pipeline"), &openflow->pipeline);
}

static void
openflow_destroy(struct backend_config *backend)
{
    free(backend->openflow.connect);
    free(backend->openflow.certificate_name);
    VECTOR_FREE(&backend->openflow.pipeline.tables);
}

const struct backend_reader openflow_reader = {
    .type = "openflow",
    .keys = NAMES("type", "dpid", "connect", "certificate_name", "versions",
                  "tables", "stacked_vlans", "audit_seconds", "pipeline"),
    .read = openflow_read,
    .destroy = openflow_destroy,
};
