#include "slicing/splitter.h"

#include <inttypes.h>

#include "core/flow/inspect.h"

struct branch {
    struct datapath datapath;
    struct list node;
    grant_vector grants;
    bool read_only;
    circuit_port_vector ports;
};

static struct error *
check_pair(const struct share *share, const struct share *other)
{
    VECTOR_FOR_EACH (mine, &share->config->light.grants) {
        VECTOR_FOR_EACH (theirs, &other->config->light.grants) {
            uint32_t port = MAX(mine->low, theirs->low);
            if (port > MIN(mine->high, theirs->high)) {
                continue;
            }
            SPECTRUM_FOR_EACH(frequency,
                              spectrum_and(mine->spectrum, theirs->spectrum))
            {
                return error_new(
                    0,
                    "%s: %s overlaps %s (%s): both have " THZ_FORMAT
                    " THz on port %" PRIu32,
                    share->place, share->name, other->name, other->place,
                    THZ(frequency), port);
            }
        }
    }
    return NULL;
}

struct error *
splitter_check(const struct share *shares, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < i; j++) {
            if (!shares[i].config->slice->read_only &&
                !shares[j].config->slice->read_only) {
                RETURN_IF_ERROR(check_pair(&shares[i], &shares[j]));
            }
        }
    }
    return NULL;
}

static struct branch *
branch_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct branch, datapath);
}

static struct spectrum
granted(const struct branch *branch, uint32_t port)
{
    struct spectrum spectrum = {0};
    VECTOR_FOR_EACH (grant, &branch->grants) {
        if (port >= grant->low && port <= grant->high) {
            spectrum = spectrum_or(spectrum, grant->spectrum);
        }
    }
    return spectrum;
}

/* 'port' is NULL if it is gone. */
static void
show_port(struct branch *branch, uint32_t number,
          const struct circuit_port *port)
{
    struct spectrum own = granted(branch, number);
    struct circuit_port seen;
    bool visible = port && !spectrum_is_empty(own);
    if (visible) {
        seen = (struct circuit_port){
            .port = port->port,
            .supported = spectrum_and(port->supported, own),
            .used = spectrum_and(port->used, own),
            .dark = spectrum_and(port->dark, own),
            .blocked = spectrum_and(port->blocked, own),
        };
    }
    circuit_update_port(&branch->datapath, &branch->ports, number,
                        visible ? &seen : NULL);
}

static const circuit_port_vector *
get_ports(struct datapath *datapath)
{
    return &branch_of(datapath)->ports;
}

static void
get_reach(struct datapath *datapath, uint32_t from, reach_vector *reach)
{
    const struct branch *branch = branch_of(datapath);
    reach_vector all = {0};
    circuit_reach(datapath->lower, from, &all);
    VECTOR_FOR_EACH (each, &all) {
        struct spectrum own =
            spectrum_and(granted(branch, from), granted(branch, each->port));
        each->spectrum = spectrum_and(each->spectrum, own);
        if (!spectrum_is_empty(each->spectrum)) {
            VECTOR_PUSH(reach, *each);
        }
    }
    VECTOR_FREE(&all);
}

static struct error *
check_course(const struct branch *branch, struct course course)
{
    if (branch->read_only) {
        return error_new(E_CIRCUIT_EPERM, "the slice is read-only");
    }
    const uint32_t ports[] = {course.from, course.to};
    for (size_t i = 0; i < ARRAY_SIZE(ports); i++) {
        struct spectrum own = granted(branch, ports[i]);
        if (spectrum_is_empty(own)) {
            return error_new(E_CIRCUIT_NO_PORT,
                             "the slice has no port %" PRIu32, ports[i]);
        }
        if (!spectrum_has(own, course.frequency)) {
            return error_new(E_CIRCUIT_EPERM,
                             "the slice does not have that wavelength on port "
                             "%" PRIu32,
                             ports[i]);
        }
    }
    return NULL;
}

static struct error *
add_circuit(struct datapath *datapath, struct transaction *transaction,
            struct circuit *circuit)
{
    RETURN_IF_ERROR(course_blame(
        circuit->course, check_course(branch_of(datapath), circuit->course)));
    return circuit_add(datapath->lower, transaction, circuit);
}

static struct error *
equalize(struct datapath *datapath, struct transaction *transaction,
         struct course course, enum equalization *outcome)
{
    RETURN_IF_ERROR(
        course_blame(course, check_course(branch_of(datapath), course)));
    return circuit_equalize(datapath->lower, transaction, course, outcome);
}

static void
refresh(struct datapath *datapath, struct transaction *transaction,
        unsigned what)
{
    circuit_await(datapath->lower, transaction, datapath->name);
}

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct branch *branch = branch_of(datapath);
    list_remove(&branch->node);
    VECTOR_FREE(&branch->grants);
    VECTOR_FREE(&branch->ports);
    datapath_uninit(datapath);
    free(branch);
}

static void
describe(struct datapath *datapath, struct facts *facts)
{
    struct buffer text = {0};
    VECTOR_FOR_EACH (port, &branch_of(datapath)->ports) {
        buffer_printf(&text, "%s%" PRIu32 ": ", text.size ? "; " : "",
                      port->port.number);
        spectrum_print(port->supported, &text);
    }
    facts->text(facts, "wavelengths", buffer_string(&text));
    buffer_free(&text);
}

static bool
ascend(struct datapath *datapath, struct packet *packet, struct buffer *why)
{
    buffer_printf(why, "only light is switched here; see \"circuit list\"");
    return false;
}

struct datapath *
splitter_add(struct splitter *splitter, const struct switch_config *config)
{
    static const struct circuit_ops circuits = {
        .ports = get_ports,
        .reach = get_reach,
        .add = add_circuit,
        .equalize = equalize,
    };
    static const struct inspect_ops inspect = {
        .kind = "splitter", .describe = describe, .ascend = ascend};
    static const struct datapath_ops ops = {
        .add_rule = circuit_take_miss_rule,
        .remove_rule = circuit_drop_miss_rule,
        .destroy = destroy,
        .refresh = refresh,
        .circuits = &circuits,
        .inspect = &inspect,
    };
    struct branch *branch = xzalloc(sizeof *branch);
    char *name = xasprintf("slice %s", config->slice->name);
    datapath_init(&branch->datapath, &ops, name, splitter->lower);
    free(name);
    branch->datapath.capabilities.shared = true;
    branch->read_only = config->slice->read_only;
    VECTOR_FOR_EACH (grant, &config->light.grants) {
        VECTOR_PUSH(&branch->grants, *grant);
    }
    VECTOR_FOR_EACH (port, circuit_ports(splitter->lower)) {
        show_port(branch, port->port.number, port);
    }
    list_push_back(&splitter->branches, &branch->node);
    return &branch->datapath;
}

static void
state_changed(struct datapath_client *client, bool up)
{
    struct splitter *splitter = CONTAINER_OF(client, struct splitter, client);
    LIST_FOR_EACH (branch, struct branch, node, &splitter->branches) {
        datapath_set_up(&branch->datapath, up);
    }
}

/* The same change comes as a circuit port. */
static void
ignore_port(struct datapath_client *client, const struct port *port,
            enum port_change change)
{
}

static void
port_changed(struct circuit_client *client, const struct circuit_port *old,
             const struct circuit_port *new)
{
    struct splitter *splitter =
        CONTAINER_OF(client, struct splitter, circuit_client);
    LIST_FOR_EACH (branch, struct branch, node, &splitter->branches) {
        show_port(branch, (new ? new : old)->port.number, new);
    }
}

void
splitter_init(struct splitter *splitter, struct datapath *lower)
{
    *splitter = (struct splitter){
        .lower = lower,
        .client = {.state_changed = state_changed, .port_changed = ignore_port},
        .circuit_client = {port_changed},
    };
    list_init(&splitter->branches);
    lower->client = &splitter->client;
    lower->circuit_client = &splitter->circuit_client;
}

void
splitter_uninit(struct splitter *splitter)
{
    assert(list_is_empty(&splitter->branches));
    splitter->lower->client = NULL;
    splitter->lower->circuit_client = NULL;
}
