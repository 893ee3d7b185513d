/* An OLT with the standard MIBs: RFC 4837 for links, and Q-BRIDGE for VLANs. */
#include "backends/gepon/model.h"

#define BROADCAST_LINK 0xffff
#define REGISTERED 3

static const struct olt_column columns[] = {
    {ONU_ADDRESS, .oid = DOT3_MPCP_TABLE "6"},
    {ONU_IS_NOT_ONE, DOT3_MPCP_TABLE "5", .value = BROADCAST_LINK},

    /* The OLT's own port has a row too, at no distance. */
    {ONU_IS_NOT_ONE, DOT3_MPCP_TABLE "10", .value = 0},
    {ONU_ONLINE, DOT3_MPCP_TABLE "7", .value = REGISTERED},
    IF_NAME_COLUMN,
    {LINE_OWNER, .oid = Q_BRIDGE_OWNER},
    {UNI_PVID, .oid = Q_BRIDGE_PVID},
    {0},
};

const struct olt_model dot3_epon_model = {
    .n_onu_ids = 1,
    .n_line_ids = 1,
    .columns = columns,
    .counters = if_mib_counters,
    .admin = IF_ADMIN_SWITCH,
    .vlans = &q_bridge_vlans,
};
