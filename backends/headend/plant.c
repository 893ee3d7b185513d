#include "backends/headend/private.h"
#include "core/base/buffer.h"

void
plant_log(const struct plant *plant, const struct plant_tail *tail,
          struct log_limit *limit, enum log_level level, const char *format,
          ...)
{
    struct buffer line = {0};
    buffer_printf(&line, "backend %s: tail %s ", plant->name,
                  ETH_ADDRESS_TEXT(tail->record.address));
    va_list args;
    va_start(args, format);
    buffer_vprintf(&line, format, args);
    va_end(args);
    if (limit) {
        log_limited(limit, level, "%s", buffer_string(&line));
    } else {
        log_write(level, "%s", buffer_string(&line));
    }
    buffer_free(&line);
}

struct error *
plant_open(const struct backend_config *config, const char *state_dir,
           struct head_end *head_end, struct plant **result)
{
    struct plant *plant = xzalloc(sizeof *plant);
    plant->name = config->name;
    plant->config = &config->access;
    plant->head_end = head_end;
    list_init(&plant->tails);
    list_init(&plant->vlan_queue);
    list_init(&plant->line_queue);
    plant_requests_init(plant);

    struct error *error =
        head_end ? store_open(state_dir, &plant->store) : NULL;
    if (!error) {
        error = roster_load(plant);
    }
    if (error) {
        plant_close(plant);
        return error;
    }
    if (head_end) {
        head_end->plant = plant;
        jobs_wake(plant);
    }
    *result = plant;
    return NULL;
}

void
plant_close(struct plant *plant)
{
    if (!plant) {
        return;
    }
    assert(!plant->network);
    if (plant->head_end) {
        plant->head_end->ops->close(plant->head_end);
    }
    timer_stop(&plant->work_timer);
    store_close(plant->store, plant);
    roster_free(plant);
    VECTOR_FREE(&plant->forgotten);
    VECTOR_FREE(&plant->sightings);
    free(plant);
}

void
plant_claim_ports(const number_vector *ports, struct flowspace *flowspace)
{
    struct flowspace_term term = {.field = FIELD_IN_PORT};
    VECTOR_FOR_EACH (port, ports) {
        struct value_range range = {0};
        store_be(range.low, sizeof *port, *port);
        store_be(range.high, sizeof *port, *port);
        store_be(range.mask, sizeof *port, UINT32_MAX);
        VECTOR_PUSH(&term.ranges, range);
    }
    struct flowspace_entry entry = {0};
    VECTOR_PUSH(&entry.terms, term);
    VECTOR_PUSH(&flowspace->entries, entry);
}

bool
plant_find_tail(const struct plant *plant, uint16_t vlan, uint32_t *port,
                uint8_t address[ETH_ADDRESS_SIZE])
{
    const struct plant_tail *tail =
        vlan <= VLAN_ID_MASK ? plant->by_vlan[vlan] : NULL;
    if (!tail || !plant_tail_is_admitted(tail)) {
        return false;
    }
    *port = tail->record.port;
    memcpy(address, tail->record.address, ETH_ADDRESS_SIZE);
    return true;
}
