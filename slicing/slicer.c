/* Sets the slicer up, and divides the device among the shares. */
#include "slicing/probes.h"

/* The lower group ids that each share has, at most. */
#define GROUP_SPAN (1 << 20)

/* A share that needs groups of ours gives this fraction of its own to them. */
#define HELPER_GROUP_FRACTION 4
#define MAX_HELPER_GROUPS 4096

#define PROBES_PER_SECOND 2000
#define PROBE_BURST 8192

/* They would change how a frame is read in ways that we do not follow. */
#define UNCHECKED_ACTIONS (BIT(ACTION_PUSH_PBB) | BIT(ACTION_POP_PBB))
#define UNCHECKED_FIELDS (BIT(FIELD_ETH_TYPE) | BIT(FIELD_IP_PROTO))

/* The datapath's remaining calls. */

static struct error *
set_meter(struct datapath *datapath, struct transaction *transaction,
          const struct meter *meter)
{
    struct tenant *tenant = tenant_of(datapath);
    RETURN_IF_ERROR(admit_change(tenant, E_METER_FAILED));
    struct meter lower = *meter;
    lower.id += tenant->first_meter;
    return datapath_set_meter(datapath->lower, transaction, &lower);
}

static void
remove_meter(struct datapath *datapath, struct transaction *transaction,
             uint32_t id)
{
    datapath_remove_meter(datapath->lower, transaction,
                          tenant_of(datapath)->first_meter + id);
}

/* It is not advertised, and must not reach the device, which others share. */
static void
drop_fragments(struct datapath *datapath, struct transaction *transaction,
               bool drop)
{
}

static void
withdraw(struct datapath *datapath, struct transaction *transaction)
{
    struct tenant *tenant = tenant_of(datapath);
    datapath->client = NULL;
    if (!tenant->withdrawn) {
        tenant->withdrawn = true;
        tenant_withdraw_ports(tenant, transaction);
    }
}

static void
state_changed(struct datapath_client *client, bool up)
{
    struct slicer *slicer = CONTAINER_OF(client, struct slicer, client);
    for (size_t i = 0; i < slicer->n_tenants; i++) {
        datapath_set_up(&slicer->tenants[i].datapath, up);
    }
}

/* Capabilities. */

static void
trim_actions(const struct tenant *tenant, struct action_capabilities *actions)
{
    actions->types &= STANDARD_ACTIONS;
    if (tenant_is_checked(tenant)) {
        actions->types &= ~UNCHECKED_ACTIONS;
        actions->set_fields &= ~UNCHECKED_FIELDS;
    }
}

static const struct table_capabilities *
describe_tables(const struct tenant *tenant)
{
    struct table_capabilities **shared =
        &tenant->slicer->tables[tenant_is_checked(tenant)   ? TABLES_CHECKED
                                : tenant->space->everything ? TABLES_EVERYTHING
                                                            : TABLES_BY_PORT];
    if (*shared) {
        return *shared;
    }

    const struct layout *layout = &tenant->layout;
    const struct capabilities *lower = &tenant_lower(tenant)->capabilities;
    struct table_capabilities *tables =
        xcalloc(layout->n_tables, sizeof *tables);
    for (uint8_t i = 0; i < layout->n_tables; i++) {
        tables[i] = lower->tables[layout_lower_table(layout, i)];
        trim_actions(tenant, &tables[i].apply);
        trim_actions(tenant, &tables[i].write);
    }
    tables[layout->n_tables - 1].instructions &= ~INSTRUCTION_GOTO;
    *shared = tables;
    return tables;
}

static void
describe(struct tenant *tenant)
{
    const struct layout *layout = &tenant->layout;
    struct capabilities *capabilities = &tenant->datapath.capabilities;
    capabilities->n_tables = layout->n_tables;
    capabilities->tables = describe_tables(tenant);
    capabilities->metadata_bits = layout->tenant_bits;
    capabilities->port_config &= ~(PORT_NO_FLOOD | PORT_NO_PACKET_IN);
    if (tenant_is_checked(tenant)) {
        /* A list of ports from above would be refused where FLOOD is narrowed.
         */
        capabilities->port_config |= PORT_NO_FLOOD;
    }
    capabilities->normal &= tenant->space->everything;
    capabilities->drops_fragments = false;
    trim_actions(tenant, &capabilities->groups.actions);
}

/* For the 'index'th of 'n' shares that can have groups. */
static void
allot_groups(struct tenant *tenant, uint32_t index, uint32_t n)
{
    struct group_capabilities *groups = &tenant->datapath.capabilities.groups;
    struct parts *parts = &tenant->parts;
    uint32_t span = MIN(GROUP_SPAN, GROUP_MAX / n);
    uint32_t allotted = MIN(groups->max_groups / n, span / 2);

    tenant->first_group = index * span;
    parts->group_pool.limit = span;
    if (!tenant->space->everything) {
        parts->max_groups =
            MIN(allotted / HELPER_GROUP_FRACTION, MAX_HELPER_GROUPS);
    }
    groups->max_groups = allotted - parts->max_groups;
    if (!groups->max_groups) {
        *groups = (struct group_capabilities){0};
    }
}

static bool
wants_meter(const struct tenant *tenant)
{
    return tenant->slice && tenant->slice->limits.bandwidth_kbps &&
           !tenant->monitor;
}

/* The lowest ids are the forced meters, and the rest are dealt out evenly. */
static void
allot(struct slicer *slicer)
{
    struct tenant *end = slicer->tenants + slicer->n_tenants;
    uint32_t n_meters = slicer->lower->capabilities.meters.max_meters;
    uint32_t n_forced = 0;
    for (struct tenant *tenant = slicer->tenants; tenant < end; tenant++) {
        if (wants_meter(tenant) && n_forced < n_meters) {
            tenant->forced_meter = ++n_forced;
        }
    }

    uint32_t n = MAX(slicer->n_tenants - slicer->monitors.n, 1);
    uint32_t span = (n_meters - n_forced) / n;
    uint32_t index = 0;
    for (struct tenant *tenant = slicer->tenants; tenant < end; tenant++) {
        struct meter_capabilities *meters =
            &tenant->datapath.capabilities.meters;
        meters->max_meters = span;
        if (!span) {
            *meters = (struct meter_capabilities){0};
        }
        tenant->first_meter = n_forced + index * span;
        allot_groups(tenant, index, n);
        index += !tenant->monitor;
    }
}

/* Forced meters and queues. */

static struct error *
force_meter(struct tenant *tenant, struct transaction *transaction)
{
    struct datapath *lower = tenant_lower(tenant);
    struct meter meter = {
        .id = tenant->forced_meter,
        .flags = METER_KBPS,
        .n_bands = 1,
        .bands = {{.type = BAND_DROP,
                   .rate = tenant->slice->limits.bandwidth_kbps}},
    };
    if (!meter.id ||
        !(lower->capabilities.tables[0].instructions & INSTRUCTION_METER)) {
        return error_new(0, "the device has no meter for it");
    }
    RETURN_IF_ERROR(capabilities_check_meter(&lower->capabilities, &meter));
    RETURN_IF_ERROR(datapath_set_meter(lower, transaction, &meter));
    tenant->forced_meter_is_set = true;
    return NULL;
}

/* A forced queue may stand in for a meter that the device lacks. */
static struct error *
force_limits(struct tenant *tenant, struct transaction *transaction)
{
    struct error *error =
        wants_meter(tenant) ? force_meter(tenant, transaction) : NULL;
    if (error) {
        tenant->forced_meter = 0;
        if (!tenant_forces_queue(tenant)) {
            return error_prefix(error, "cannot enforce \"bandwidth_kbps\"");
        }
        error_free(error);
    }
    const struct capabilities *lower = &tenant_lower(tenant)->capabilities;
    if (tenant_forces_queue(tenant) &&
        !(lower->tables[0].apply.types & BIT(ACTION_SET_QUEUE))) {
        return error_new(0,
                         "cannot enforce \"forced_queue\": the device has no "
                         "queues");
    }
    return NULL;
}

/* Setting up. */

static void
tenant_init(struct slicer *slicer, size_t index, const struct share *share)
{
    static const struct datapath_ops ops = {
        .add_rule = tenant_add_rule,
        .remove_rule = tenant_remove_rule,
        .destroy = withdraw,
        .set_group = tenant_set_group,
        .remove_group = tenant_remove_group,
        .set_meter = set_meter,
        .remove_meter = remove_meter,
        .send_packet = tenant_send_packet,
        .configure_port = tenant_configure_port,
        .drop_fragments = drop_fragments,
        .refresh = tenant_refresh,
        .get_port_counters = tenant_get_port_counters,
        .get_queues = tenant_get_queues,
    };

    struct tenant *tenant = &slicer->tenants[index];
    *tenant = (struct tenant){
        .slicer = slicer,
        .share = *share,
        .slice = share->config ? share->config->slice : NULL,
        .space = &slicer->spaces[index],
        .number = index + 1,
        .monitor = share_is_monitor(share),
        .has_tag = share->config && share->config->tag.vlan,
        .sender_id = probe_sender_id(share->name),
        .probe_rate = {.per_second = PROBES_PER_SECOND, .burst = PROBE_BURST},
    };
    char *name = xasprintf("%s on %s", share->name, slicer->lower->name);
    datapath_init(&tenant->datapath, &ops, name, slicer->lower);
    free(name);
    layout_init(&tenant->layout, &slicer->lower->capabilities,
                slicer->share_bits, tenant->space);
    parts_init(tenant);
    describe(tenant);
    tenant->datapath.capabilities.shared |= slicer->n_tenants > 1;

    slicer->by_level[index] = tenant;
    if (tenant->monitor) {
        VECTOR_PUSH(&slicer->monitors, tenant);
    }
}

static int
compare_levels(const void *left, const void *right)
{
    const struct tenant *a = *(struct tenant *const *)left;
    const struct tenant *b = *(struct tenant *const *)right;
    if (a->space->level != b->space->level) {
        return a->space->level > b->space->level ? -1 : 1;
    }
    return (a > b) - (a < b);
}

static struct error *
start(struct slicer *slicer, struct transaction *transaction)
{
    qsort(slicer->by_level, slicer->n_tenants, sizeof(struct tenant *),
          compare_levels);
    unsigned top = slicer->n_tenants ? slicer->by_level[0]->space->level : 0;
    if (ingress_priority(top + 1, false) > PRIORITY_MAX) {
        return error_new(0, "too many ranks overlap");
    }
    slicer->trap_priority = ingress_priority(top + 1, false);
    VECTOR_FOR_EACH (port, &slicer->lower->ports) {
        RETURN_IF_ERROR(trap_add(slicer, transaction, port->number));
    }

    for (size_t i = 0; i < slicer->n_tenants; i++) {
        struct tenant *tenant = slicer->by_level[i];
        const char *place = tenant->share.place;
        tenant->fault = force_limits(tenant, transaction);
        if (tenant->fault) {
            LOG_LIMITED(LOG_ERROR, "%s carries no traffic: %s",
                        tenant->datapath.name, tenant->fault->reason);
        }
        RETURN_IF_ERROR(
            error_prefix(tenant_start_ports(tenant, transaction), "%s", place));
    }
    return NULL;
}

struct error *
slicer_new(struct datapath *lower, struct transaction *transaction,
           const struct share *shares, size_t n, struct slicer **result)
{
    const struct capabilities *capabilities = &lower->capabilities;
    unsigned n_bits = 64 - __builtin_clzll(MAX(n, 1));
    if (capabilities->n_tables < 2 || capabilities->metadata_bits < n_bits) {
        return error_new(0,
                         "%s: slicing needs 2 tables and %u bits of metadata, "
                         "and there are %u and %u",
                         lower->name, n_bits, capabilities->n_tables,
                         capabilities->metadata_bits);
    }
    struct space *spaces;
    RETURN_IF_ERROR(spaces_new(shares, n, &spaces));

    struct slicer *slicer = xmalloc(sizeof *slicer);
    *slicer = (struct slicer){
        .client = {state_changed, slicer_port_changed, slicer_packet_in},
        .lower = lower,
        .n_tenants = n,
        .tenants = xcalloc(n, sizeof *slicer->tenants),
        .by_level = xcalloc(n, sizeof(struct tenant *)),
        .spaces = spaces,
        .share_bits = {capabilities->metadata_bits - n_bits, n_bits},
    };
    for (size_t i = 0; i < n; i++) {
        tenant_init(slicer, i, &shares[i]);
    }
    allot(slicer);
    lower->client = &slicer->client;

    struct error *error = start(slicer, transaction);
    if (error) {
        slicer_destroy(slicer, transaction);
        return error;
    }
    *result = slicer;
    return NULL;
}

struct datapath *
slicer_datapath(struct slicer *slicer, size_t index)
{
    return &slicer->tenants[index].datapath;
}

static void
tenant_uninit(struct tenant *tenant, struct transaction *transaction)
{
    assert(!tenant->rules.n && !tenant->groups.n);
    tenant_stop_ports(tenant, transaction);
    if (tenant->forced_meter_is_set) {
        datapath_remove_meter(tenant_lower(tenant), transaction,
                              tenant->forced_meter);
    }
    parts_uninit(tenant);
    VECTOR_FREE(&tenant->rules);
    VECTOR_FREE(&tenant->miss_rules);
    hmap_free(&tenant->holdings);
    hmap_free(&tenant->groups);
    error_free(tenant->fault);
    datapath_uninit(&tenant->datapath);
}

void
slicer_destroy(struct slicer *slicer, struct transaction *transaction)
{
    if (!slicer) {
        return;
    }
    for (size_t i = slicer->n_tenants; i-- > 0;) {
        tenant_uninit(slicer->by_level[i], transaction);
    }
    VECTOR_FOR_EACH (port, &slicer->lower->ports) {
        trap_remove(slicer, transaction, port->number);
    }
    slicer->lower->client = NULL;
    timer_stop(&slicer->catch_up);
    hmap_free(&slicer->traps);
    spaces_free(slicer->spaces, slicer->n_tenants);
    VECTOR_FREE(&slicer->monitors);
    for (size_t i = 0; i < ARRAY_SIZE(slicer->tables); i++) {
        free(slicer->tables[i]);
    }
    free(slicer->by_level);
    free(slicer->tenants);
    free(slicer);
}
