#include "backends/subscribers.h"

#ifdef HALVISOR_AGENT

void
backend_list_subscribers(const struct backend *backend, subscriber_vector *list)
{
}

const char *
backend_head_end_state(const struct backend *backend)
{
    return NULL;
}

#else

#include "backends/docsis/docsis.h"
#include "backends/gepon/gepon.h"

static const struct plant *
plant_of(const struct backend *backend)
{
    if (backend && backend->class == &gepon_backend) {
        return gepon_plant(backend);
    }
    return backend && backend->class == &docsis_backend ? docsis_plant(backend)
                                                        : NULL;
}

void
backend_list_subscribers(const struct backend *backend, subscriber_vector *list)
{
    if (plant_of(backend)) {
        plant_list_subscribers(plant_of(backend), list);
    }
}

const char *
backend_head_end_state(const struct backend *backend)
{
    return plant_of(backend) ? plant_head_end_state(plant_of(backend)) : NULL;
}

#endif
