#include "proxy/vswitch/doors.h"

#include "proxy/vswitch/controller.h"

struct door {
    struct vswitch *vswitch;
    struct address address;
    unsigned versions;
    struct endpoint *endpoint; /* NULL while it is to be opened anew. */
};

/* The circuit messages exist only in 1.0. */
static unsigned
versions_of(const struct vswitch *vswitch)
{
    const struct light_config *light = &vswitch->config->light;
    return light->grants.n && !light->plain ? BIT(OF_10)
                                            : vswitch->slice->versions;
}

static void
connected(void *owner, struct connection *connection)
{
    struct door *door = owner;
    if (door->vswitch->reachable) {
        controller_accept(door->vswitch, door, connection);
    } else {
        connection_close(connection);
    }
}

static struct door *
find_or_add(struct vswitch *vswitch, const struct address *address)
{
    VECTOR_FOR_EACH (door, &vswitch->doors) {
        if (!strcmp((*door)->address.text, address->text)) {
            return *door;
        }
    }
    struct door *door = xmalloc(sizeof *door);
    *door = (struct door){.vswitch = vswitch, .address = *address};
    VECTOR_PUSH(&vswitch->doors, door);
    return door;
}

static struct error *
open_door(struct vswitch *vswitch, const struct address *address)
{
    struct door *door = find_or_add(vswitch, address);
    if (door->endpoint) {
        return NULL;
    }
    door->versions = versions_of(vswitch);
    struct endpoint_options options = {
        .address = address,
        .tls = vswitch->tls,
        .versions = door->versions,
        .name = vswitch->name,
        .connected = connected,
        .owner = door,
    };
    RETURN_IF_ERROR(endpoint_open(&options, &door->endpoint));
    endpoint_enable(door->endpoint, vswitch->reachable);
    return NULL;
}

struct error *
doors_open(struct vswitch *vswitch)
{
    VECTOR_FOR_EACH (address, &vswitch->slice->controllers) {
        RETURN_IF_ERROR(open_door(vswitch, address));
    }
    const struct address *listen = vswitch->config->listen;
    return listen ? open_door(vswitch, listen) : NULL;
}

static bool
is_wanted(const struct door *door)
{
    VECTOR_FOR_EACH (address, &door->vswitch->slice->controllers) {
        if (!strcmp(address->text, door->address.text)) {
            return true;
        }
    }
    const struct address *listen = door->vswitch->config->listen;
    return listen && !strcmp(listen->text, door->address.text);
}

static bool
is_welcome(const struct controller *controller)
{
    const struct slice_config *slice = controller->vswitch->slice;
    return is_wanted(controller->door) &&
           versions_of(controller->vswitch) & BIT(controller->version) &&
           (!slice->certificate_name ||
            connection_peer_is(controller->connection,
                               slice->certificate_name));
}

/* A dialler that was opened anew would dial a controller that it has. */
static bool
must_redial(const struct door *door)
{
    return !door->address.passive &&
           door->versions != versions_of(door->vswitch);
}

void
doors_narrow(struct vswitch *vswitch)
{
    LIST_FOR_EACH (controller, struct controller, node, &vswitch->controllers) {
        if (!is_welcome(controller) || must_redial(controller->door)) {
            log_write(LOG_INFO,
                      "%s: dropping the controller at %s, as the "
                      "configuration has changed",
                      vswitch->name, connection_name(controller->connection));
            controller_close(controller);
        }
    }

    size_t n_kept = 0;
    VECTOR_FOR_EACH (each, &vswitch->doors) {
        struct door *door = *each;
        if (!is_wanted(door) || door->versions != versions_of(vswitch)) {
            endpoint_close(door->endpoint);
            door->endpoint = NULL;
        }
        if (is_wanted(door)) {
            vswitch->doors.items[n_kept++] = door;
        } else {
            free(door);
        }
    }
    vswitch->doors.n = n_kept;
}

void
doors_enable(struct vswitch *vswitch, bool enabled)
{
    VECTOR_FOR_EACH (door, &vswitch->doors) {
        if ((*door)->endpoint) {
            endpoint_enable((*door)->endpoint, enabled);
        }
    }
}

void
doors_close(struct vswitch *vswitch)
{
    VECTOR_FOR_EACH (door, &vswitch->doors) {
        endpoint_close((*door)->endpoint);
        free(*door);
    }
    VECTOR_FREE(&vswitch->doors);
}
