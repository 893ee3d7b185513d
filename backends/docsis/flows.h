/* A modem's counters, as the sums over its service flows. These are read from
 * the first of DOCS-QOS3-MIB, DOCS-IETF-QOS-MIB and DOCS-QOS-MIB that has any.
 */
#pragma once

#include "backends/headend/driver.h"
#include "backends/snmp/snmp.h"
#include "core/base/hmap.h"

/* All zeros is fresh. All is private. */
struct service_flows {
    struct head_end *head_end;
    struct snmp_client *client;
    struct hmap flows; /* Kept, to carry 32-bit counters over their wrap. */
    size_t tree;
    size_t column;
    bool any_listed;
};

/* Does the whole of the driver's 'read_counters'. Closing the client abandons
 * it. */
void service_flows_read(struct service_flows *, struct snmp_client *,
                        struct head_end *);
void service_flows_free(struct service_flows *);
