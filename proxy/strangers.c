/* Switches that the file does not name, for slices with "backend": "*". Each
 * gets a backend that is named after its datapath id. */
#include "proxy/proxy_private.h"

#include <inttypes.h>

#include "config/succession.h"
#include "core/base/log.h"
#include "proxy/plan.h"

#define MAX_STRANGERS 4096

bool
config_takes_strangers(const struct config *config)
{
    struct plan plan;
    plan_init(&plan, config, NULL);
    bool takes = plan.users.n;
    plan_free(&plan);
    return takes;
}

bool
stranger_is_one(const struct proxy *proxy, const struct backend_config *backend)
{
    VECTOR_FOR_EACH (stranger, &proxy->strangers) {
        if (*stranger == backend) {
            return true;
        }
    }
    return false;
}

bool
config_names_switch(const struct config *config, uint64_t dpid)
{
    VECTOR_FOR_EACH (backend, &config->backends) {
        if ((*backend)->type == BACKEND_OPENFLOW &&
            (*backend)->openflow.dpid == dpid) {
            return true;
        }
    }
    return false;
}

/* Two backends of one name would share their shelves. */
bool
stranger_may_stay(const struct proxy *proxy,
                  const struct backend_config *stranger)
{
    return proxy->takes_strangers &&
           !config_names_switch(proxy->config, stranger->openflow.dpid) &&
           !config_find_backend(proxy->config, stranger->name);
}

void
stranger_free(struct proxy *proxy, const struct backend_config *backend)
{
    VECTOR_FOR_EACH (each, &proxy->strangers) {
        struct backend_config *stranger = *each;
        if (stranger == backend) {
            *each = proxy->strangers.items[--proxy->strangers.n];
            free(stranger->name);
            free(stranger);
            return;
        }
    }
}

void
stranger_admit(struct switchboard_owner *owner, uint64_t dpid)
{
    struct proxy *proxy = CONTAINER_OF(owner, struct proxy, switchboard_owner);
    if (proxy->strangers.n >= MAX_STRANGERS) {
        return;
    }
    struct backend_config *backend = xzalloc(sizeof *backend);
    backend->name = xasprintf("%#" PRIx64, dpid);
    backend->type = BACKEND_OPENFLOW;
    backend->openflow = (struct openflow_config){
        .dpid = dpid,
        .max_tables = TABLE_MAX + 1,
        .versions = OF_ALL_VERSIONS,
        .stacks_vlans = -1,
    };
    VECTOR_PUSH(&proxy->strangers, backend);
    if (!stranger_may_stay(proxy, backend)) {
        stranger_free(proxy, backend);
        return;
    }

    if (proxy->steward) {
        proxy->steward->stranger(proxy->steward, backend);
        return;
    }
    struct error *error = proxy_take_up(proxy, backend);
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s", error->reason);
        error_free(error);
        stranger_free(proxy, backend);
    }
}
