#include "backends/headend/private.h"

typedef VECTOR(struct tail_spec) spec_vector;

static bool
should_show(const struct plant_tail *tail)
{
    return plant_tail_is_admitted(tail) && !tail->lapsed;
}

static struct tail_spec
describe(const struct plant_tail *tail)
{
    const struct stored_tail *record = &tail->record;
    bool is_astray = tail->actual_vlan != TAIL_VLAN_UNKNOWN &&
                     tail->actual_vlan != record->vlan;
    struct tail_spec spec = {
        .port = record->port,
        .vlan = record->vlan,
        .link_down = !tail->online || tail->disabled || is_astray,
        .disabled = tail->disabled && tail->wish == WISH_NONE,
    };
    memcpy(spec.address, record->address, sizeof spec.address);
    memcpy(spec.name, record->name, sizeof spec.name);
    return spec;
}

/* Lists the tails that ought to be ports and are not. */
static spec_vector
list_missing(const struct plant *plant)
{
    spec_vector specs = {0};
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        if (should_show(tail) && !tail->shown) {
            VECTOR_PUSH(&specs, describe(tail));
        }
    }
    return specs;
}

/* Adds as many as fit on the switch: all if it can, and else half, and so on.
 * With a 'transaction', the layer is being built. */
static void
add_missing(struct plant *plant, struct transaction *transaction)
{
    spec_vector specs = list_missing(plant);
    for (size_t n_added = 0, step = specs.n; n_added < specs.n && step;) {
        const struct tail_spec *first = &specs.items[n_added];
        step = MIN(step, specs.n - n_added);
        struct error *error =
            transaction
                ? access_restore_tails(plant->network, transaction, first, step)
                : access_add_tails(plant->network, first, step);
        if (!error) {
            for (size_t i = 0; i < step; i++) {
                plant->by_vlan[first[i].vlan]->shown = true;
            }
            n_added += step;
        } else if (!(step /= 2)) {
            log_limited(&plant->troubles, LOG_WARNING,
                        "backend %s: %zu tails wait for a port: %s",
                        plant->name, specs.n - n_added, error->reason);
        }
        error_free(error);
    }
    VECTOR_FREE(&specs);
}

void
plant_show_change(struct plant *plant, const struct plant_tail *tail)
{
    if (tail->shown) {
        struct tail_spec spec = describe(tail);
        access_update_tail(plant->network, &spec);
    }
}

void
plant_hide_tail(struct plant *plant, struct plant_tail *tail)
{
    if (tail->shown) {
        tail->shown = false;
        tail->wish = WISH_NONE;
        access_remove_tail(plant->network, tail->record.port);
    }
}

/* All at once, since each removal rewrites every rule that floods. */
void
plant_hide_lapsed(struct plant *plant)
{
    number_vector ports = {0};
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        if (tail->shown && tail->lapsed) {
            tail->shown = false;
            tail->wish = WISH_NONE;
            VECTOR_PUSH(&ports, tail->record.port);
        }
    }
    if (ports.n) {
        access_remove_tails(plant->network, ports.items, ports.n);
    }
    VECTOR_FREE(&ports);
}

void
plant_show_tails(struct plant *plant)
{
    if (!plant->network) {
        return;
    }
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        plant_show_change(plant, tail);
    }
    add_missing(plant, NULL);
}

struct error *
plant_build(struct plant *plant, struct datapath *lower,
            struct transaction *transaction, struct datapath **datapath)
{
    assert(!plant->network);
    RETURN_IF_ERROR(
        access_new(plant->name, plant->config, lower, transaction, datapath));
    plant->network = *datapath;
    access_manage(plant->network, &plant->manager);

    /* The fixed tails are first, and in the layer already. So they are never
     * among those that do not fit. */
    add_missing(plant, transaction);
    return NULL;
}
