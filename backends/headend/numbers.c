#include <inttypes.h>

#include "backends/headend/private.h"

/* The search for free numbers during one round of handing out. */
struct search {
    size_t next_port, next_vlan;

    /* The VLANs that tails are on, ours or not. To give one of those to another
     * would join two subscribers. */
    bool in_use[VLAN_ID_MASK + 1];
};

static int
compare_numbers(const void *a, const void *b)
{
    uint32_t first = *(const uint32_t *)a;
    uint32_t second = *(const uint32_t *)b;
    return (first > second) - (first < second);
}

static bool
is_in_pool(const number_vector *pool, uint32_t number)
{
    return bsearch(&number, pool->items, pool->n, sizeof number,
                   compare_numbers);
}

static bool
is_free_vlan(const struct plant *plant, uint16_t vlan)
{
    return is_in_pool(&plant->config->discovery->vlans, vlan) &&
           !plant->by_vlan[vlan];
}

static bool
is_free_port(const struct plant *plant, uint32_t port)
{
    return is_in_pool(&plant->config->discovery->ports, port) &&
           !idmap_find(&plant->taken_ports, port);
}

/* Either may be 0. */
static void
assign(struct plant *plant, struct plant_tail *tail, uint32_t port,
       uint16_t vlan)
{
    idset_put(&plant->taken_ports, tail->record.port, false);
    plant->by_vlan[tail->record.vlan] = NULL;
    tail->record.port = port;
    tail->record.vlan = vlan;
    if (port) {
        idset_put(&plant->taken_ports, port, true);
    }
    if (vlan) {
        plant->by_vlan[vlan] = tail;
    }
}

void
numbers_release(struct plant *plant, struct plant_tail *tail)
{
    assign(plant, tail, 0, 0);
}

void
numbers_restore(struct plant *plant, struct plant_tail *tail, uint32_t port,
                uint16_t vlan)
{
    bool keeps_port = tail->fixed || is_free_port(plant, port);
    bool keeps_vlan = tail->fixed || is_free_vlan(plant, vlan);
    assign(plant, tail, keeps_port ? port : 0, keeps_vlan ? vlan : 0);
    tail->durable = keeps_port && keeps_vlan;
    if (!tail->durable) {
        plant_log(plant, tail, NULL, LOG_WARNING,
                  "loses %s %" PRIu32 ", which the file no longer leaves to it",
                  keeps_port ? "VLAN" : "port", keeps_port ? vlan : port);
    }
}

static uint32_t
find_port(const struct plant *plant, struct search *search)
{
    const number_vector *pool = &plant->config->discovery->ports;
    for (; search->next_port < pool->n; search->next_port++) {
        if (!idmap_find(&plant->taken_ports, pool->items[search->next_port])) {
            return pool->items[search->next_port];
        }
    }
    return 0;
}

static uint16_t
find_vlan(const struct plant *plant, struct search *search)
{
    const number_vector *pool = &plant->config->discovery->vlans;
    for (; search->next_vlan < pool->n; search->next_vlan++) {
        uint16_t vlan = pool->items[search->next_vlan];
        if (!plant->by_vlan[vlan] && !search->in_use[vlan]) {
            return vlan;
        }
    }
    return 0;
}

/* To leave a tail on the VLAN that it has disturbs nobody. And where we cannot
 * set VLANs, the operator's choice is the only one. */
static uint16_t
choose_vlan(const struct plant *plant, const struct plant_tail *tail,
            struct search *search)
{
    bool may_change = !tail->record.vlan || !plant->head_end->ops->set_vlan;
    if (may_change && is_free_vlan(plant, tail->actual_vlan)) {
        return tail->actual_vlan;
    }
    return tail->record.vlan ? tail->record.vlan : find_vlan(plant, search);
}

static void
hand_out(struct plant *plant, struct plant_tail *tail, struct search *search)
{
    uint32_t port =
        tail->record.port ? tail->record.port : find_port(plant, search);
    uint16_t vlan = choose_vlan(plant, tail, search);
    if (!port || !vlan) {
        if (!tail->warned) {
            plant_log(plant, tail, &plant->troubles, LOG_WARNING,
                      "cannot join: the pool of %s is exhausted",
                      port ? "VLANs" : "ports");
        }
        tail->warned = true;
    } else if (port != tail->record.port || vlan != tail->record.vlan) {
        plant_hide_tail(plant, tail);
        assign(plant, tail, port, vlan);
        tail->durable = false;
        tail->dirty = true;
        tail->warned = false;
    }
}

void
numbers_hand_out(struct plant *plant)
{
    struct search search = {0};
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        if (tail->actual_vlan != TAIL_VLAN_UNKNOWN) {
            search.in_use[tail->actual_vlan] = true;
        }
    }
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        if (!tail->fixed && tail->allowed &&
            ((tail->listed && tail->online) || tail->expected)) {
            hand_out(plant, tail, &search);
        }
    }
}

/* The store. One write is out at a time, and takes all that has changed. */

void
numbers_forget(struct plant *plant, const uint8_t *address)
{
    struct stored_tail record = {0};
    memcpy(record.address, address, ETH_ADDRESS_SIZE);
    VECTOR_PUSH(&plant->forgotten, record);
}

static void
announce(const struct plant *plant, const struct plant_tail *tail)
{
    bool is_manual = !plant->head_end->ops->set_vlan &&
                     tail->actual_vlan != tail->record.vlan;
    plant_log(plant, tail, NULL, LOG_INFO, "is port %" PRIu32 " on VLAN %d%s",
              tail->record.port, tail->record.vlan,
              is_manual ? ", which you must set on the head end" : "");
}

static void
on_saved(void *context, const struct error *error)
{
    struct plant *plant = context;
    plant->saving = false;
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        tail->dirty |= tail->saving && error;
        if (tail->saving && !tail->dirty && !tail->durable) {
            tail->durable = true;
            announce(plant, tail);
            jobs_review(plant, tail);
        }
        tail->saving = false;
    }
    if (error) {
        /* The next discovery tries again. */
        log_limited(&plant->troubles, LOG_ERROR,
                    "backend %s: new tails must wait: %s", plant->name,
                    error->reason);
        return;
    }
    stored_tail_vector *forgotten = &plant->forgotten;
    if (plant->n_forgetting) {
        forgotten->n -= plant->n_forgetting;
        memmove(forgotten->items, forgotten->items + plant->n_forgetting,
                forgotten->n * sizeof *forgotten->items);
    }
    plant_show_tails(plant);
    numbers_save(plant);
}

void
numbers_save(struct plant *plant)
{
    if (plant->saving) {
        return;
    }
    stored_tail_vector records = {0};
    VECTOR_FOR_EACH (record, &plant->forgotten) {
        VECTOR_PUSH(&records, *record);
    }
    plant->n_forgetting = records.n;
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        if (tail->dirty && !tail->fixed && tail->record.port &&
            tail->record.vlan) {
            VECTOR_PUSH(&records, tail->record);
            tail->dirty = false;
            tail->saving = true;
        }
    }
    if (records.n) {
        plant->saving = true;
        store_write_tails(plant->store, plant->name, records.items, records.n,
                          on_saved, plant);
    }
    VECTOR_FREE(&records);
}
