#include "backends/netfpga/macs.h"

#define MAC(INDEX) (0x0600000 + 0x40000 * (INDEX))
#define UPTIME 0x2000038
#define STOP_TX_AND_RX 0x18

enum {
    RX_PACKETS,
    RX_FULL,
    RX_BAD,
    RX_BYTES,
    TX_PACKETS,
    TX_BYTES
};

static const uint8_t offsets[NF_MAC_COUNTERS] = {
    [RX_PACKETS] = 0x08, [RX_FULL] = 0x0c,    [RX_BAD] = 0x10,
    [RX_BYTES] = 0x1c,   [TX_PACKETS] = 0x28, [TX_BYTES] = 0x30,
};

enum hv_status
nf_mac_start(struct nf_macs *macs, int index, struct hv_reason *reason)
{
    struct hv_port_counts before;
    RETURN_UNLESS_OK(nf_mac_count(macs, index, &before, reason));
    memset(macs->ports[index].totals, 0, sizeof macs->ports[index].totals);
    return nf_mac_enable(macs, index, true, reason);
}

enum hv_status
nf_mac_enable(struct nf_macs *macs, int index, bool enabled,
              struct hv_reason *reason)
{
    struct nf_bus bus = macs->bus;
    pthread_mutex_lock(&macs->mutex);
    nf_write(&bus, MAC(index), enabled ? 0 : STOP_TX_AND_RX);
    if (!bus.error) {
        macs->ports[index].stopped = !enabled;
    }
    pthread_mutex_unlock(&macs->mutex);
    return nf_bus_status(&bus, reason);
}

static void
notice_reset(struct nf_bus *bus, struct nf_mac *mac, int index)
{
    uint32_t uptime = nf_read(bus, UPTIME);
    if (uptime < mac->uptime && mac->stopped) {
        nf_write(bus, MAC(index), STOP_TX_AND_RX);
    }
    if (!bus->error) {
        if (uptime < mac->uptime) {
            memset(mac->last, 0, sizeof mac->last);
        }
        mac->uptime = uptime;
    }
}

enum hv_status
nf_mac_count(struct nf_macs *macs, int index, struct hv_port_counts *counts,
             struct hv_reason *reason)
{
    struct nf_bus bus = macs->bus;
    struct nf_mac *mac = &macs->ports[index];
    uint64_t *totals = mac->totals;
    pthread_mutex_lock(&macs->mutex);
    notice_reset(&bus, mac, index);
    for (size_t i = 0; i < NF_MAC_COUNTERS; i++) {
        uint32_t now = nf_read(&bus, MAC(index) + offsets[i]);
        if (!bus.error) {
            totals[i] += now - mac->last[i];
            mac->last[i] = now;
        }
    }
    *counts = (struct hv_port_counts){
        .rx_packets = totals[RX_PACKETS],
        .rx_bytes = totals[RX_BYTES],
        .rx_dropped = totals[RX_FULL],
        .rx_errors = totals[RX_BAD],
        .tx_packets = totals[TX_PACKETS],
        .tx_bytes = totals[TX_BYTES],
        .tx_dropped = HV_UNKNOWN,
        .tx_errors = HV_UNKNOWN,
    };
    pthread_mutex_unlock(&macs->mutex);
    return nf_bus_status(&bus, reason);
}
