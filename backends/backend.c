#include "backends/backend.h"

#include "backends/docsis/docsis.h"
#include "backends/gepon/gepon.h"
#include "backends/openflow/openflow.h"

const struct backend_class *
backend_class_of(enum backend_type type)
{
    static const struct backend_class *const classes[] = {
        [BACKEND_OPENFLOW] = &openflow_backend,
        [BACKEND_GEPON] = &gepon_backend,
        [BACKEND_DOCSIS] = &docsis_backend,
    };
    return classes[type];
}
