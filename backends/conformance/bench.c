#include "backends/conformance/bench.h"

#include <inttypes.h>

#include "core/base/log.h"

#define PATIENCE_MS 5000
#define STEP_MS 1

/* The host. */

static struct conformance *
run_of(const struct hv_host *host)
{
    return CONTAINER_OF(host, struct conformance, host);
}

static const char *
find_option(const struct hv_host *host, const char *name)
{
    size_t length = strlen(name);
    for (const char *const *option = run_of(host)->setup->options;
         option && *option; option++) {
        if (!strncmp(*option, name, length) && (*option)[length] == '=') {
            return *option + length + 1;
        }
    }
    return NULL;
}

static void
write_log(const struct hv_host *host, enum hv_log_level level, const char *text)
{
    uv_mutex_lock(&run_of(host)->lock);
    LOG_LIMITED(level >= HV_LOG_WARNING ? LOG_WARNING : LOG_DEBUG,
                "the driver says: %s", text);
    uv_mutex_unlock(&run_of(host)->lock);
}

static void
take_packet(const struct hv_host *host, uint32_t port, const uint8_t *frame,
            size_t size)
{
    conformance_see(run_of(host), port, true, frame, size);
}

static void
ignore_port(const struct hv_host *host, uint32_t port)
{
}

static void
note_loss(const struct hv_host *host, const struct hv_table *table, uint64_t id)
{
    uv_mutex_lock(&run_of(host)->lock);
    run_of(host)->n_lost_entries++;
    uv_mutex_unlock(&run_of(host)->lock);
}

void
bench_init(struct conformance *run, const struct conformance_setup *setup)
{
    *run = (struct conformance){
        .setup = setup,
        .host = {HV_API_MINOR, setup->ports, setup->n_ports, find_option,
                 write_log, take_packet, ignore_port, note_loss},
        .random = setup->seed,
    };
    if (uv_mutex_init(&run->lock)) {
        out_of_memory();
    }
}

static void
forget_entry(struct conformance *run, size_t index)
{
    specimen_free(&run->entries.items[index]->specimen);
    free(run->entries.items[index]);
    run->entries.items[index] = run->entries.items[--run->entries.n];
}

void
bench_uninit(struct conformance *run)
{
    while (run->entries.n) {
        forget_entry(run, 0);
    }
    VECTOR_FREE(&run->entries);
    VECTOR_FOR_EACH (sighting, &run->sightings) {
        buffer_free(&sighting->frame);
    }
    VECTOR_FREE(&run->sightings);
    uv_mutex_destroy(&run->lock);
}

/* Table calls. */

static struct error *
blame(struct error *error, const struct specimen *specimen)
{
    char *text = specimen_describe(specimen);
    error = error_prefix(error, "%s", text);
    free(text);
    return error;
}

static struct error *
call_failed(const char *call, enum hv_status status,
            const struct hv_reason *reason)
{
    return error_new(0, "'%s' returns %d (%.*s)", call, (int)status,
                     (int)sizeof reason->text, reason->text);
}

enum hv_status
bench_check(struct conformance *run, size_t table,
            const struct specimen *specimen, uint32_t *slots,
            struct hv_reason *reason)
{
    struct form form;
    specimen_get_form(specimen, &form);
    form.entry.id = ++run->last_id;
    form.entry.priority = (uint32_t)form.entry.id * 0x9e3779b9;
    *reason = (struct hv_reason){0};
    *slots = 0;
    return run->device.tables[table]->check(run->device.tables[table],
                                            &form.entry, slots, reason);
}

bool
bench_accepts(struct conformance *run, size_t table,
              const struct specimen *specimen)
{
    struct hv_reason reason;
    uint32_t slots;
    return form_check(run->device.tables[table], &specimen->match,
                      specimen->traps ? NULL : &specimen->actions, &slots,
                      &reason) == HV_OK;
}

struct error *
bench_insert(struct conformance *run, size_t table,
             const struct specimen *specimen, uint32_t priority, bool *full)
{
    struct hv_table *driver = run->device.tables[table];
    struct hv_reason reason = {0};
    struct form form;
    specimen_get_form(specimen, &form);

    /* The high bits show a driver that keeps too few. */
    form.entry.id = ++run->last_id << 32 | 1;
    form.entry.priority = priority;
    enum hv_status status = driver->insert(driver, &form.entry, &reason);
    if (full && status == HV_FULL) {
        *full = true;
        return NULL;
    }
    if (status != HV_OK) {
        return blame(call_failed("insert", status, &reason), specimen);
    }

    struct installed *entry = xmalloc(sizeof *entry);
    *entry = (struct installed){
        .table = table, .id = form.entry.id, .priority = priority};
    specimen_clone(&entry->specimen, specimen);
    VECTOR_PUSH(&run->entries, entry);
    return NULL;
}

static struct error *
compare_counts(const struct conformance *run, const char *call,
               const struct installed *entry, const struct hv_counts *counts)
{
    uint32_t flags = run->device.tables[entry->table]->flags;
    const struct hv_counts *right = &entry->counts;
    if (entry->specimen.traps ||
        ((!(flags & HV_COUNTS_PACKETS) || counts->packets == right->packets) &&
         (!(flags & HV_COUNTS_BYTES) || counts->bytes == right->bytes))) {
        return NULL;
    }
    return blame(error_new(0,
                           "'%s' yields %" PRIu64 " packets and %" PRIu64
                           " bytes, after %" PRIu64 " and %" PRIu64,
                           call, counts->packets, counts->bytes, right->packets,
                           right->bytes),
                 &entry->specimen);
}

static struct error *
read_once(struct conformance *run, size_t table)
{
    struct hv_table *driver = run->device.tables[table];
    uint64_t *ids = xcalloc(run->entries.n + 1, sizeof *ids);
    struct hv_counts *counts = xcalloc(run->entries.n + 1, sizeof *counts);
    size_t n = 0;
    VECTOR_FOR_EACH (entry, &run->entries) {
        if ((*entry)->table == table) {
            ids[n++] = (*entry)->id;
        }
    }

    struct hv_reason reason = {0};
    enum hv_status status =
        n ? driver->read(driver, ids, n, counts, &reason) : 0;
    struct error *error = status ? call_failed("read", status, &reason) : NULL;
    n = 0;
    VECTOR_FOR_EACH (entry, &run->entries) {
        if (!error && (*entry)->table == table) {
            error = compare_counts(run, "read", *entry, &counts[n++]);
        }
    }
    free(ids);
    free(counts);
    return error;
}

bool
bench_wait(struct conformance *run, uint64_t *started)
{
    struct conformance_wire *wire = run->setup->wire;
    *started = *started ? *started : uv_hrtime();
    if (!wire || !wire->wait ||
        (uv_hrtime() - *started) / 1000000 > PATIENCE_MS) {
        return false;
    }
    wire->wait(wire, run, STEP_MS);
    return true;
}

/* Counters may lag behind the frames. */
struct error *
bench_read(struct conformance *run, size_t table)
{
    uint64_t started = 0;
    for (;;) {
        struct error *error =
            run->device.tables[table]->read ? read_once(run, table) : NULL;
        if (!error || !bench_wait(run, &started)) {
            return error;
        }
        error_free(error);
    }
}

struct error *
bench_remove(struct conformance *run, size_t index)
{
    const struct installed *entry = run->entries.items[index];
    struct hv_table *driver = run->device.tables[entry->table];
    struct hv_reason reason = {0};
    struct hv_counts counts = {0};
    enum hv_status status = driver->remove(driver, entry->id, &counts, &reason);
    struct error *error =
        status ? blame(call_failed("remove", status, &reason), &entry->specimen)
               : compare_counts(run, "remove", entry, &counts);
    forget_entry(run, index);
    return error;
}

struct error *
bench_clear(struct conformance *run)
{
    while (run->entries.n) {
        forget_entry(run, 0);
    }
    for (size_t i = run->device.n_tables; i--;) {
        struct hv_table *driver = run->device.tables[i];
        struct hv_reason reason = {0};
        enum hv_status status = driver->clear(driver, &reason);
        if (status) {
            return call_failed("clear", status, &reason);
        }
    }
    return NULL;
}
