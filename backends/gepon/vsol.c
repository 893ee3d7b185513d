/* V-SOL's V1600D. A real one is known to show its ONUs in IF-MIB, so only the
 * VLANs come from its own MIB. They are written through scalars, the first
 * three of each group choosing the PON port, the ONU and the UNI. */
#include <ctype.h>

#include "backends/gepon/change.h"

#define ENTERPRISE "1.3.6.1.4.1.37950"
#define VLAN_TABLE ENTERPRISE ".1.1.5.12.5.1.10.1."
#define MODE_SCALARS ENTERPRISE ".1.1.5.12.5.2.10.1"
#define PVID_SCALARS ENTERPRISE ".1.1.5.12.5.2.10.2"

#define TAG_MODE 1 /* As it is read. To write a mode, add one. */

enum {
    PON = 1,
    ONU,
    UNI,
    VALUE,
    APPLY = 6
};

static const struct olt_column columns[] = {
    IF_NAME_COLUMN,
    {ONU_ADDRESS, .oid = IF_TABLE "6"},
    {ONU_ONLINE, IF_TABLE "8", .value = 1},
    {UNI_TAGS, VLAN_TABLE "4", .value = TAG_MODE},
    {UNI_PVID, .oid = VLAN_TABLE "5"},
    {0},
};

/* Such as "EPON0/1:16". */
static bool
line_from_name(const char *name, struct olt_index *line)
{
    char *next = strchr(name, '/');
    if (!next || !isdigit((unsigned char)next[1])) {
        return false;
    }
    line->ids[0] = strtoul(next + 1, &next, 10);
    if (*next != ':' || !isdigit((unsigned char)next[1])) {
        return false;
    }
    line->ids[1] = strtoul(next + 1, NULL, 10);
    return true;
}

static void
write_scalars(struct olt_change *change, const char *group,
              const struct uni *uni, int64_t value, bool apply)
{
    const struct olt_index *line = &change->onu->line;
    const struct {
        uint32_t id;
        int64_t value;
    } scalars[] = {{PON, line->ids[0]},
                   {ONU, line->ids[1]},
                   {UNI, uni->index.ids[0]},
                   {VALUE, value},
                   {APPLY, 1}};
    struct snmp_oid names[ARRAY_SIZE(scalars)];
    struct snmp_value values[ARRAY_SIZE(scalars)];
    for (size_t i = 0; i < ARRAY_SIZE(scalars); i++) {
        names[i] = olt_oid(group, (uint32_t[]){scalars[i].id, 0}, 2);
        values[i] = (struct snmp_value){.name = &names[i],
                                        .type = SNMP_INTEGER,
                                        .integer = scalars[i].value};
    }
    olt_change_send(change, values, ARRAY_SIZE(scalars) - !apply);
}

static void
write_vlans(struct olt_change *change)
{
    const struct olt_variable *variables = change->variables.items;
    VECTOR_FOR_EACH (uni, &change->onu->unis) {
        const struct olt_variable *mode = &variables[UNI_MODE_VARIABLE];
        const struct olt_variable *pvid = &variables[UNI_PVID_VARIABLE];
        if (olt_change_must_write(change, mode)) {
            write_scalars(change, MODE_SCALARS, uni, mode->wanted.number + 1,
                          false);
        }
        if (olt_change_must_write(change, pvid)) {
            write_scalars(change, PVID_SCALARS, uni, pvid->wanted.number, true);
        }
        variables += N_UNI_VARIABLES;
    }
}

static const struct olt_change_method vlans = {uni_vlans_list, uni_vlans_decide,
                                               write_vlans};

const struct olt_model vsol_model = {
    .enterprise = ENTERPRISE,
    .n_onu_ids = 1,
    .n_line_ids = 2,
    .n_uni_ids = 1,
    .columns = columns,
    .counters = if_mib_counters,
    .admin = IF_ADMIN_SWITCH,
    .vlans = &vlans,
    .line_from_name = line_from_name,
};
