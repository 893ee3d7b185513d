/* Sets the slicer up, and lets shares come, change and go. */
#include "core/base/hash.h"
#include "slicing/probes.h"

static void
state_changed(struct datapath_client *client, bool up)
{
    struct slicer *slicer = CONTAINER_OF(client, struct slicer, client);
    seating_follow_device(slicer->seating, up);
    VECTOR_FOR_EACH (tenant, &slicer->tenants) {
        datapath_set_up(&(*tenant)->datapath, up);
    }
}

static uint32_t
hash_number(unsigned n_bits, uint64_t number)
{
    return hash_u64(number, n_bits);
}

static struct tenant *
find_tenant(const struct slicer *slicer, unsigned n_bits, uint64_t number)
{
    HMAP_FOR_EACH_WITH_HASH (tenant, struct tenant, node,
                             hash_number(n_bits, number), &slicer->by_number) {
        if (tenant->seat.n_bits == n_bits && tenant->number == number) {
            return tenant;
        }
    }
    return NULL;
}

struct tenant *
slicer_tenant_of_metadata(const struct slicer *slicer, uint64_t metadata)
{
    unsigned width = slicer->lower->capabilities.metadata_bits;
    unsigned n_bits = seating_bits_in(slicer->seating, metadata, width);
    return n_bits ? find_tenant(slicer, n_bits,
                                metadata >> (width - n_bits) & low_bits(n_bits))
                  : NULL;
}

/* Checks. */

static struct error *
check_room(const struct datapath *lower, size_t n)
{
    const struct capabilities *capabilities = &lower->capabilities;
    if (capabilities->n_tables < 2 ||
        capabilities->metadata_bits < seating_bits_for(n)) {
        return error_new(0,
                         "%s: slicing needs 2 tables and %u bits of metadata, "
                         "and there are %u and %u",
                         lower->name, seating_bits_for(n),
                         capabilities->n_tables, capabilities->metadata_bits);
    }
    return NULL;
}

static unsigned
trap_priority(const struct space *spaces, size_t n)
{
    unsigned top = 0;
    for (size_t i = 0; i < n; i++) {
        top = MAX(top, spaces[i].level);
    }
    return ingress_priority(top + 1, false);
}

static struct error *
make_spaces(const struct datapath *lower, const struct share *shares, size_t n,
            struct space **spaces)
{
    RETURN_IF_ERROR(check_room(lower, n));
    RETURN_IF_ERROR(spaces_new(shares, n, spaces));
    if (trap_priority(*spaces, n) > PRIORITY_MAX) {
        spaces_free(*spaces, n);
        return error_new(0, "too many ranks overlap");
    }
    return NULL;
}

static struct error *
accept_match(const struct match *match, void *aux)
{
    return NULL;
}

static struct error *
check_space(const struct datapath *lower, const struct space *space)
{
    const struct match anything = {0};
    VECTOR_FOR_EACH (box, &space->boxes) {
        RETURN_IF_ERROR(box_expand(*box, box_headers(*box), &anything,
                                   lower->capabilities.tables, accept_match,
                                   NULL));
    }
    return NULL;
}

struct error *
slicer_check(const struct datapath *lower, const struct share *shares, size_t n)
{
    struct space *spaces;
    RETURN_IF_ERROR(make_spaces(lower, shares, n, &spaces));
    struct error *error = NULL;
    for (size_t i = 0; i < n && !error; i++) {
        if (!share_is_monitor(&shares[i])) {
            error = error_prefix(check_space(lower, &spaces[i]), "%s",
                                 shares[i].place);
        }
    }
    spaces_free(spaces, n);
    return error;
}

/* Changing the shares. */

static struct seat *
deal_seats(struct slicer *slicer, const struct share *shares,
           const struct space *spaces, size_t n)
{
    VECTOR_FOR_EACH (tenant, &slicer->tenants) {
        tenant_note_groups(*tenant);
    }
    struct seat *seats = xcalloc(n, sizeof *seats);
    for (size_t i = 0; i < n; i++) {
        const struct switch_config *config = shares[i].config;
        bool monitor = share_is_monitor(&shares[i]);
        seats[i] = (struct seat){
            .key = shares[i].key,
            .space = space_digest(&spaces[i]),
            .checked = spaces[i].fields != 0,
            .monitor = monitor,
            .wants_meter =
                config && config->slice->limits.bandwidth_kbps && !monitor,
        };
    }
    const struct capabilities *lower = &slicer->lower->capabilities;
    struct room room = {lower->metadata_bits, lower->groups.max_groups,
                        lower->meters.max_meters};
    seating_deal(slicer->seating, &room, seats, n);
    return seats;
}

static bool
is_unchanged(const struct tenant *tenant, const struct share *share,
             const struct space *space, const struct seat *seat)
{
    return tenant && !strcmp(tenant->share.key, share->key) &&
           seat_continues(&tenant->seat, seat) &&
           tenant->space->level == space->level && !tenant->withdrawn &&
           !tenant->fault &&
           (!share->config ||
            digest_equal(&tenant->share.config->terms, &share->config->terms));
}

static int
compare_levels(const void *left, const void *right)
{
    const struct tenant *a = *(struct tenant *const *)left;
    const struct tenant *b = *(struct tenant *const *)right;
    if (a->space->level != b->space->level) {
        return a->space->level > b->space->level ? -1 : 1;
    }
    return (a->space > b->space) - (a->space < b->space);
}

static void
index_tenants(struct slicer *slicer)
{
    hmap_free(&slicer->by_number);
    slicer->by_level.n = slicer->monitors.n = 0;
    VECTOR_FOR_EACH (each, &slicer->tenants) {
        struct tenant *tenant = *each;
        hmap_insert(&slicer->by_number, &tenant->node,
                    hash_number(tenant->seat.n_bits, tenant->number));
        VECTOR_PUSH(&slicer->by_level, tenant);
        if (tenant->monitor) {
            VECTOR_PUSH(&slicer->monitors, tenant);
        }
        tenant->datapath.capabilities.shared |= slicer->tenants.n > 1;
    }
    if (slicer->by_level.n) {
        qsort(slicer->by_level.items, slicer->by_level.n,
              sizeof(struct tenant *), compare_levels);
    }
}

static void
remove_traps(struct slicer *slicer, struct transaction *transaction)
{
    VECTOR_FOR_EACH (port, &slicer->lower->ports) {
        trap_remove(slicer, transaction, port->number);
    }
    hmap_free(&slicer->traps);
}

/* The new ones go in first, so that those that are the same never leave. */
static struct error *
renew_traps(struct slicer *slicer, struct transaction *transaction)
{
    struct hmap old = slicer->traps;
    slicer->traps = (struct hmap){0};
    struct error *error = NULL;
    VECTOR_FOR_EACH (port, &slicer->lower->ports) {
        error = error_first(error, trap_add(slicer, transaction, port->number));
    }
    struct hmap new = slicer->traps;
    slicer->traps = old;
    remove_traps(slicer, transaction);
    slicer->traps = new;
    return error;
}

/* Returns the tenants that stay, in the places of their new shares. */
static struct tenant **
drop_changed(struct slicer *slicer, struct transaction *transaction,
             const struct share *shares, const struct space *spaces,
             const struct seat *seats, size_t n, vacate_function *vacate,
             void *aux)
{
    struct tenant **kept = xcalloc(n, sizeof(struct tenant *));
    for (size_t i = 0; i < n; i++) {
        struct tenant *tenant =
            find_tenant(slicer, seats[i].n_bits, seats[i].number);
        if (is_unchanged(tenant, &shares[i], &spaces[i], &seats[i])) {
            kept[i] = tenant;
            slicer->tenants.items[tenant->space - slicer->spaces] = NULL;
        }
    }
    for (size_t i = 0; i < slicer->tenants.n; i++) {
        if (slicer->tenants.items[i]) {
            vacate(aux, i, transaction);
            tenant_free(slicer->tenants.items[i], transaction);
        }
    }
    return kept;
}

struct error *
slicer_update(struct slicer *slicer, struct transaction *transaction,
              const struct share *shares, size_t n, vacate_function *vacate,
              void *aux)
{
    struct space *spaces;
    RETURN_IF_ERROR(make_spaces(slicer->lower, shares, n, &spaces));
    struct seat *seats = deal_seats(slicer, shares, spaces, n);
    struct tenant **kept = drop_changed(slicer, transaction, shares, spaces,
                                        seats, n, vacate, aux);

    spaces_free(slicer->spaces, slicer->tenants.n);
    slicer->spaces = spaces;
    slicer->trap_priority = trap_priority(spaces, n);
    slicer->tenants.n = 0;
    for (size_t i = 0; i < n; i++) {
        if (kept[i]) {
            tenant_take_share(kept[i], &shares[i], &spaces[i], &seats[i]);
        }
        VECTOR_PUSH(&slicer->tenants, kept[i]
                                          ? kept[i]
                                          : tenant_new(slicer, &shares[i],
                                                       &spaces[i], &seats[i]));
    }
    index_tenants(slicer);

    struct error *error = renew_traps(slicer, transaction);
    VECTOR_FOR_EACH (tenant, &slicer->by_level) {
        if (!kept[(*tenant)->space - spaces]) {
            error = error_first(error, tenant_start(*tenant, transaction));
        }
    }
    free(kept);
    free(seats);
    return error;
}

static void
vacate_nothing(void *aux, size_t index, struct transaction *transaction)
{
}

struct error *
slicer_new(struct datapath *lower, struct transaction *transaction,
           struct seating *seating, const struct share *shares, size_t n,
           struct slicer **result)
{
    struct slicer *slicer = xmalloc(sizeof *slicer);
    *slicer = (struct slicer){
        .client = {state_changed, slicer_port_changed, slicer_packet_in},
        .lower = lower,
        .seating = seating,
    };
    lower->client = &slicer->client;
    seating_follow_device(seating, lower->up);

    struct error *error =
        slicer_update(slicer, transaction, shares, n, vacate_nothing, NULL);
    if (error) {
        slicer_destroy(slicer, transaction);
        return error;
    }
    *result = slicer;
    return NULL;
}

struct datapath *
slicer_datapath(struct slicer *slicer, size_t index)
{
    return &slicer->tenants.items[index]->datapath;
}

bool
slicer_port_has_owner(const struct slicer *slicer, uint32_t port)
{
    VECTOR_FOR_EACH (tenant, &slicer->tenants) {
        const struct port_class *class = space_class((*tenant)->space, port);
        if (class && !class->fields && !(*tenant)->monitor) {
            return true;
        }
    }
    return false;
}

void
slicer_destroy(struct slicer *slicer, struct transaction *transaction)
{
    if (!slicer) {
        return;
    }
    for (size_t i = slicer->by_level.n; i-- > 0;) {
        tenant_free(slicer->by_level.items[i], transaction);
    }
    remove_traps(slicer, transaction);
    slicer->lower->client = NULL;
    timer_stop(&slicer->catch_up);
    spaces_free(slicer->spaces, slicer->tenants.n);
    for (size_t i = 0; i < ARRAY_SIZE(slicer->tables); i++) {
        free(slicer->tables[i]);
    }
    hmap_free(&slicer->by_number);
    VECTOR_FREE(&slicer->monitors);
    VECTOR_FREE(&slicer->by_level);
    VECTOR_FREE(&slicer->tenants);
    free(slicer);
}
