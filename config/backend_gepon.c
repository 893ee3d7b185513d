/* A backend of type "gepon". */
#include "config/reader.h"

const char *const olt_driver_names[N_OLT_DRIVERS + 1] = {
    [OLT_AUTOMATIC] = "auto",      [OLT_IF_MIB] = "if-mib",
    [OLT_DOT3_EPON] = "dot3-epon", [OLT_BDCOM] = "bdcom",
    [OLT_NSCRTV] = "nscrtv",       [OLT_VSOL] = "vsol",
};

static struct error *
read_olt(struct reader *reader, const struct node *node,
         struct backend_config *backend)
{
    RETURN_IF_ERROR(node_object(
        node, NAMES("driver", "snmp", "onu_names", DISCOVERY_KEYS)));
    struct olt_config *olt = xzalloc(sizeof *olt);
    backend->olt = olt;

    const struct node *driver = MEMBER(node, "driver");
    const char *name = olt_driver_names[OLT_AUTOMATIC];
    size_t index = 0;
    RETURN_IF_ERROR(node_string(driver, &name));
    RETURN_IF_ERROR(node_blame(
        driver, choose_name("driver", name, olt_driver_names, &index)));
    olt->driver = index;

    const char *pattern = NULL;
    RETURN_IF_ERROR(node_string(MEMBER(node, "onu_names"), &pattern));
    olt->onu_names = pattern ? xstrdup(pattern) : NULL;

    RETURN_IF_ERROR(read_snmp(reader, MEMBER(node, "snmp"), &olt->snmp));
    return read_discovery(node, &backend->access);
}

static struct error *
gepon_read(struct reader *reader, const struct node *node,
           struct backend_config *backend)
{
    const struct node *olt = MEMBER(node, "olt");
    RETURN_IF_ERROR(read_access(reader, node, &backend->access));
    return olt->json ? read_olt(reader, olt, backend) : NULL;
}

static void
gepon_destroy(struct backend_config *backend)
{
    access_config_free(&backend->access);
    if (backend->olt) {
        snmp_config_free(&backend->olt->snmp);
        free(backend->olt->onu_names);
        free(backend->olt);
    }
}

const struct backend_reader gepon_reader = {
    .type = "gepon",
    .keys = NAMES("type", ACCESS_KEYS, "olt"),
    .read = gepon_read,
    .destroy = gepon_destroy,
    .has_port = access_config_has_port,
};
