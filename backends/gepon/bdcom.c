/* BDCOM's NMS-EPON MIBs. An ONU's index is the ifIndex of its link. */
#include "backends/gepon/model.h"

#define ENTERPRISE "1.3.6.1.4.1.3320"
#define ONU_TABLE ENTERPRISE ".101.10.1.1."
#define UNI_TABLE ENTERPRISE ".101.12.1.1."
#define UNI_STATISTICS ENTERPRISE ".101.12.2.1."

#define AUTO_CONFIGURED 3
#define TAG_MODE 1

static const struct olt_column columns[] = {
    {ONU_ADDRESS, .oid = ONU_TABLE "3"},
    {ONU_ONLINE, ONU_TABLE "26", .value = AUTO_CONFIGURED},
    IF_NAME_COLUMN,
    {UNI_TAGS, UNI_TABLE "18", .value = TAG_MODE},
    {UNI_PVID, .oid = UNI_TABLE "3"},
    {0},
};

static const struct olt_counter counters[] = {
    {RX_BYTES, .oid = UNI_STATISTICS "3"},
    {RX_PACKETS, .oid = UNI_STATISTICS "5"},
    {RX_PACKETS, .oid = UNI_STATISTICS "6"},
    {RX_PACKETS, .oid = UNI_STATISTICS "7"},
    {RX_CRC_ERRORS, .oid = UNI_STATISTICS "10"},
    {TX_BYTES, .oid = UNI_STATISTICS "15"},
    {TX_PACKETS, .oid = UNI_STATISTICS "16"},
    {TX_PACKETS, .oid = UNI_STATISTICS "17"},
    {TX_PACKETS, .oid = UNI_STATISTICS "18"},
    {0},
};

const struct olt_model bdcom_model = {
    .enterprise = ENTERPRISE,
    .n_onu_ids = 1,
    .n_line_ids = 1,
    .n_uni_ids = 1,
    .columns = columns,
    .counters = counters,
    .counts_per_uni = true,
    .admin = {UNI_TABLE "7", .per_uni = true, .on = 1, .off = 2},
    .vlans = &uni_vlans,
};
