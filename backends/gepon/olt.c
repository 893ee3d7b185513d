#include <ctype.h>

#include "backends/gepon/change.h"
#include "core/base/bytes.h"
#include "core/base/log.h"

#define SYS_OBJECT_ID "1.3.6.1.2.1.1.2.0"
#define MPCP_MODE DOT3_MPCP_TABLE "3"

static const struct olt_model *const models[N_OLT_DRIVERS] = {
    [OLT_IF_MIB] = &if_mib_model, [OLT_DOT3_EPON] = &dot3_epon_model,
    [OLT_BDCOM] = &bdcom_model,   [OLT_NSCRTV] = &nscrtv_model,
    [OLT_VSOL] = &vsol_model,
};

struct snmp_oid
olt_oid(const char *text, const uint32_t *ids, size_t n)
{
    struct snmp_oid name = {0};
    for (char *end; *text; text = end + (*end == '.')) {
        name.ids[name.n++] = strtoul(text, &end, 10);
    }
    for (size_t i = 0; i < n; i++) {
        name.ids[name.n++] = ids[i];
    }
    return name;
}

bool
olt_number(const struct snmp_value *value, int64_t *number)
{
    *number =
        value->type == SNMP_INTEGER ? value->integer : (int64_t)value->count;
    return value->type == SNMP_INTEGER || value->type == SNMP_GAUGE;
}

bool
olt_address(const struct snmp_value *value, uint8_t address[ETH_ADDRESS_SIZE])
{
    if (value->n_octets == ETH_ADDRESS_SIZE) {
        memcpy(address, value->octets, ETH_ADDRESS_SIZE);
        return true;
    }
    char digits[2 * ETH_ADDRESS_SIZE + 1] = "";
    size_t n = 0;
    for (size_t i = 0; i < value->n_octets; i++) {
        if (isxdigit(value->octets[i]) && n < sizeof digits - 1) {
            digits[n++] = (char)value->octets[i];
        } else if (!strchr(":-. ", value->octets[i])) {
            return false;
        }
    }
    if (n == sizeof digits - 1) {
        store_be(address, ETH_ADDRESS_SIZE, strtoull(digits, NULL, 16));
    }
    return n == sizeof digits - 1;
}

const struct olt_column *
olt_column(const struct olt_model *model, enum olt_fact fact)
{
    const struct olt_column *column = model->columns;
    while (column->oid && column->fact != fact) {
        column++;
    }
    return column->oid ? column : NULL;
}

/* Telling the make. */

static void
on_identified(void *context, const struct error *error)
{
    struct olt *olt = context;
    if (error) {
        olt_discovery_done(olt, error);
        return;
    }
    if (olt->model != models[olt->driver]) {
        olt->model = models[olt->driver];
        LOG_LIMITED(LOG_INFO, "backend %s: the OLT's driver is %s",
                    olt->config->name, olt_driver_names[olt->driver]);
    }
    survey_onus(olt);
}

static void
on_mpcp_row(void *context, const struct snmp_value *value)
{
    ((struct olt *)context)->driver = OLT_DOT3_EPON;
}

static void
on_object_id(void *context, const struct snmp_value *value)
{
    struct olt *olt = context;
    olt->driver = OLT_IF_MIB;
    for (size_t i = 0; i < N_OLT_DRIVERS && value->object; i++) {
        if (models[i] && models[i]->enterprise) {
            struct snmp_oid root = olt_oid(models[i]->enterprise, NULL, 0);
            olt->driver =
                snmp_oid_starts_with(value->object, &root) ? i : olt->driver;
        }
    }
}

static void
on_object_id_read(void *context, const struct error *error)
{
    struct olt *olt = context;
    if (error || olt->driver != OLT_IF_MIB) {
        on_identified(olt, error);
        return;
    }
    struct snmp_oid root = olt_oid(MPCP_MODE, NULL, 0);
    snmp_client_walk(olt->snmp, &root, on_mpcp_row, on_identified, olt);
}

static void
discover(struct head_end *head_end)
{
    struct olt *olt = CONTAINER_OF(head_end, struct olt, head_end);
    if (olt->needs_identifying) {
        struct snmp_oid name = olt_oid(SYS_OBJECT_ID, NULL, 0);
        snmp_client_get(olt->snmp, &name, 1, on_object_id, on_object_id_read,
                        olt);
    } else {
        survey_onus(olt);
    }
}

/* An OLT may lack the VLAN tables of its make. */
static bool
can_set_vlans(const struct olt *olt)
{
    bool any_online = false;
    VECTOR_FOR_EACH (onu, &olt->onus) {
        if ((*onu)->unis.n) {
            return olt->model->vlans;
        }
        any_online |= (*onu)->online && !(*onu)->is_not_one;
    }
    return !any_online && olt->model->vlans;
}

void
olt_discovery_done(struct olt *olt, const struct error *error)
{
    /* One that was silent may have been replaced, and one that has just started
     * may not have shown all its tables. */
    olt->needs_identifying =
        olt->config->olt->driver == OLT_AUTOMATIC &&
        (error || !olt->onus.n || olt->driver == OLT_IF_MIB);
    if (!error) {
        olt->ops.set_vlan = can_set_vlans(olt) ? olt_set_vlan : NULL;
    }
    head_end_done(&olt->head_end, error ? error_clone(error) : NULL);
}

/* Each make has traps of its own, and all that matter change a table. */
static void
on_trap(void *context, const struct snmp_oid *trap,
        const struct snmp_value *values, size_t n)
{
    const struct snmp_oid bad_login = SNMP_OID(1, 3, 6, 1, 6, 3, 1, 1, 5, 5);
    if (snmp_oid_order(trap, &bad_login)) { /* We may have caused it. */
        head_end_hint(&((struct olt *)context)->head_end);
    }
}

static void
olt_close(struct head_end *head_end)
{
    struct olt *olt = CONTAINER_OF(head_end, struct olt, head_end);
    snmp_client_close(olt->snmp);
    olt_change_free(olt->change);
    olt_forget_onus(olt);
    free(olt);
}

struct error *
olt_open(const struct backend_config *config, struct head_end **head_end)
{
    enum olt_driver driver = config->olt->driver;
    struct olt *olt = xmalloc(sizeof *olt);
    *olt = (struct olt){
        .head_end.ops = &olt->ops,
        .ops = {.discover = discover,
                .set_enabled = olt_set_enabled,
                .read_counters = survey_counters,
                .close = olt_close},
        .config = config,
        .driver = driver,
        .model = models[driver],
        .needs_identifying = driver == OLT_AUTOMATIC,
    };
    struct error *error =
        snmp_client_open(config->name, &config->olt->snmp, &olt->snmp);
    if (!error) {
        error = snmp_client_listen(olt->snmp, on_trap, olt);
    }
    if (error) {
        olt_close(&olt->head_end);
        return error;
    }
    *head_end = &olt->head_end;
    return NULL;
}
