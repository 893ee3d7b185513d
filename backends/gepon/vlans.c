/* The two usual ways to put an ONU on a VLAN. */
#include "backends/gepon/change.h"

/* A mode and a PVID for each UNI. */

void
uni_vlans_list(struct olt_change *change)
{
    const struct olt_model *model = change->olt->model;
    VECTOR_FOR_EACH (uni, &change->onu->unis) {
        olt_change_add_uni(change, olt_column(model, UNI_TAGS)->oid, uni);
        olt_change_add_uni(change, olt_column(model, UNI_PVID)->oid, uni);
    }
}

/* A UNI that does not tag passes its subscriber's own tags, which may be
 * anyone's. So an ONU with no VLAN is put on one that the switch drops: the
 * highest that is not in use, or 0 if all are. */
static uint16_t
find_dead_vlan(const struct access_config *config)
{
    bool used[VLAN_ID_MASK] = {0};
    VECTOR_FOR_EACH (vlan, &config->discovery->vlans) {
        used[*vlan] = true;
    }
    VECTOR_FOR_EACH (tail, &config->tails) {
        used[tail->vlan] = true;
    }
    uint16_t vlan = VLAN_ID_MASK - 1;
    while (used[vlan]) {
        vlan--;
    }
    return vlan;
}

struct error *
uni_vlans_decide(struct olt_change *change)
{
    const struct olt *olt = change->olt;
    uint16_t vlan =
        change->vlan ? change->vlan : find_dead_vlan(&olt->config->access);
    if (!vlan) {
        return error_new(0,
                         "the pool leaves no VLAN to put it on in its place");
    }
    int64_t mode = olt_column(olt->model, UNI_TAGS)->value;
    for (size_t i = 0; i < change->variables.n; i += N_UNI_VARIABLES) {
        struct olt_variable *uni = &change->variables.items[i];
        RETURN_IF_ERROR(olt_variable_want(&uni[UNI_MODE_VARIABLE], mode));
        RETURN_IF_ERROR(olt_variable_want(&uni[UNI_PVID_VARIABLE], vlan));
    }
    return NULL;
}

const struct olt_change_method uni_vlans = {uni_vlans_list, uni_vlans_decide,
                                            NULL};

/* Q-BRIDGE-MIB. The ONU's bridge port is an untagged member of its VLAN, and
 * has it as its PVID. Only the operator knows the uplink, and so makes the
 * VLANs. */

#define EGRESS_PORTS Q_BRIDGE "7.1.4.3.1.2"
#define UNTAGGED_PORTS Q_BRIDGE "7.1.4.3.1.4"
#define DEFAULT_VLAN 1
#define MAX_BRIDGE_PORT 65535

/* In an order in which each step is valid. */
enum {
    NEW_EGRESS,
    NEW_UNTAGGED,
    PVID,
    OLD_UNTAGGED,
    OLD_EGRESS
};

static uint32_t
new_vlan(const struct olt_change *change)
{
    return change->vlan ? change->vlan : DEFAULT_VLAN;
}

static void
q_bridge_list(struct olt_change *change)
{
    uint32_t port = change->onu->line.ids[0];
    uint32_t new = new_vlan(change);
    uint32_t old = change->old_vlan;
    if (!change->onu->unis.n || !port || port > MAX_BRIDGE_PORT) {
        return;
    }
    olt_change_add(change, olt_oid(EGRESS_PORTS, &new, 1));
    olt_change_add(change, olt_oid(UNTAGGED_PORTS, &new, 1));
    olt_change_add(change, olt_oid(Q_BRIDGE_PVID, &port, 1));
    if (old != new &&old != TAIL_VLAN_NONE && old != TAIL_VLAN_UNKNOWN) {
        olt_change_add(change, olt_oid(UNTAGGED_PORTS, &old, 1));
        olt_change_add(change, olt_oid(EGRESS_PORTS, &old, 1));
    }
}

static void
want_member(struct olt_variable *variable, uint32_t port, bool member)
{
    struct buffer *bitmap = &variable->wanted.bitmap;
    size_t octet = (port - 1) / 8;
    uint8_t bit = 0x80 >> (port - 1) % 8;
    if (member && octet >= bitmap->size) {
        buffer_put_zeros(bitmap, octet + 1 - bitmap->size);
    }
    if (octet < bitmap->size) {
        bitmap->data[octet] =
            member ? bitmap->data[octet] | bit : bitmap->data[octet] & ~bit;
    }
}

static struct error *
q_bridge_decide(struct olt_change *change)
{
    struct olt_variable *variables = change->variables.items;
    if (variables[NEW_EGRESS].before.type != SNMP_OCTETS ||
        variables[NEW_UNTAGGED].before.type != SNMP_OCTETS) {
        return error_new(
            0, "the OLT lacks that VLAN; make it there, tagged on the uplink");
    }
    for (size_t i = 0; i < change->variables.n; i++) {
        if (i != PVID) {
            want_member(&variables[i], change->onu->line.ids[0], i < PVID);
        }
    }
    return olt_variable_want(&variables[PVID], new_vlan(change));
}

const struct olt_change_method q_bridge_vlans = {q_bridge_list, q_bridge_decide,
                                                 NULL};
