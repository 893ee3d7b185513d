#include "proxy/circuits/addendum.h"

#include <inttypes.h>

#include "core/openflow/circuit_messages.h"
#include "proxy/circuits/panel.h"
#include "proxy/vswitch/change.h"
#include "proxy/vswitch/refusals.h"

/* How much of a request an error that comes later quotes. */
#define MAX_QUOTE 1024

struct addendum {
    struct extension extension;
    struct circuit_client client;
    struct panel *panel;
    struct datapath *datapath; /* NULL while detached, and in plain mode. */
    circuit_port_vector lifted_ports; /* As controllers last heard of them. */
};

/* A request that waits for the device. It holds a change of the switch's open,
 * which makes the sender's barrier wait, and counts in the window. */
struct pending {
    struct transaction *held;
    struct change *change; /* NULL if the switch has given it up. */
    struct course course;  /* Of an equalization. */
    enum equalization outcome;
    struct of_head head;
    size_t size;
    uint8_t request[];
};

static struct addendum *
addendum_of(struct extension *extension)
{
    return CONTAINER_OF(extension, struct addendum, extension);
}

/* Ports. */

/* A tenant knows another backend by the id of its own switch there. */
static uint64_t
peer_dpid(const struct vswitch *vswitch, const struct adva_port_config *port)
{
    VECTOR_FOR_EACH (each, &vswitch->slice->switches) {
        const struct backend_config *backend = (*each)->backend;
        if (backend && port->peer_backend &&
            !strcmp(backend->name, port->peer_backend)) {
            return (*each)->dpid;
        }
    }
    return port->peer_dpid;
}

static struct of_circuit_port
with_peer(const struct vswitch *vswitch, const struct circuit_port *port)
{
    struct of_circuit_port result = {.port = *port};
    VECTOR_FOR_EACH (config, &vswitch->backend->adva->ports) {
        if (config->number == port->port.number) {
            result.peer_dpid = peer_dpid(vswitch, config);
            result.peer_port = result.peer_dpid ? config->peer_port : 0;
        }
    }
    return result;
}

static void
announce(struct vswitch *vswitch, const struct circuit_port *port,
         unsigned reason)
{
    struct of_circuit_port described = with_peer(vswitch, port);
    LIST_FOR_EACH (controller, struct controller, node, &vswitch->controllers) {
        if (controller->version == OF_10 &&
            of_can_number_circuit_port(port->port.number)) {
            of_put_cport_status(controller_output(controller),
                                controller_head(controller), &described,
                                reason);
        }
    }
}

static void
port_changed(struct circuit_client *client, const struct circuit_port *old,
             const struct circuit_port *new)
{
    struct vswitch *vswitch =
        CONTAINER_OF(client, struct addendum, client)->extension.vswitch;
    if (!old || !new) {
        assert(old || new);
        announce(vswitch, new ? new : old, new ? PORT_ADDED : PORT_REMOVED);
        return;
    }
    if (memcmp(&old->port, &new->port, sizeof new->port) != 0 ||
        !spectrum_equal(old->supported, new->supported)) {
        announce(vswitch, new, PORT_MODIFIED);
    }
    if (!spectrum_equal(old->used, new->used)) {
        announce(vswitch, new, CPORT_BANDWIDTH_CHANGED);
    }

    /* With this reason, the bitmap of those in use has those that went dark. */
    struct circuit_port darkened = *new;
    darkened.used = (struct spectrum){0};
    SPECTRUM_FOR_EACH(frequency, spectrum_and(new->dark, old->used))
    {
        if (!spectrum_has(old->dark, frequency) &&
            spectrum_has(new->used, frequency)) {
            spectrum_add(&darkened.used, frequency);
        }
    }
    if (!spectrum_is_empty(darkened.used)) {
        announce(vswitch, &darkened, CPORT_BANDWIDTH_DOWN);
    }
}

static void
send_features(struct addendum *addendum, struct controller *controller,
              const struct of_message *message)
{
    const struct vswitch *vswitch = controller->vswitch;
    VECTOR(struct of_circuit_port) ports = {0};
    VECTOR_FOR_EACH (port, circuit_ports(addendum->datapath)) {
        if (of_can_number_circuit_port(port->port.number)) {
            VECTOR_PUSH(&ports, with_peer(vswitch, port));
        }
    }
    struct buffer *out = controller_output(controller);
    for (size_t i = of_put_circuit_features(out, message->head, vswitch->dpid,
                                            ports.items, ports.n);
         i < ports.n; i++) {
        of_put_cport_status(out, controller_head(controller), &ports.items[i],
                            PORT_ADDED);
    }
    VECTOR_FREE(&ports);
}

static void
send_constraints(struct addendum *addendum, struct controller *controller,
                 const struct of_message *message)
{
    struct of_constraints reply;
    of_constraints_start(&reply, controller_output(controller), message->head,
                         controller->vswitch->dpid);
    VECTOR_FOR_EACH (port, circuit_ports(addendum->datapath)) {
        reach_vector reach = {0};
        if (of_can_number_circuit_port(port->port.number)) {
            circuit_reach(addendum->datapath, port->port.number, &reach);
            of_constraints_add(&reply, port->port.number, &reach);
        }
        VECTOR_FREE(&reach);
    }
    of_constraints_finish(&reply);
}

/* Changes. */

static void
refuse(struct vswitch *vswitch, struct controller *controller,
       struct of_head head, const uint8_t *request, size_t size,
       const struct error *error)
{
    log_limited(&vswitch->refusals, LOG_INFO, "%s: circuit request refused: %s",
                vswitch->name, error->reason);
    struct of_message message = {
        .head = head, .type = OF_N_TYPES, .data = request, .size = size};
    refusals_record(vswitch,
                    controller ? connection_name(controller->connection) : NULL,
                    &message, error);
    if (controller) {
        controller->was_refused = true;
        of_put_circuit_error(controller_output(controller), head, error->code,
                             request, size);
    }
}

static void
forget_change(struct change *change)
{
    struct pending *pending = change->subject;
    if (pending) {
        pending->change = NULL;
    }
}

static struct pending *
pending_new(struct controller *controller, const struct of_message *message)
{
    static const struct change_kind waiting = {.finish = forget_change};
    size_t size = MIN(message->size, MAX_QUOTE);
    struct change *change =
        change_open(controller->vswitch, controller, NULL, &waiting);
    struct pending *pending = xmalloc(sizeof *pending + size);
    *pending = (struct pending){.held = &change->transaction,
                                .change = change,
                                .head = message->head,
                                .size = size};
    memcpy(pending->request, message->data, size);
    change->subject = pending;
    change->transaction.n_bytes = CIRCUIT_CHANGE_WEIGHT;
    transaction_hold(&change->transaction);
    change_submit(change, NULL);
    return pending;
}

static void
on_done(void *context, const struct error *error)
{
    struct pending *pending = context;
    struct change *change = pending->change;
    if (change && error) {
        refuse(change->vswitch, change->controller, pending->head,
               pending->request, pending->size, error);
    } else if (change && change->controller && pending->course.frequency) {
        of_put_equalization(controller_output(change->controller),
                            pending->head, pending->course, pending->outcome);
    }
    transaction_release(pending->held);
    free(pending);
}

static bool
selects(const struct of_cross_connect *connect, struct course course)
{
    return (connect->in_port == PORT_ANY || connect->in_port == course.from) &&
           (connect->out_port == PORT_ANY || connect->out_port == course.to) &&
           spectrum_has(connect->in_wavelengths, course.frequency) &&
           spectrum_has(connect->out_wavelengths, course.frequency);
}

/* Moves the courses that 'connect' selects, either way, to 'selected'. */
static void
select_patches(course_vector *patches, const struct of_cross_connect *connect,
               course_vector *selected)
{
    for (size_t i = patches->n; i--;) {
        struct course course = patches->items[i];
        if (selects(connect, course) ||
            selects(connect, course_reversed(course))) {
            VECTOR_PUSH(selected, course);
            patches->items[i] = patches->items[--patches->n];
        }
    }
}

static struct error *
course_of(const struct of_cross_connect *connect, struct course *course)
{
    uint32_t frequency = spectrum_next(connect->in_wavelengths, 0);
    *course = (struct course){connect->in_port, connect->out_port, frequency};
    if (connect->in_port == PORT_ANY || connect->out_port == PORT_ANY) {
        return error_new(E_CIRCUIT_NO_PORT, "a circuit needs both its ports");
    }
    if (!frequency || spectrum_next(connect->in_wavelengths, frequency) ||
        !spectrum_equal(connect->in_wavelengths, connect->out_wavelengths)) {
        return error_new(E_CIRCUIT_BAD_WAVELENGTH,
                         "both ports need the same one wavelength");
    }
    return NULL;
}

static struct error *
plan_edit(const struct of_cflow_mod *mod, course_vector *patches,
          struct panel_edit *edit)
{
    VECTOR_FOR_EACH (connect, &mod->connects) {
        struct course course;
        if (mod->command == OF_FLOW_DELETE) {
            select_patches(patches, connect, &edit->removals);
            continue;
        }
        RETURN_IF_ERROR(course_of(connect, &course));
        if (mod->command == OF_FLOW_DELETE_STRICT) {
            VECTOR_PUSH(&edit->removals, course);
            continue;
        }
        if (mod->command == OF_FLOW_MODIFY ||
            mod->command == OF_FLOW_MODIFY_STRICT) {
            struct of_cross_connect input = *connect;
            input.out_port = PORT_ANY;
            select_patches(patches, &input, &edit->removals);
        }
        VECTOR_PUSH(&edit->additions, course);
    }
    return NULL;
}

static struct error *
handle_cflow_mod(struct addendum *addendum, struct controller *controller,
                 const struct of_message *message)
{
    const struct slice_config *slice = controller->vswitch->slice;
    struct of_cflow_mod mod;
    RETURN_IF_ERROR(of_get_cflow_mod(message, &mod));
    struct panel_edit edit = {.hard_timeout = mod.hard_timeout,
                              .limit = slice->limits.rules};
    course_vector patches = {0};
    panel_list(addendum->panel, &patches);
    struct error *error =
        slice->read_only ? error_new(E_CIRCUIT_EPERM, "the slice is read-only")
                         : plan_edit(&mod, &patches, &edit);
    if (!error) {
        panel_apply(addendum->panel, &edit, on_done,
                    pending_new(controller, message));
    }
    VECTOR_FREE(&edit.removals);
    VECTOR_FREE(&edit.additions);
    VECTOR_FREE(&patches);
    VECTOR_FREE(&mod.connects);
    return error;
}

static struct error *
handle_equalization(struct addendum *addendum, struct controller *controller,
                    const struct of_message *message)
{
    struct course course;
    RETURN_IF_ERROR(of_get_equalization(message, &course));
    if (!panel_has(addendum->panel, course)) {
        return course_blame(course, error_new(E_CIRCUIT_UNKNOWN,
                                              "the slice has no such circuit"));
    }
    struct pending *pending = pending_new(controller, message);
    pending->course = course;
    equalize_courses(addendum->datapath, &course, &pending->outcome, 1, on_done,
                     pending);
    return NULL;
}

static enum claim
claim(struct extension *extension, const struct of_message *message)
{
    if (!addendum_of(extension)->datapath || message->head.version != OF_10) {
        return CLAIM_NONE;
    }
    switch (of_circuit_request_of(message)) {
    case OF_CFLOW_MOD:
    case OF_EQUALIZATION_REQUEST:
        return CLAIM_CHANGES;
    case OF_NO_CIRCUIT_REQUEST:
        return message->type == OF_FEATURES_REQUEST ? CLAIM_READS : CLAIM_NONE;
    default:
        return CLAIM_READS;
    }
}

static struct error *
handle(struct extension *extension, struct controller *controller,
       struct of_message *message)
{
    struct addendum *addendum = addendum_of(extension);
    enum of_circuit_request request = of_circuit_request_of(message);
    if (request == OF_OTHER_ADVA_MESSAGE) {
        return error_new(E_REQUEST_BAD_EXP_TYPE,
                         "this message of ADVA's is not supported");
    }
    if (request == OF_NO_CIRCUIT_REQUEST) {
        send_features(addendum, controller, message);
    } else if (request == OF_CONSTRAINTS_REQUEST) {
        send_constraints(addendum, controller, message);
    } else if (controller_is_settled(controller)) {
        /* It may build on the request before, which could yet be undone. */
        struct error *error =
            request == OF_CFLOW_MOD
                ? handle_cflow_mod(addendum, controller, message)
                : handle_equalization(addendum, controller, message);
        if (error) {
            refuse(controller->vswitch, controller, message->head,
                   message->data, message->size, error);
            error_free(error);
        }
    }
    return NULL;
}

/* Its life. */

static void
attach(struct extension *extension, struct transaction *transaction)
{
    struct addendum *addendum = addendum_of(extension);
    struct datapath *datapath = extension->vswitch->datapath;
    circuit_port_vector *known = &addendum->lifted_ports;
    if (datapath->ops->circuits) {
        addendum->datapath = datapath;
        datapath->circuit_client = &addendum->client;
        if (!extension->vswitch->suspended) {
            panel_attach(addendum->panel, datapath, transaction);
        }
        for (size_t i = known->n; i--;) {
            uint32_t number = known->items[i].port.number;
            if (!circuit_find_port(datapath, number)) {
                circuit_update_port(datapath, known, number, NULL);
            }
        }
        VECTOR_FOR_EACH (port, circuit_ports(datapath)) {
            circuit_update_port(datapath, known, port->port.number, port);
        }
    } else {
        panel_clear(addendum->panel, transaction);
    }
    VECTOR_FREE(known);
}

static void
detach(struct extension *extension, struct transaction *transaction)
{
    struct addendum *addendum = addendum_of(extension);
    if (addendum->datapath) {
        VECTOR_FOR_EACH (port, circuit_ports(addendum->datapath)) {
            VECTOR_PUSH(&addendum->lifted_ports, *port);
        }
        panel_detach(addendum->panel, transaction);
        addendum->datapath->circuit_client = NULL;
        addendum->datapath = NULL;
    }
}

static void
flush(struct extension *extension, struct transaction *transaction)
{
    panel_clear(addendum_of(extension)->panel, transaction);
}

static void
follow_suspension(struct extension *extension, struct transaction *transaction)
{
    struct addendum *addendum = addendum_of(extension);
    if (extension->vswitch->suspended) {
        panel_detach(addendum->panel, transaction);
    } else if (addendum->datapath) {
        panel_relight(addendum->panel, addendum->datapath, transaction);
    }
}

/* The mode may change later, so a switch in plain mode has one too. */
static struct extension *
create(struct vswitch *vswitch)
{
    if (vswitch->backend->type != BACKEND_ADVA) {
        return NULL;
    }
    char *shelf =
        vswitch_shelf_name("circuits", vswitch->slice->name, vswitch->dpid);
    char *owner = xasprintf("slice %s", vswitch->slice->name);
    struct addendum *addendum = xzalloc(sizeof *addendum);
    addendum->client.port_changed = port_changed;
    addendum->panel =
        panel_open(vswitch->store, vswitch->backend->name, shelf, owner, false);
    free(owner);
    free(shelf);
    return &addendum->extension;
}

static void
destroy(struct extension *extension)
{
    struct addendum *addendum = addendum_of(extension);
    panel_close(addendum->panel);
    VECTOR_FREE(&addendum->lifted_ports);
    free(addendum);
}

const struct extension_class addendum_extension = {
    .create = create,
    .destroy = destroy,
    .claim = claim,
    .handle = handle,
    .attach = attach,
    .detach = detach,
    .flush = flush,
    .follow_suspension = follow_suspension,
};
