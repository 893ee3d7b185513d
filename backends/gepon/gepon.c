#include "backends/gepon/gepon.h"

#include "backends/gepon/olt.h"
#include "backends/headend/plant.h"

struct gepon {
    struct backend backend;
    struct plant *plant;
};

static struct error *
gepon_open(const struct backend_config *config,
           const struct backend_services *services,
           struct backend_watcher *watcher, struct backend **backend)
{
    struct head_end *olt = NULL;
    struct plant *plant;
    RETURN_IF_ERROR(config->olt ? olt_open(config, &olt) : NULL);
    RETURN_IF_ERROR(plant_open(config, services->state_dir, olt, &plant));

    struct gepon *gepon = xmalloc(sizeof *gepon);
    *gepon = (struct gepon){{&gepon_backend, config}, plant};
    *backend = &gepon->backend;
    return NULL;
}

static void
gepon_close(struct backend *backend)
{
    struct gepon *gepon = CONTAINER_OF(backend, struct gepon, backend);
    plant_close(gepon->plant);
    free(gepon);
}

static const struct backend_config *
gepon_footing(const struct backend_config *config, struct flowspace *flowspace)
{
    number_vector ports = {0};
    VECTOR_PUSH(&ports, config->access.trunk);
    VECTOR_FOR_EACH (uplink, &config->access.uplinks) {
        VECTOR_PUSH(&ports, *uplink);
    }
    plant_claim_ports(&ports, flowspace);
    VECTOR_FREE(&ports);
    return config->access.head_end;
}

static struct error *
gepon_build(struct backend *backend, struct datapath *lower,
            struct transaction *transaction, struct datapath **datapath)
{
    return plant_build(CONTAINER_OF(backend, struct gepon, backend)->plant,
                       lower, transaction, datapath);
}

const struct backend_class gepon_backend = {
    .open = gepon_open,
    .close = gepon_close,
    .footing = gepon_footing,
    .build = gepon_build,
};

const struct plant *
gepon_plant(const struct backend *backend)
{
    return CONTAINER_OF(backend, struct gepon, backend)->plant;
}
