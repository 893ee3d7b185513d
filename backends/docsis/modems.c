#include "backends/docsis/modems.h"

#include "core/base/bytes.h"
#include "core/base/hash.h"
#include "core/base/idmap.h"
#include "core/flow/field.h"

#define IF_STATUS 1, 3, 6, 1, 2, 1, 10, 127, 1, 3, 3, 1
#define IF3_STATUS 1, 3, 6, 1, 4, 1, 4491, 2, 1, 20, 1, 3, 1
#define L2VPN_ENCAPSULATION 1, 3, 6, 1, 4, 1, 4491, 2, 1, 8, 1, 9, 1

enum {
    /* The same in both MIBs, and a CMTS may end at either. */
    STATE_REGISTERED = 6,
    STATE_OPERATIONAL = 8,

    ENCAPSULATION_8021Q = 2,
};

/* What is known of one index so far. */
struct row {
    struct id_node node;
    uint64_t mac;
    bool online;
    uint32_t vpn; /* The last that uses 802.1Q. */
    uint16_t vlan;
};

static struct row *
get_row(struct hmap *rows, uint32_t index)
{
    struct row *row = IDMAP_FIND(rows, index, struct row, node);
    if (!row) {
        row = xzalloc(sizeof *row);
        idmap_insert(rows, &row->node, index);
    }
    return row;
}

static void
free_rows(struct hmap *rows)
{
    HMAP_FOR_EACH (row, struct row, node.node, rows) {
        free(row);
    }
    hmap_free(rows);
}

struct modem *
modem_table_find(const struct modem_table *table, uint64_t mac)
{
    uint32_t hash = hash_u64(mac, 0);
    HMAP_FOR_EACH_WITH_HASH (modem, struct modem, node, hash, &table->modems) {
        if (modem->mac == mac) {
            return modem;
        }
    }
    return NULL;
}

struct modem *
modem_table_get(struct modem_table *table, uint64_t mac)
{
    struct modem *modem = modem_table_find(table, mac);
    if (!modem) {
        modem = xzalloc(sizeof *modem);
        modem->mac = mac;
        hmap_insert(&table->modems, &modem->node, hash_u64(mac, 0));
    }
    return modem;
}

/* Columns. A value of the wrong kind is left out. */

static void
take_mac(struct modem_table *table, const uint32_t *index,
         const struct snmp_value *value)
{
    if (value->type == SNMP_OCTETS && value->n_octets == ETH_ADDRESS_SIZE) {
        get_row(&table->rows, *index)->mac =
            load_be(value->octets, ETH_ADDRESS_SIZE);
    }
}

static void
take_state(struct modem_table *table, const uint32_t *index,
           const struct snmp_value *value)
{
    get_row(&table->rows, *index)->online =
        value->type == SNMP_INTEGER && (value->integer == STATE_REGISTERED ||
                                        value->integer == STATE_OPERATIONAL);
}

static void
take_encapsulation(struct modem_table *table, const uint32_t *index,
                   const struct snmp_value *value)
{
    if (value->type == SNMP_INTEGER && value->integer == ENCAPSULATION_8021Q) {
        get_row(&table->vlans, index[1])->vpn = index[0];
    }
}

static void
take_vlan(struct modem_table *table, const uint32_t *index,
          const struct snmp_value *value)
{
    struct row *row = IDMAP_FIND(&table->vlans, index[1], struct row, node);
    if (row && row->vpn == index[0] && value->type == SNMP_OCTETS &&
        value->n_octets >= 2) {
        uint16_t vlan =
            load_be(value->octets + value->n_octets - 2, 2) & VLAN_ID_MASK;
        row->vlan = vlan == VLAN_ID_MASK ? 0 : vlan;
    }
}

/* DOCS-IF3-MIB has the finer states, so it comes first and its word stands.
 * Within one table, a modem that has moved may have left a dead row behind. */
static void
merge_rows(struct modem_table *table, bool if3)
{
    HMAP_FOR_EACH (row, struct row, node.node, &table->rows) {
        if (!modem_mac_is_valid(row->mac)) {
            continue;
        }
        struct modem *modem = modem_table_get(table, row->mac);
        modem->in_if3 |= if3;
        if (modem->in_if3 == if3) {
            modem->online |= row->online;
        }
        if (row->online || !modem->index) {
            modem->index = row->node.id;
        }
    }
    free_rows(&table->rows);
}

static void
finish_if3(struct modem_table *table)
{
    merge_rows(table, true);
}

static void
finish_if(struct modem_table *table)
{
    merge_rows(table, false);
}

static void
finish_vlans(struct modem_table *table)
{
    HMAP_FOR_EACH (modem, struct modem, node, &table->modems) {
        const struct row *row =
            IDMAP_FIND(&table->vlans, modem->index, struct row, node);
        modem->vlan = row ? row->vlan : 0;
    }
    free_rows(&table->vlans);
}

#define COLUMN(...)                                                            \
    {                                                                          \
        sizeof((uint32_t[]){__VA_ARGS__}) / sizeof(uint32_t),                  \
        {                                                                      \
            __VA_ARGS__                                                        \
        }                                                                      \
    }

static const struct step {
    struct snmp_oid column;
    size_t n_index;
    void (*take)(struct modem_table *, const uint32_t *index,
                 const struct snmp_value *);
    void (*finish)(struct modem_table *); /* Or NULL. */
} steps[] = {
    {COLUMN(IF3_STATUS, 2), 1, take_mac, NULL},
    {COLUMN(IF3_STATUS, 6), 1, take_state, finish_if3},
    {COLUMN(IF_STATUS, 2), 1, take_mac, NULL},
    {COLUMN(IF_STATUS, 9), 1, take_state, finish_if},
    {COLUMN(L2VPN_ENCAPSULATION, 1), 2, take_encapsulation, NULL},
    {COLUMN(L2VPN_ENCAPSULATION, 2), 2, take_vlan, finish_vlans},
};

enum {
    N_VLAN_STEPS = 2
};

/* Walking. */

static void
take(void *context, const struct snmp_value *value)
{
    struct modem_table *table = context;
    const struct step *step = &steps[table->step];
    if (value->name->n == step->column.n + step->n_index) {
        step->take(table, &value->name->ids[step->column.n], value);
    }
}

static void
walked(void *context, const struct error *error)
{
    struct modem_table *table = context;
    if (!error && steps[table->step].finish) {
        steps[table->step].finish(table);
    }
    if (error || ++table->step == table->n_steps) {
        table->done(table->context, error);
    } else {
        snmp_client_walk(table->client, &steps[table->step].column, take,
                         walked, table);
    }
}

void
modem_table_read(struct modem_table *table, struct snmp_client *client,
                 bool with_vlans, snmp_done_function *done, void *context)
{
    modem_table_clear(table);
    *table = (struct modem_table){
        .client = client,
        .done = done,
        .context = context,
        .n_steps = ARRAY_SIZE(steps) - (with_vlans ? 0 : N_VLAN_STEPS),
    };
    snmp_client_walk(client, &steps[0].column, take, walked, table);
}

void
modem_table_clear(struct modem_table *table)
{
    HMAP_FOR_EACH (modem, struct modem, node, &table->modems) {
        free(modem);
    }
    hmap_free(&table->modems);
    free_rows(&table->rows);
    free_rows(&table->vlans);
}
