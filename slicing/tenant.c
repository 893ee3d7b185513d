/* A share's datapath: its making, its capabilities and its forced limits. */
#include <inttypes.h>

#include "slicing/inspect.h"
#include "slicing/probes.h"

/* A share that needs groups of ours gives this fraction of its own to them. */
#define HELPER_GROUP_FRACTION 4
#define MAX_HELPER_GROUPS 4096

#define PROBES_PER_SECOND 2000
#define PROBE_BURST 8192

/* They would change how a frame is read in ways that we do not follow. */
#define UNCHECKED_ACTIONS (BIT(ACTION_PUSH_PBB) | BIT(ACTION_POP_PBB))
#define UNCHECKED_FIELDS (BIT(FIELD_ETH_TYPE) | BIT(FIELD_IP_PROTO))

/* The datapath's remaining calls. */

void
tenant_note_groups(struct tenant *tenant)
{
    /* The least allotment that would leave room for both kinds. */
    uint64_t own = tenant->groups.n;
    uint64_t helpers = tenant->parts.n_groups;
    uint64_t needed = MAX(own + own / (HELPER_GROUP_FRACTION - 1),
                          helpers * HELPER_GROUP_FRACTION);
    seating_note_use(tenant->slicer->seating, &tenant->seat, SPAN_GROUPS,
                     MIN(needed, UINT32_MAX));
}

static struct error *
set_group(struct datapath *datapath, struct transaction *transaction,
          const struct group *group)
{
    RETURN_IF_ERROR(tenant_set_group(datapath, transaction, group));
    tenant_note_groups(tenant_of(datapath));
    return NULL;
}

static struct error *
set_meter(struct datapath *datapath, struct transaction *transaction,
          const struct meter *meter)
{
    struct tenant *tenant = tenant_of(datapath);
    RETURN_IF_ERROR(admit_change(tenant, E_METER_FAILED));

    /* A layer above may not know that some have been dealt to another. */
    if (meter->id > tenant->seat.spans[SPAN_METERS].n) {
        return error_new(E_METER_OUT_OF_METERS,
                         "%s has only %" PRIu32 " meters", tenant->share.name,
                         tenant->seat.spans[SPAN_METERS].n);
    }
    struct meter lower = *meter;
    lower.id += tenant->first_meter;
    seating_note_use(tenant->slicer->seating, &tenant->seat, SPAN_METERS,
                     meter->id);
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

static void
allot(struct tenant *tenant)
{
    const struct span *spans = tenant->seat.spans;
    struct group_capabilities *groups = &tenant->datapath.capabilities.groups;
    struct parts *parts = &tenant->parts;
    uint32_t allotted = MIN(spans[SPAN_GROUPS].n, spans[SPAN_GROUP_IDS].n / 2);

    tenant->first_group = spans[SPAN_GROUP_IDS].first;
    parts->group_pool.limit = spans[SPAN_GROUP_IDS].n;
    if (!tenant->space->everything) {
        parts->max_groups =
            MIN(allotted / HELPER_GROUP_FRACTION, MAX_HELPER_GROUPS);
    }
    groups->max_groups = allotted - parts->max_groups;
    if (!groups->max_groups) {
        *groups = (struct group_capabilities){0};
    }

    struct meter_capabilities *meters = &tenant->datapath.capabilities.meters;
    tenant->first_meter = spans[SPAN_METERS].first;
    meters->max_meters = spans[SPAN_METERS].n;
    if (!meters->max_meters) {
        *meters = (struct meter_capabilities){0};
    }
    if (spans[SPAN_FORCED_METER].n) {
        tenant->forced_meter = spans[SPAN_FORCED_METER].first + 1;
    }
}

/* Forced meters and queues. */

static struct error *
make_forced_meter(const struct capabilities *lower,
                  const struct slice_config *slice, uint32_t id,
                  struct meter *meter)
{
    *meter = (struct meter){
        .id = id,
        .flags = METER_KBPS,
        .n_bands = 1,
        .bands = {{.type = BAND_DROP, .rate = slice->limits.bandwidth_kbps}},
    };
    if (!id || !(lower->tables[0].instructions & INSTRUCTION_METER)) {
        return error_new(0, "the device has no meter for it");
    }
    return capabilities_check_meter(lower, meter);
}

/* A forced queue may stand in for a meter that the device lacks. Takes
 * 'no_meter', which is NULL or says why there is none. */
static struct error *
judge_limits(const struct capabilities *lower, const struct slice_config *slice,
             struct error *no_meter)
{
    if (!slice || !slice->has_forced_queue) {
        return error_prefix(no_meter, "cannot enforce \"bandwidth_kbps\"");
    }
    error_free(no_meter);
    return lower->tables[0].apply.types & BIT(ACTION_SET_QUEUE)
               ? NULL
               : error_new(0, "cannot enforce \"forced_queue\": the device has "
                              "no queues");
}

struct error *
share_check_limits(const struct datapath *lower, const struct share *share)
{
    if (!share->config || share_is_monitor(share)) {
        return NULL;
    }
    const struct capabilities *capabilities = &lower->capabilities;
    const struct slice_config *slice = share->config->slice;
    struct meter meter;
    struct error *no_meter =
        slice->limits.bandwidth_kbps
            ? make_forced_meter(capabilities, slice,
                                MIN(capabilities->meters.max_meters, 1), &meter)
            : NULL;
    return error_prefix(judge_limits(capabilities, slice, no_meter), "%s",
                        share->place);
}

static struct error *
force_meter(struct tenant *tenant, struct transaction *transaction)
{
    struct datapath *lower = tenant_lower(tenant);
    struct meter meter;
    RETURN_IF_ERROR(make_forced_meter(&lower->capabilities, tenant->slice,
                                      tenant->forced_meter, &meter));
    RETURN_IF_ERROR(datapath_set_meter(lower, transaction, &meter));
    tenant->forced_meter_is_set = true;
    return NULL;
}

static struct error *
force_limits(struct tenant *tenant, struct transaction *transaction)
{
    struct error *no_meter =
        tenant->seat.wants_meter ? force_meter(tenant, transaction) : NULL;
    if (no_meter) {
        tenant->forced_meter = 0;
    }
    return judge_limits(&tenant_lower(tenant)->capabilities, tenant->slice,
                        no_meter);
}

/* Setting up. */

static void
take_share(struct tenant *tenant, const struct share *share,
           const struct space *space, const struct seat *seat)
{
    tenant->share = *share;
    tenant->slice = share->config ? share->config->slice : NULL;
    tenant->space = space;
    tenant->seat = *seat;
}

void
tenant_take_share(struct tenant *tenant, const struct share *share,
                  const struct space *space, const struct seat *seat)
{
    take_share(tenant, share, space, seat);
    allot(tenant);
}

struct tenant *
tenant_new(struct slicer *slicer, const struct share *share,
           const struct space *space, const struct seat *seat)
{
    static const struct datapath_ops ops = {
        .add_rule = tenant_add_rule,
        .remove_rule = tenant_remove_rule,
        .destroy = withdraw,
        .set_group = set_group,
        .remove_group = tenant_remove_group,
        .set_meter = set_meter,
        .remove_meter = remove_meter,
        .send_packet = tenant_send_packet,
        .configure_port = tenant_configure_port,
        .drop_fragments = drop_fragments,
        .refresh = tenant_refresh,
        .get_port_counters = tenant_get_port_counters,
        .get_queues = tenant_get_queues,
        .inspect = &slice_inspect_ops,
    };

    struct tenant *tenant = xmalloc(sizeof *tenant);
    *tenant = (struct tenant){
        .slicer = slicer,
        .number = seat->number,
        .monitor = share_is_monitor(share),
        .has_tag = share->config && share->config->tag.vlan,
        .sender_id = probe_sender_id(share->name),
        .probe_rate = {.per_second = PROBES_PER_SECOND, .burst = PROBE_BURST},
    };
    take_share(tenant, share, space, seat);
    char *name = xasprintf("%s on %s", share->name, slicer->lower->name);
    datapath_init(&tenant->datapath, &ops, name, slicer->lower);
    free(name);

    const struct capabilities *lower = &slicer->lower->capabilities;
    struct bits bits = {lower->metadata_bits - seat->n_bits, seat->n_bits};
    layout_init(&tenant->layout, lower, bits, space);
    parts_init(tenant);
    describe(tenant);
    allot(tenant);
    return tenant;
}

struct error *
tenant_start(struct tenant *tenant, struct transaction *transaction)
{
    tenant->fault = force_limits(tenant, transaction);
    if (tenant->fault) {
        LOG_LIMITED(LOG_ERROR, "%s carries no traffic: %s",
                    tenant->datapath.name, tenant->fault->reason);
    }
    struct error *error = tenant_start_ports(tenant, transaction);
    if (error && !tenant->fault) {
        tenant->fault = error_clone(error);
    }
    return error_prefix(error, "%s", tenant->share.place);
}

void
tenant_free(struct tenant *tenant, struct transaction *transaction)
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
    free(tenant);
}
