/* The device as a whole, and its port driver. */
#include <inttypes.h>

#include "backends/conformance/checks.h"

/* This comes before any 'clear', so it also shows what 'open' left behind. */
struct error *
conform_misses(struct conformance *run, size_t table, struct buffer *detail)
{
    for (size_t i = 0; run->setup->wire && i < run->setup->n_ports; i++) {
        bench_await_link(run, run->setup->ports[i].number);
        for (unsigned kind = 0; kind <= MARKER_KIND; kind++) {
            struct packet packet;
            specimen_frame(&packet, kind, run->setup->ports[i].number);
            struct error *error = bench_try(run, &packet, false);
            packet_free(&packet);
            RETURN_IF_ERROR(error);
        }
        detail->size = 0;
        buffer_printf(detail, "%zu ports", i + 1);
    }
    return NULL;
}

static struct error *
port_call_failed(const char *call, uint32_t port,
                 const struct hv_reason *reason)
{
    return error_new(0, "'%s' fails on port %" PRIu32 " (%.*s)", call, port,
                     (int)sizeof reason->text, reason->text);
}

static struct error *
switch_port(struct conformance *run, uint32_t port, bool enabled)
{
    const struct hv_port_driver *driver = run->device.ports;
    struct hv_reason reason = {0};
    if (driver->enable &&
        driver->enable(run->device.device, port, enabled, &reason)) {
        return port_call_failed("enable", port, &reason);
    }

    uint64_t started = 0;
    struct hv_port_state state;
    do {
        state = (struct hv_port_state){.enabled = enabled, .link_up = true};
        if (driver->get_state &&
            driver->get_state(run->device.device, port, &state, &reason)) {
            return port_call_failed("get_state", port, &reason);
        }
    } while (enabled && !state.link_up && bench_wait(run, &started));
    return !driver->enable || state.enabled == enabled
               ? NULL
               : error_new(
                     0, "'get_state' does not follow 'enable' on port %" PRIu32,
                     port);
}

static struct error *
read_port(struct conformance *run, uint32_t port, struct hv_port_counts *counts)
{
    struct hv_reason reason = {0};
    memset(counts, 0xff, sizeof *counts);
    return run->device.ports->read &&
                   run->device.ports->read(run->device.device, port, counts,
                                           &reason)
               ? port_call_failed("read", port, &reason)
               : NULL;
}

static bool
has_grown(uint64_t before, uint64_t after)
{
    return after == HV_UNKNOWN || after > before;
}

static struct error *
move_frames(struct conformance *run, const struct packet *packet)
{
    bool sends = run->device.ports->send;
    struct hv_port_counts before;
    struct hv_port_counts after;
    RETURN_IF_ERROR(read_port(run, packet->in_port, &before));
    RETURN_IF_ERROR(bench_try(run, packet, false));
    RETURN_IF_ERROR(sends ? bench_send(run, packet) : NULL);

    uint64_t started = 0;
    do {
        RETURN_IF_ERROR(read_port(run, packet->in_port, &after));
        if (!run->setup->wire ||
            (has_grown(before.rx_packets, after.rx_packets) &&
             (!sends || has_grown(before.tx_packets, after.tx_packets)))) {
            return NULL;
        }
    } while (bench_wait(run, &started));
    return error_new(0, "port %" PRIu32 " does not count its frames",
                     packet->in_port);
}

/* An entry would drop or divert the frame, if it passed through the table. */
static struct error *
send_past_entries(struct conformance *run, size_t table)
{
    VECTOR_FOR_EACH (specimen, &run->accepted[table]) {
        RETURN_IF_ERROR(bench_insert(run, table, specimen, 1, NULL));
        RETURN_IF_ERROR(bench_send(run, &specimen->packet));
        RETURN_IF_ERROR(bench_remove(run, 0));
    }
    return NULL;
}

struct error *
conform_ports(struct conformance *run, size_t table, struct buffer *detail)
{
    if (!run->device.ports) {
        return NULL;
    }
    for (size_t i = 0; i < run->setup->n_ports; i++) {
        uint32_t port = run->setup->ports[i].number;
        struct error *error = switch_port(run, port, false);
        struct error *restoring = switch_port(run, port, true);
        if (error) {
            error_free(restoring);
        }
        RETURN_IF_ERROR(error ? error : restoring);
        bench_await_link(run, port);

        struct packet packet;
        specimen_frame(&packet, 0, port);
        error = move_frames(run, &packet);
        packet_free(&packet);
        RETURN_IF_ERROR(error);
    }
    for (size_t i = 0; run->device.ports->send && i < run->device.n_tables;
         i++) {
        RETURN_IF_ERROR(send_past_entries(run, i));
    }
    buffer_printf(detail, "%zu ports", run->setup->n_ports);
    return NULL;
}

struct error *
conform_stability(struct conformance *run, size_t table, struct buffer *detail)
{
    uv_mutex_lock(&run->lock);
    size_t n_lost = run->n_lost_entries;
    uv_mutex_unlock(&run->lock);
    buffer_printf(detail, "no entry was lost");
    return n_lost ? error_new(0, "it reported lost entries %zu times", n_lost)
                  : NULL;
}
