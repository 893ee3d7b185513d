/* The kinds of backend that a program has. halvisor-agent runs on small
 * devices, and leaves out those that need more libraries. */
#include "backends/backend.h"

#include "backends/agent/agent.h"
#include "backends/openflow/openflow.h"

#ifndef HALVISOR_AGENT
#include "backends/adva/adva.h"
#include "backends/docsis/docsis.h"
#include "backends/gepon/gepon.h"
#endif

static struct error *
check_absent(const struct backend_config *config)
{
    return error_new(0,
                     "halvisor-agent has no backends of type \"%s\"; "
                     "halvisor has",
                     backend_type_name(config->type));
}

static struct error *
open_absent(const struct backend_config *config,
            const struct backend_services *services,
            struct backend_watcher *watcher, struct backend **result)
{
    return check_absent(config);
}

const struct backend_class *
backend_class_of(enum backend_type type)
{
    static const struct backend_class absent = {.check = check_absent,
                                                .open = open_absent};
    static const struct backend_class *const classes[] = {
        [BACKEND_OPENFLOW] = &openflow_backend,
        [BACKEND_LINUX] = &agent_backend,
        [BACKEND_NXP] = &agent_backend,
        [BACKEND_NETFPGA] = &agent_backend,
        [BACKEND_DRIVER] = &agent_backend,
#ifndef HALVISOR_AGENT
        [BACKEND_GEPON] = &gepon_backend,
        [BACKEND_DOCSIS] = &docsis_backend,
        [BACKEND_ADVA] = &adva_backend,
#endif
    };
    return type < ARRAY_SIZE(classes) && classes[type] ? classes[type]
                                                       : &absent;
}
