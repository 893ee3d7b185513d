/* NSCRTV-FTTX-EPON-MIB, of C-Data and others. An ONU's index packs its OLT,
 * card, PON port and number into one id. A UNI's is its card and port. */
#include "backends/gepon/model.h"

#define ENTERPRISE "1.3.6.1.4.1.17409"
#define ONU_TABLE ENTERPRISE ".2.3.4.1.1."
#define VLAN_TABLE ENTERPRISE ".2.3.7.3.1.1."
#define STATISTICS ENTERPRISE ".2.3.10.1.1."

#define TAG_MODE 1

static const struct olt_column columns[] = {
    {ONU_ADDRESS, .oid = ONU_TABLE "7"},
    {ONU_ONLINE, ONU_TABLE "8", .value = 1},
    {UNI_TAGS, VLAN_TABLE "8", .value = TAG_MODE},
    {UNI_PVID, .oid = VLAN_TABLE "7"},
    {0},
};

static const struct olt_counter counters[] = {
    {RX_BYTES, .oid = STATISTICS "4"},
    {RX_PACKETS, .oid = STATISTICS "5"},
    {TX_BYTES, .oid = STATISTICS "26"},
    {TX_PACKETS, .oid = STATISTICS "27"},
    {0},
};

const struct olt_model nscrtv_model = {
    .enterprise = ENTERPRISE,
    .n_onu_ids = 1,
    .n_line_ids = 1,
    .n_uni_ids = 2,
    .columns = columns,
    .counters = counters,
    .counts_per_uni = true,
    .admin = {ONU_TABLE "9", .on = 1, .off = 2},
    .vlans = &uni_vlans,
};
