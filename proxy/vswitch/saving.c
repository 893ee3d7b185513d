#include "proxy/vswitch/saving.h"

#include <inttypes.h>
#include <time.h>

#include "core/store/ledger.h"
#include "proxy/vswitch/groups.h"
#include "proxy/vswitch/loading.h"
#include "proxy/vswitch/meters.h"
#include "proxy/vswitch/port_settings.h"
#include "proxy/vswitch/tables.h"

/* What one turn of a compaction restates: at most so many flows, or buckets of
 * a hash table, and not much more than so many bytes. */
#define FLOWS_PER_TURN 256
#define BUCKETS_PER_TURN 64
#define BYTES_PER_TURN ((size_t)64 * 1024)

#define NS_PER_MS 1000000

struct saver {
    struct vswitch *vswitch;
    struct ledger *ledger; /* NULL while it is being read. */
    struct ledger_owner owner;
    struct record_writer writer;
    struct record_reader *reader;
    struct switch_settings settings; /* As last saved. */

    /* The time of day less time_now(), and when that was measured. */
    int64_t clock_offset, clock_read;

    /* How far restating has got. */
    struct hmap_scan ports, meters, groups;
    struct list *next_flow; /* NULL when there is none. */
    size_t n_flows_left;
    size_t n_awaited; /* Changes that are yet to save what it passed over. */
    size_t n_bytes;   /* In this turn. */
    size_t record_start;
};

static struct saver *
saver_of(struct ledger_owner *owner)
{
    return CONTAINER_OF(owner, struct saver, owner);
}

static void
read_clock(struct saver *saver)
{
    struct timespec day;
    struct timespec steady;
    clock_gettime(CLOCK_REALTIME, &day);
    clock_gettime(CLOCK_MONOTONIC, &steady);
    saver->clock_offset = (day.tv_sec - steady.tv_sec) * MS_PER_SECOND +
                          (day.tv_nsec - steady.tv_nsec) / NS_PER_MS;
    saver->clock_read = time_now();
}

static int64_t
time_of_day(struct saver *saver, int64_t time)
{
    if (time_now() - saver->clock_read >= MS_PER_SECOND) {
        read_clock(saver);
    }
    return MAX(time + saver->clock_offset, 0);
}

/* Returns the switch's saver if a record is to be written. */
static struct saver *
begin(const struct vswitch *vswitch)
{
    struct saver *saver = vswitch->saver;
    struct buffer *chunk = saver ? ledger_begin(saver->ledger) : NULL;
    if (!chunk) {
        return NULL;
    }
    if (!chunk->size) {
        saver->writer = (struct record_writer){.chunk = chunk};
    }
    saver->record_start = chunk->size;
    return saver;
}

/* Nothing that fits in an OpenFlow message comes near the limit. */
static void
end(struct saver *saver)
{
    size_t size = saver->writer.chunk->size - saver->record_start;
    assert(size <= LEDGER_MAX_RECORD_SIZE);
    saver->n_bytes += size;
    ledger_end(saver->ledger);
}

void
save_flow(const struct flow_entry *flow)
{
    struct saver *saver = begin(flow_vswitch(flow));
    if (saver) {
        struct flow_facts facts = {
            .cookie = flow->cookie,
            .created = time_of_day(saver, flow->created),
            .priority = flow->item.priority,
            .idle_timeout = flow->origin.idle_timeout,
            .hard_timeout = flow->hard_timeout,
            .flags = flow->flags,
        };
        record_put_flow(&saver->writer, flow->item.rule, &facts);
        end(saver);
    }
}

void
save_flow_gone(const struct flow_entry *flow)
{
    struct saver *saver = begin(flow_vswitch(flow));
    if (saver) {
        record_put_flow_gone(&saver->writer, flow->item.rule,
                             flow->item.priority);
        end(saver);
    }
}

void
save_group(struct vswitch *vswitch, const struct group_entry *entry)
{
    struct saver *saver = begin(vswitch);
    if (saver) {
        record_put_group(&saver->writer, entry->group,
                         time_of_day(saver, entry->created));
        end(saver);
    }
}

void
save_meter(struct vswitch *vswitch, const struct meter_entry *entry)
{
    struct saver *saver = begin(vswitch);
    if (saver) {
        record_put_meter(&saver->writer, entry->meter,
                         time_of_day(saver, entry->created));
        end(saver);
    }
}

static void
save_gone(struct vswitch *vswitch, enum record_type type, uint32_t id)
{
    struct saver *saver = begin(vswitch);
    if (saver) {
        record_put_gone(&saver->writer, type, id);
        end(saver);
    }
}

void
save_group_gone(struct vswitch *vswitch, uint32_t id)
{
    save_gone(vswitch, RECORD_GROUP_GONE, id);
}

void
save_meter_gone(struct vswitch *vswitch, uint32_t id)
{
    save_gone(vswitch, RECORD_METER_GONE, id);
}

void
save_port(struct vswitch *vswitch, const struct port_mod *mod)
{
    struct saver *saver = begin(vswitch);
    if (saver) {
        record_put_port(&saver->writer, mod);
        end(saver);
    }
}

void
save_table(struct vswitch *vswitch, uint8_t id)
{
    const struct table *table = table_find(vswitch, id);
    struct saver *saver = table ? begin(vswitch) : NULL;
    if (saver) {
        record_put_table(&saver->writer, id, table->miss,
                         table->written_features);
        end(saver);
    }
}

static struct switch_settings
settings_of(const struct vswitch *vswitch)
{
    return (struct switch_settings){
        .flags =
            vswitch->has_generation * SETTING_HAS_GENERATION |
            vswitch->suspended * SETTING_SUSPENDED |
            vswitch->drops_fragments * SETTING_DROPS_FRAGMENTS |
            vswitch->features_written * SETTING_FEATURES_WRITTEN |
            vswitch->counts_lookups * SETTING_COUNTS_LOOKUPS |
            vswitch->has_action_sets * SETTING_HAS_ACTION_SETS |
            vswitch->keeps_lowest_priority * SETTING_KEEPS_LOWEST_PRIORITY |
            vswitch->serves_legacy * SETTING_SERVES_LEGACY,
        .priority_gap = vswitch->priority_gap,
        .generation = vswitch->generation,
    };
}

static void
restate_settings(struct vswitch *vswitch)
{
    struct saver *saver = begin(vswitch);
    if (saver) {
        saver->settings = settings_of(vswitch);
        record_put_settings(&saver->writer, &saver->settings);
        end(saver);
    }
}

void
save_settings(struct vswitch *vswitch)
{
    const struct saver *saver = vswitch->saver;
    struct switch_settings now = settings_of(vswitch);
    if (saver && (now.flags != saver->settings.flags ||
                  now.priority_gap != saver->settings.priority_gap ||
                  now.generation != saver->settings.generation)) {
        restate_settings(vswitch);
    }
}

/* Restating. What is unsettled is left to the change that will settle it. */

static bool
is_settled(struct saver *saver, struct change *unsettled)
{
    if (unsettled && !unsettled->is_awaited) {
        unsettled->is_awaited = true;
        saver->n_awaited++;
    }
    return !unsettled;
}

void
saving_note_end(struct change *change)
{
    if (change->is_awaited && change->vswitch->saver) {
        change->vswitch->saver->n_awaited--;
    }
}

static void
restate_port(struct hmap_node *node, void *saver)
{
    save_port(((struct saver *)saver)->vswitch,
              &CONTAINER_OF(node, struct port_settings, id.node)->mod);
}

static void
restate_meter(struct hmap_node *node, void *saver)
{
    struct meter_entry *entry = CONTAINER_OF(node, struct meter_entry, id.node);
    if (is_settled(saver, entry->unsettled)) {
        save_meter(((struct saver *)saver)->vswitch, entry);
    }
}

static void
restate_group(struct hmap_node *node, void *saver)
{
    struct group_entry *entry = CONTAINER_OF(node, struct group_entry, id.node);
    if (is_settled(saver, entry->unsettled)) {
        save_group(((struct saver *)saver)->vswitch, entry);
    }
}

/* These return true if there is no more to do. */

static bool
restate_map(struct saver *saver, const struct hmap *map, struct hmap_scan *scan,
            void (*visit)(struct hmap_node *, void *))
{
    for (size_t i = 0; i < BUCKETS_PER_TURN && saver->n_bytes < BYTES_PER_TURN;
         i++) {
        if (hmap_scan(map, scan, 1, visit, saver)) {
            return true;
        }
    }
    return false;
}

static bool
restate_flows(struct saver *saver)
{
    for (size_t i = 0; i < FLOWS_PER_TURN && saver->n_bytes < BYTES_PER_TURN;
         i++) {
        if (!saver->n_flows_left ||
            saver->next_flow == &saver->vswitch->flows) {
            saver->n_flows_left = 0;
            saver->next_flow = NULL;
            return true;
        }
        struct flow_entry *flow =
            CONTAINER_OF(saver->next_flow, struct flow_entry, node);
        saver->next_flow = flow->node.next;
        saver->n_flows_left--;
        if (is_settled(saver, flow->unsettled)) {
            save_flow(flow);
        }
    }
    return false;
}

void
saving_step_past(struct vswitch *vswitch, const struct flow_entry *flow)
{
    if (vswitch->saver && vswitch->saver->next_flow == &flow->node) {
        vswitch->saver->next_flow = flow->node.next;
    }
}

static void
start_restating(struct saver *saver)
{
    struct vswitch *vswitch = saver->vswitch;
    saver->ports = saver->meters = saver->groups = (struct hmap_scan){0};
    saver->next_flow = vswitch->flows.next;
    saver->n_flows_left = vswitch->n_flows;
    restate_settings(vswitch);
    for (size_t id = 0; id < vswitch->tables.n; id++) {
        save_table(vswitch, id);
    }
}

static enum restating
restate(struct ledger_owner *owner, bool starts)
{
    struct saver *saver = saver_of(owner);
    const struct vswitch *vswitch = saver->vswitch;
    saver->n_bytes = 0;
    if (starts) {
        start_restating(saver);
    }
    if (!restate_flows(saver) ||
        !restate_map(saver, &vswitch->groups, &saver->groups, restate_group) ||
        !restate_map(saver, &vswitch->meters, &saver->meters, restate_meter) ||
        !restate_map(saver, &vswitch->port_settings, &saver->ports,
                     restate_port)) {
        return RESTATING_GOES_ON;
    }
    return saver->n_awaited ? RESTATING_WAITS : RESTATING_DONE;
}

/* The ledger's other calls. */

static size_t
count(struct ledger_owner *owner)
{
    const struct vswitch *vswitch = saver_of(owner)->vswitch;
    return vswitch->n_flows + vswitch->groups.n + vswitch->meters.n +
           vswitch->port_settings.n + vswitch->tables.n;
}

static void
relieved(struct ledger_owner *owner)
{
    controllers_wake(saver_of(owner)->vswitch);
}

static struct error *
read_record(struct ledger_owner *owner, struct cursor *chunk, bool starts_chunk)
{
    struct saver *saver = saver_of(owner);
    struct record record;
    RETURN_IF_ERROR(record_get(saver->reader, chunk, starts_chunk, &record));
    if (!record_is_possible(&record)) {
        return store_damaged("a rule, group or meter is impossible");
    }
    load_record(saver->vswitch, &record,
                MIN(record.created - saver->clock_offset, time_now()));
    saver->vswitch->awaits_controllers = true;
    return NULL;
}

char *
vswitch_shelf_name(const char *kind, const char *slice, uint64_t dpid)
{
    return xasprintf("%s/%s/%016" PRIx64, kind, slice, dpid);
}

struct error *
saving_start(struct vswitch *vswitch)
{
    if (!vswitch->store) {
        return NULL;
    }
    struct record_reader reader = {0};
    struct saver *saver = xmalloc(sizeof *saver);
    *saver = (struct saver){
        .vswitch = vswitch,
        .owner = {read_record, count, restate, relieved},
        .reader = &reader,
    };
    read_clock(saver);
    vswitch->saver = saver;

    char *name =
        vswitch_shelf_name(VSWITCH_SHELF, vswitch->slice->name, vswitch->dpid);
    struct error *error = ledger_open(vswitch->store, vswitch->backend->name,
                                      name, &saver->owner, &saver->ledger);
    free(name);
    record_reader_free(&reader);
    saver->reader = NULL;
    saver->settings = settings_of(vswitch);
    load_finish(vswitch);
    return error;
}

void
saving_stop(struct vswitch *vswitch)
{
    if (vswitch->saver) {
        ledger_close(vswitch->saver->ledger);
        free(vswitch->saver);
        vswitch->saver = NULL;
    }
}

bool
saving_is_congested(const struct vswitch *vswitch)
{
    return vswitch->saver && ledger_is_congested(vswitch->saver->ledger);
}

bool
saving_flush(struct vswitch *vswitch, const struct error **failure)
{
    save_settings(vswitch);
    return !vswitch->saver || ledger_flush(vswitch->saver->ledger, failure);
}
