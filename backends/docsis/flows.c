#include "backends/docsis/flows.h"

#include "core/base/bytes.h"
#include "core/base/hash.h"

enum {
    DOWNSTREAM = 1,
    UPSTREAM = 2,
};

/* In the order of reading. */
enum column {
    COLUMN_MODEM,
    COLUMN_DIRECTION,
    COLUMN_PACKETS,
    COLUMN_BYTES,
    COLUMN_POLICED,
    N_COLUMNS,
    N_COUNTS = N_COLUMNS - COLUMN_PACKETS,
};

static const struct tree {
    uint32_t ids[10];
    size_t n;
    uint32_t direction; /* The one column that they number differently. */
} trees[] = {
    {{1, 3, 6, 1, 4, 1, 4491, 2, 1, 21}, 10, 7},
    {{1, 3, 6, 1, 2, 1, 127}, 7, 3},
    {{1, 3, 6, 1, 2, 1, 10, 127, 7}, 9, 7},
};

struct service_flow {
    struct hmap_node node;
    uint64_t key; /* Its interface, and its id there. */
    uint64_t modem;
    int64_t direction;
    bool listed;
    uint64_t counts[N_COUNTS];
};

static struct snmp_oid
column_name(const struct service_flows *flows)
{
    const struct tree *tree = &trees[flows->tree];
    const uint32_t places[N_COLUMNS][2] = {
        [COLUMN_MODEM] = {11, 3},  [COLUMN_DIRECTION] = {3, tree->direction},
        [COLUMN_PACKETS] = {4, 1}, [COLUMN_BYTES] = {4, 2},
        [COLUMN_POLICED] = {4, 6},
    };
    const uint32_t *place = places[flows->column];
    const uint32_t rest[] = {1, place[0], 1, place[1]};
    struct snmp_oid name = {.n = tree->n + ARRAY_SIZE(rest)};
    memcpy(name.ids, tree->ids, tree->n * sizeof *name.ids);
    memcpy(name.ids + tree->n, rest, sizeof rest);
    return name;
}

static struct service_flow *
find_flow(const struct service_flows *flows, uint64_t key)
{
    HMAP_FOR_EACH_WITH_HASH (flow, struct service_flow, node, hash_u64(key, 0),
                             &flows->flows) {
        if (flow->key == key) {
            return flow;
        }
    }
    return NULL;
}

/* The index is the modem's address and the flow's id. */
static void
list_flow(struct service_flows *flows, const uint32_t *index,
          const struct snmp_value *interface)
{
    uint64_t modem = 0;
    for (size_t i = 0; i < ETH_ADDRESS_SIZE; i++) {
        if (index[i] > UINT8_MAX) {
            return;
        }
        modem = modem << 8 | index[i];
    }
    uint64_t key = (uint64_t)interface->integer << 32 | index[ETH_ADDRESS_SIZE];
    struct service_flow *flow = find_flow(flows, key);
    if (!flow) {
        flow = xzalloc(sizeof *flow);
        hmap_insert(&flows->flows, &flow->node, hash_u64(key, 0));
    }
    if (flow->modem != modem || flow->key != key) {
        *flow = (struct service_flow){
            .node = flow->node, .key = key, .modem = modem};
    }
    flow->listed = true;
    flows->any_listed = true;
}

static void
take_count(uint64_t *count, const struct snmp_value *value)
{
    if (value->type == SNMP_COUNTER64) {
        *count = value->count;
    } else if (value->type == SNMP_COUNTER32) {
        *count += (uint32_t)(value->count - *count);
    }
}

static void
take(void *context, const struct snmp_value *value)
{
    struct service_flows *flows = context;
    size_t n_column = trees[flows->tree].n + 4;
    size_t n_index = value->name->n - n_column;
    const uint32_t *index = value->name->ids + n_column;
    if (flows->column == COLUMN_MODEM) {
        if (n_index == ETH_ADDRESS_SIZE + 1 && value->type == SNMP_INTEGER) {
            list_flow(flows, index, value);
        }
        return;
    }

    struct service_flow *flow =
        n_index == 2 ? find_flow(flows, (uint64_t)index[0] << 32 | index[1])
                     : NULL;
    if (flow && flows->column == COLUMN_DIRECTION) {
        flow->direction = value->type == SNMP_INTEGER ? value->integer : 0;
    } else if (flow) {
        take_count(&flow->counts[flows->column - COLUMN_PACKETS], value);
    }
}

/* Reporting. */

static const enum port_counter counters_by_direction[][N_COUNTS] = {
    [DOWNSTREAM] = {TX_PACKETS, TX_BYTES, TX_DROPPED},
    [UPSTREAM] = {RX_PACKETS, RX_BYTES, RX_DROPPED},
};

static void
report_modem(struct head_end *head_end, struct service_flow *const *flows,
             size_t n)
{
    struct port_counters counters = {.age = -1};
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        counters.values[i] = COUNTER_UNKNOWN;
    }
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < N_COUNTS; j++) {
            uint64_t *sum =
                &counters.values[counters_by_direction[flows[i]->direction][j]];
            *sum = (*sum == COUNTER_UNKNOWN ? 0 : *sum) + flows[i]->counts[j];
        }
    }
    uint8_t address[ETH_ADDRESS_SIZE];
    store_be(address, sizeof address, flows[0]->modem);
    head_end_counted(head_end, address, &counters);
}

static int
compare_modems(const void *a, const void *b)
{
    uint64_t x = (*(struct service_flow *const *)a)->modem;
    uint64_t y = (*(struct service_flow *const *)b)->modem;
    return (x > y) - (x < y);
}

static void
report(struct service_flows *flows)
{
    VECTOR(struct service_flow *) all = {0};
    HMAP_FOR_EACH (flow, struct service_flow, node, &flows->flows) {
        if (!flow->listed) {
            hmap_remove(&flows->flows, &flow->node);
            free(flow);
        } else if (flow->direction == UPSTREAM ||
                   flow->direction == DOWNSTREAM) {
            VECTOR_PUSH(&all, flow);
        }
    }
    if (all.n) {
        qsort(all.items, all.n, sizeof(struct service_flow *), compare_modems);
    }
    for (size_t start = 0, end = 1; start < all.n; end++) {
        if (end == all.n || all.items[end]->modem != all.items[start]->modem) {
            report_modem(flows->head_end, &all.items[start], end - start);
            start = end;
        }
    }
    VECTOR_FREE(&all);
}

/* Walking. */

static snmp_done_function walked;

static void
walk(struct service_flows *flows)
{
    struct snmp_oid name = column_name(flows);
    snmp_client_walk(flows->client, &name, take, walked, flows);
}

static void
walked(void *context, const struct error *error)
{
    struct service_flows *flows = context;
    if (error) {
        head_end_done(flows->head_end, error_clone(error));
    } else if (flows->any_listed ? ++flows->column < N_COLUMNS
                                 : ++flows->tree < ARRAY_SIZE(trees)) {
        walk(flows);
    } else {
        report(flows);
        head_end_done(flows->head_end, NULL);
    }
}

void
service_flows_read(struct service_flows *flows, struct snmp_client *client,
                   struct head_end *head_end)
{
    HMAP_FOR_EACH (flow, struct service_flow, node, &flows->flows) {
        flow->listed = false;
    }
    *flows = (struct service_flows){
        .head_end = head_end, .client = client, .flows = flows->flows};
    walk(flows);
}

void
service_flows_free(struct service_flows *flows)
{
    HMAP_FOR_EACH (flow, struct service_flow, node, &flows->flows) {
        free(flow);
    }
    hmap_free(&flows->flows);
}
