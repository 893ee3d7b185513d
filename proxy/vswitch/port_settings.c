#include "proxy/vswitch/port_settings.h"

#include "proxy/vswitch/ports.h"
#include "proxy/vswitch/saving.h"

static struct port_settings *
find(const struct vswitch *vswitch, uint32_t number)
{
    return IDMAP_FIND(&vswitch->port_settings, number, struct port_settings,
                      id);
}

struct port_mod
port_settings_get(const struct vswitch *vswitch, uint32_t number)
{
    const struct port_settings *settings = find(vswitch, number);
    return settings ? settings->mod : (struct port_mod){.number = number};
}

void
port_settings_load(struct vswitch *vswitch, const struct port_mod *mod)
{
    struct port_settings *settings = find(vswitch, mod->number);
    if (mod->mask || mod->advertise) {
        if (!settings) {
            settings = xzalloc(sizeof *settings);
            idmap_insert(&vswitch->port_settings, &settings->id, mod->number);
        }
        settings->mod = *mod;
    } else if (settings) {
        hmap_remove(&vswitch->port_settings, &settings->id.node);
        free(settings);
    }
}

static void
forget(struct vswitch *vswitch, uint32_t number)
{
    struct port_mod none = {.number = number};
    port_settings_load(vswitch, &none);
    save_port(vswitch, &none);
}

struct error *
port_settings_apply(struct vswitch *vswitch, struct transaction *transaction,
                    const struct port_mod *mod)
{
    struct port_mod below = *mod;
    below.mask &= vswitch_capabilities(vswitch)->port_config;
    below.config &= below.mask;
    if (below.mask || below.advertise) {
        RETURN_IF_ERROR(
            datapath_configure_port(vswitch->datapath, transaction, &below));
    }
    if (mod->mask & ~below.mask & PORT_NO_PACKET_IN &&
        idset_put(&vswitch->muted_ports, mod->number,
                  mod->config & PORT_NO_PACKET_IN) &&
        vswitch->datapath->client) {
        tenant_ports_report(vswitch,
                            datapath_find_port(vswitch->datapath, mod->number),
                            PORT_MODIFIED);
    }
    return NULL;
}

/* That the operator holds a port down must not cost it its other settings. */
static struct error *
apply_again(struct vswitch *vswitch, struct transaction *transaction,
            struct port_mod mod)
{
    struct error *error = port_settings_apply(vswitch, transaction, &mod);
    if (!error || !(mod.mask & ~mod.config & PORT_DOWN)) {
        return error;
    }
    error_free(error);
    mod.mask &= ~PORT_DOWN;
    return port_settings_apply(vswitch, transaction, &mod);
}

static void
apply_waiting(struct vswitch *vswitch, struct transaction *transaction)
{
    HMAP_FOR_EACH (settings, struct port_settings, id.node,
                   &vswitch->port_settings) {
        if (settings->waiting &&
            datapath_find_port(vswitch->datapath, settings->id.id)) {
            settings->waiting = false;
            struct error *error =
                apply_again(vswitch, transaction, settings->mod);
            if (error) {
                vswitch_report_loss(vswitch, "a port's settings", error);
                forget(vswitch, settings->id.id);
            }
        }
    }
}

void
port_settings_restore(struct vswitch *vswitch, struct transaction *transaction)
{
    idset_free(&vswitch->muted_ports);
    HMAP_FOR_EACH (settings, struct port_settings, id.node,
                   &vswitch->port_settings) {
        settings->waiting = true;
    }
    apply_waiting(vswitch, transaction);
}

static void
on_ports_added(struct timer *timer)
{
    struct vswitch *vswitch = CONTAINER_OF(timer, struct vswitch, ports_added);
    struct change *change = change_open(vswitch, NULL, NULL, NULL);
    apply_waiting(vswitch, &change->transaction);
    change_submit(change, NULL);
}

void
port_settings_follow(struct vswitch *vswitch, uint32_t number,
                     enum port_change change)
{
    const struct port_settings *settings = find(vswitch, number);
    if (settings && change == PORT_REMOVED) {
        idset_put(&vswitch->muted_ports, number, false);
        forget(vswitch, number);
    } else if (settings && settings->waiting) {
        timer_start(&vswitch->ports_added, 0, on_ports_added);
    }
}

void
port_settings_free(struct vswitch *vswitch)
{
    HMAP_FOR_EACH (settings, struct port_settings, id.node,
                   &vswitch->port_settings) {
        port_settings_load(vswitch,
                           &(struct port_mod){.number = settings->id.id});
    }
    hmap_free(&vswitch->port_settings);
    idset_free(&vswitch->muted_ports);
}
