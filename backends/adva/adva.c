#include "backends/adva/private.h"
#include "core/flow/inspect.h"

/* Tenants' windows keep well below this. It is for the operator's scripts. */
#define MAX_JOBS 4096

static struct adva *
adva_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct adva, datapath);
}

static const circuit_port_vector *
get_ports(struct datapath *datapath)
{
    return &adva_of(datapath)->ports;
}

static void
get_reach(struct datapath *datapath, uint32_t from, reach_vector *reach)
{
    const struct terminal *terminal =
        adva_layout_terminal(&adva_of(datapath)->layout, from);
    for (size_t i = 0; terminal && i < terminal->reach.n; i++) {
        VECTOR_PUSH(reach, terminal->reach.items[i]);
    }
}

static struct error *
check_room(const struct adva *adva)
{
    return adva->n_jobs < MAX_JOBS
               ? NULL
               : error_new(E_CIRCUIT_TOO_MANY,
                           "%d changes are waiting for the node", MAX_JOBS);
}

static struct error *
add_circuit(struct datapath *datapath, struct transaction *transaction,
            struct circuit *circuit)
{
    struct adva *adva = adva_of(datapath);
    struct course course = circuit->course;
    struct lightpath *path;
    RETURN_IF_ERROR(lightpath_find(adva, course) ? NULL : check_room(adva));
    RETURN_IF_ERROR(
        course_blame(course, adva_route_admit(adva, course, &path)));

    /* What is only lifted stays with the job that is building it. */
    struct job *job = adva_jobs_join(adva, transaction, circuit->owner);
    if (!path->built && !(path->builder && path->remover == job)) {
        path->builder = job;
    }
    path->remover = NULL;
    path->circuit = circuit;
    circuit->state = path;
    return NULL;
}

static void
remove_circuit(struct datapath *datapath, struct transaction *transaction,
               struct circuit *circuit)
{
    struct lightpath *path = circuit->state;
    struct job *job =
        adva_jobs_join(adva_of(datapath), transaction, circuit->owner);
    path->circuit = NULL;

    /* One that has failed is cleaned up by the round that finds it so. */
    path->remover = path->failed ? NULL : job;
}

static struct error *
equalize(struct datapath *datapath, struct transaction *transaction,
         struct course course, enum equalization *outcome)
{
    struct adva *adva = adva_of(datapath);
    const struct lightpath *path = lightpath_find(adva, course);
    RETURN_IF_ERROR(check_room(adva));
    if (!path || !path->circuit) {
        return course_blame(
            course, error_new(E_CIRCUIT_UNKNOWN, "there is no such circuit"));
    }
    if (!datapath->up || adva->closing) {
        return error_new(E_CIRCUIT_DEVICE_FAILED, "the node does not answer");
    }
    struct job *job = adva_jobs_join(adva, transaction, path->circuit->owner);
    VECTOR_PUSH(&job->requests, (struct equalization_request){course, outcome});
    return NULL;
}

static void
report(struct datapath *datapath, circuit_report_vector *reports)
{
    adva_status_report(adva_of(datapath), reports);
}

static void
await(struct datapath *datapath, struct transaction *transaction,
      const char *owner)
{
    adva_jobs_join(adva_of(datapath), transaction, owner)->is_barrier = true;
}

static void
refresh(struct datapath *datapath, struct transaction *transaction,
        unsigned what)
{
    await(datapath, transaction, NULL);
}

/* The node sees no packets. */

static struct error *
send_packet(struct datapath *datapath, struct transaction *transaction,
            const struct packet_out *packet)
{
    return error_new(E_ACTION_BAD_OUT_PORT, "a ROADM cannot send packets");
}

static struct error *
configure_port(struct datapath *datapath, struct transaction *transaction,
               const struct port_mod *mod)
{
    return error_new(mod->advertise ? E_PORT_BAD_ADVERTISE : E_PORT_BAD_CONFIG,
                     "a ROADM's ports have nothing to configure");
}

static void
drop_fragments(struct datapath *datapath, struct transaction *transaction,
               bool drop)
{
}

static void
get_port_counters(struct datapath *datapath, uint32_t port,
                  struct port_counters *counters)
{
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        counters->values[i] = COUNTER_UNKNOWN;
    }
    counters->age = -1;
}

static void
get_queues(struct datapath *datapath, uint32_t port, queue_vector *queues)
{
}

static void
describe(struct datapath *datapath, struct facts *facts)
{
    struct adva *adva = adva_of(datapath);
    size_t n_circuits = 0;
    size_t n_stuck = 0;
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        n_circuits += path->built && lightpath_is_kept(path);
    }
    HMAP_FOR_EACH (claim, struct claim, node, &adva->ledger.claims) {
        n_stuck += claim->reported;
    }
    facts->text(facts, "mib", adva_generation_names[adva->mib->generation]);
    facts->text(facts, "alias", adva->ledger.alias);
    facts->number(facts, "circuits", n_circuits);
    facts->number(facts, "rows", adva->ledger.claims.n);
    facts->number(facts, "stuck_rows", n_stuck);
    facts->number(facts, "waiting_changes",
                  adva->n_jobs + (adva->round.job != NULL));
}

static void
init_datapath(struct adva *adva)
{
    static const struct circuit_ops circuits = {
        .ports = get_ports,
        .reach = get_reach,
        .add = add_circuit,
        .remove = remove_circuit,
        .equalize = equalize,
        .await = await,
        .report = report,
    };
    static const struct inspect_ops inspect = {.kind = "adva",
                                               .describe = describe};
    static const struct datapath_ops ops = {
        .add_rule = circuit_take_miss_rule,
        .remove_rule = circuit_drop_miss_rule,
        .send_packet = send_packet,
        .configure_port = configure_port,
        .drop_fragments = drop_fragments,
        .refresh = refresh,
        .get_port_counters = get_port_counters,
        .get_queues = get_queues,
        .circuits = &circuits,
        .inspect = &inspect,
    };
    static const struct table_capabilities empty_table;
    char *name = xasprintf("backend %s", adva->backend.config->name);
    datapath_init(&adva->datapath, &ops, name, NULL);
    free(name);
    adva->datapath.capabilities.n_tables = 1;
    adva->datapath.capabilities.tables = &empty_table;
}

static void
on_trap(void *adva, const struct snmp_oid *trap,
        const struct snmp_value *values, size_t n)
{
    adva_equalize_wake(adva);
    adva_rounds_poll_soon(adva);
}

static void
adva_close(struct backend *backend)
{
    struct adva *adva = CONTAINER_OF(backend, struct adva, backend);
    adva->closing = true;
    snmp_client_close(adva->snmp);
    adva_rounds_stop(adva);
    if (adva->described) {
        adva->watcher->withdrawn(adva->watcher);
    }

    LIGHTPATHS_FOR_EACH(path, adva)
    {
        lightpath_free(path);
    }
    adva_ledger_close(&adva->ledger);
    adva_layout_free(&adva->layout);
    entities_free(&adva->entities);
    reading_clear(&adva->frame);
    reading_clear(&adva->reading);
    VECTOR_FREE(&adva->crossings);
    VECTOR_FREE(&adva->ports);
    datapath_uninit(&adva->datapath);
    free(adva);
}

static struct error *
connect_to_node(struct adva *adva, struct store *store)
{
    RETURN_IF_ERROR(adva_ledger_load(adva, store));
    RETURN_IF_ERROR(snmp_client_open(adva->datapath.name,
                                     &adva_settings(adva)->snmp, &adva->snmp));
    return snmp_client_listen(adva->snmp, on_trap, adva);
}

static struct error *
adva_open(const struct backend_config *config,
          const struct backend_services *services,
          struct backend_watcher *watcher, struct backend **backend)
{
    struct adva *adva = xzalloc(sizeof *adva);
    adva->backend = (struct backend){.class = &adva_backend, .config = config};
    adva->watcher = watcher;
    adva->mib = config->adva->generation == ADVA_OLD_MIB ? &adva_old_mib
                                                         : &adva_new_mib;
    list_init(&adva->lightpaths);
    init_datapath(adva);
    adva_rounds_init(adva);

    struct error *error = connect_to_node(adva, services->store);
    if (error) {
        adva_close(&adva->backend);
        return error;
    }
    *backend = &adva->backend;
    return NULL;
}

const struct backend_class adva_backend = {
    .open = adva_open,
    .close = adva_close,
};
