#include "backends/agent/loader.h"
#include "backends/conformance/checks.h"

static const struct check {
    const char *name;
    conformance_check *run;
    bool is_per_table;
    bool is_needed; /* By the others, so it cannot be skipped. */
} checks[] = {
    {"misses", conform_misses, false, false},
    {"description", conform_description, true, false},
    {"check", conform_judgement, true, true},
    {"entries", conform_entries, true, false},
    {"odd-frames", conform_odd_frames, true, false},
    {"priority", conform_priority, true, false},
    {"precedence", conform_precedence, true, false},
    {"traps", conform_traps, true, false},
    {"filling", conform_filling, true, false},
    {"ports", conform_ports, false, false},
    {"stability", conform_stability, false, false},
};

static bool
is_listed(const char *const *names, const char *name, size_t length)
{
    for (; names && *names; names++) {
        if (strlen(*names) == length && !strncmp(*names, name, length)) {
            return true;
        }
    }
    return false;
}

bool
conformance_has_check(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
        if (!strcmp(checks[i].name, name)) {
            return !checks[i].is_needed;
        }
    }
    return false;
}

/* Takes the error. Returns whether there was one. */
static bool
report(const struct conformance_setup *setup, const char *check,
       const char *table, struct error *error, const char *detail)
{
    bool failed = error;
    if (failed) {
        setup->report(setup->aux, check, table, CONFORMANCE_FAILED,
                      error->reason);
    } else if (*detail) {
        setup->report(setup->aux, check, table, CONFORMANCE_PASSED, detail);
    } else {
        setup->report(setup->aux, check, table, CONFORMANCE_SKIPPED,
                      setup->wire ? "there is nothing to try"
                                  : "it has no frames to try");
    }
    error_free(error);
    return failed;
}

static bool
run_check(struct conformance *run, const struct check *check, size_t index)
{
    const struct conformance_setup *setup = run->setup;
    const char *table =
        check->is_per_table ? run->device.tables[index]->name : NULL;
    if (!check->is_needed &&
        is_listed(setup->skipped, check->name, strlen(check->name))) {
        setup->report(setup->aux, check->name, table, CONFORMANCE_SKIPPED,
                      "as asked");
        return false;
    }

    struct buffer detail = {0};
    run->n_frames = 0;
    struct error *error = check->run(run, index, &detail);
    if (detail.size && run->n_frames) {
        buffer_printf(&detail, ", %zu frames", run->n_frames);
    }
    if (error) {
        error_free(bench_clear(run));
        bench_drain(run);
    } else if (run->entries.n) {
        error = bench_clear(run);
    }
    bool failed =
        report(setup, check->name, table, error, buffer_string(&detail));
    buffer_free(&detail);
    return failed;
}

static size_t
run_checks(struct conformance *run)
{
    size_t n_tables = run->device.n_tables;
    size_t n_failed = 0;
    run->accepted = xcalloc(n_tables + 1, sizeof *run->accepted);
    for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
        for (size_t j = 0; j < (checks[i].is_per_table ? n_tables : 1); j++) {
            n_failed += run_check(run, &checks[i], j);
        }
    }
    for (size_t i = 0; i < n_tables; i++) {
        VECTOR_FOR_EACH (specimen, &run->accepted[i]) {
            specimen_free(specimen);
        }
        VECTOR_FREE(&run->accepted[i]);
    }
    free(run->accepted);
    return n_failed;
}

static struct error *
open_device(struct conformance *run, const struct hv_driver *driver)
{
    if (run->setup->n_ports < 2) {
        return error_new(0, "the check needs two ports");
    }
    for (const char *const *option = run->setup->options; option && *option;
         option++) {
        size_t length = strcspn(*option, "=");
        if (!is_listed(driver->options, *option, length)) {
            return error_new(0, "the driver has no option %.*s", (int)length,
                             *option);
        }
    }
    struct hv_reason reason = {0};
    enum hv_status status = driver->open(&run->host, &run->device, &reason);
    return status ? driver_error(0, status, &reason) : NULL;
}

static struct error *
start(struct conformance *run)
{
    RETURN_IF_ERROR(driver_check_device(&run->device));
    const struct hv_port_driver *ports = run->device.ports;
    for (size_t i = 0; ports && ports->enable && i < run->setup->n_ports; i++) {
        struct hv_reason reason = {0};
        enum hv_status status = ports->enable(
            run->device.device, run->setup->ports[i].number, true, &reason);
        RETURN_IF_ERROR(status ? driver_error(0, status, &reason) : NULL);
    }
    struct conformance_wire *wire = run->setup->wire;
    return wire && wire->start ? wire->start(wire, !ports || !ports->send)
                               : NULL;
}

size_t
conformance_run(const struct hv_driver *driver,
                const struct conformance_setup *setup)
{
    struct conformance run;
    bench_init(&run, setup);
    struct error *error = open_device(&run, driver);
    bool is_open = !error;
    error = error ? error : start(&run);

    size_t n_failed = report(setup, "open", NULL, error, driver->name);
    n_failed = n_failed ? n_failed : run_checks(&run);
    if (is_open) {
        driver->close(run.device.device);
    }
    bench_uninit(&run);
    return n_failed;
}
