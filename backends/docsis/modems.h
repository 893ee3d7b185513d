/* Reads the modems of a CMTS from DOCS-IF3-MIB and DOCS-IF-MIB, and their VLANs
 * from DOCS-L2VPN-MIB. A CMTS may have any of these, or none. */
#pragma once

#include "backends/snmp/snmp.h"
#include "core/base/hmap.h"

struct modem {
    struct hmap_node node;
    uint64_t mac;
    bool online;
    uint16_t vlan; /* 0 if it has none. */
    bool foreign;  /* For the table's user. */

    /* Private. */
    uint32_t index;
    bool in_if3;
};

/* All zeros has no modems. */
struct modem_table {
    struct hmap modems;

    /* Private. */
    struct snmp_client *client;
    snmp_done_function *done;
    void *context;
    size_t step, n_steps;
    struct hmap rows;
    struct hmap vlans;
};

/* Replaces the content. Closing the client abandons the reading. */
void modem_table_read(struct modem_table *, struct snmp_client *,
                      bool with_vlans, snmp_done_function *, void *context);
void modem_table_clear(struct modem_table *);

/* If the modem is not there, the first returns NULL and the second adds it. */
struct modem *modem_table_find(const struct modem_table *, uint64_t mac);
struct modem *modem_table_get(struct modem_table *, uint64_t mac);

/* Whether a modem could have this address. */
static inline bool
modem_mac_is_valid(uint64_t mac)
{
    return mac && !(mac & BIT(40));
}
