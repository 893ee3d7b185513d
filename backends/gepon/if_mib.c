/* Any OLT that shows each ONU as an interface, and tells it by its name. */
#include "backends/gepon/model.h"

const struct olt_counter if_mib_counters[] = {
    {RX_BYTES, IF_X_TABLE "6", IF_TABLE "10"},
    {RX_PACKETS, IF_X_TABLE "7", IF_TABLE "11"},
    {RX_PACKETS, IF_X_TABLE "8", IF_X_TABLE "2"},
    {RX_PACKETS, IF_X_TABLE "9", IF_X_TABLE "3"},
    {TX_BYTES, IF_X_TABLE "10", IF_TABLE "16"},
    {TX_PACKETS, IF_X_TABLE "11", IF_TABLE "17"},
    {TX_PACKETS, IF_X_TABLE "12", IF_X_TABLE "4"},
    {TX_PACKETS, IF_X_TABLE "13", IF_X_TABLE "5"},
    {RX_DROPPED, .oid = IF_TABLE "13"},
    {RX_ERRORS, .oid = IF_TABLE "14"},
    {TX_DROPPED, .oid = IF_TABLE "19"},
    {TX_ERRORS, .oid = IF_TABLE "20"},
    {0},
};

static const struct olt_column columns[] = {
    IF_NAME_COLUMN,
    {ONU_ADDRESS, .oid = IF_TABLE "6"},
    {ONU_ONLINE, IF_TABLE "8", .value = 1},
    {LINE_OWNER, .oid = Q_BRIDGE_OWNER},
    {UNI_PVID, .oid = Q_BRIDGE_PVID},
    {0},
};

/* We do not know what the device is, so its VLANs are only read. */
const struct olt_model if_mib_model = {
    .n_onu_ids = 1,
    .n_line_ids = 1,
    .columns = columns,
    .counters = if_mib_counters,
    .admin = IF_ADMIN_SWITCH,
};
