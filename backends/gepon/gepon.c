#include "backends/gepon/gepon.h"

#include "translators/access/access.h"

static struct error *
gepon_open(const struct backend_config *config,
           const struct backend_services *services,
           struct backend_watcher *watcher, struct backend **backend)
{
    *backend = xmalloc(sizeof **backend);
    **backend = (struct backend){&gepon_backend, config};
    return NULL;
}

static void
gepon_close(struct backend *backend)
{
    free(backend);
}

static void
claim_port(struct flowspace_term *ports, uint32_t number)
{
    struct value_range range = {0};
    store_be(range.low, sizeof number, number);
    store_be(range.high, sizeof number, number);
    store_be(range.mask, sizeof number, UINT32_MAX);
    VECTOR_PUSH(&ports->ranges, range);
}

static const struct backend_config *
gepon_footing(const struct backend_config *config, struct flowspace *flowspace)
{
    struct flowspace_term ports = {.field = FIELD_IN_PORT};
    claim_port(&ports, config->access.trunk);
    VECTOR_FOR_EACH (uplink, &config->access.uplinks) {
        claim_port(&ports, *uplink);
    }

    struct flowspace_entry entry = {0};
    VECTOR_PUSH(&entry.terms, ports);
    VECTOR_PUSH(&flowspace->entries, entry);
    return config->access.head_end;
}

static struct error *
gepon_build(struct backend *backend, struct datapath *lower,
            struct transaction *transaction, struct datapath **datapath)
{
    return access_new(backend->config->name, &backend->config->access, lower,
                      transaction, datapath);
}

const struct backend_class gepon_backend = {
    .open = gepon_open,
    .close = gepon_close,
    .footing = gepon_footing,
    .build = gepon_build,
};
