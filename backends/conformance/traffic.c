/* Frames through the device: what should become of them, and what does. */
#include <inttypes.h>

#include "backends/conformance/bench.h"

#define MAX_SIGHTINGS 1024
#define WAITS_PER_MARKER 50

static void
add_sighting(sighting_vector *sightings, uint32_t port, bool at_cpu,
             const uint8_t *frame, size_t size)
{
    struct sighting sighting = {.port = port, .at_cpu = at_cpu};
    buffer_put(&sighting.frame, frame, size);
    VECTOR_PUSH(sightings, sighting);
}

static void
free_sightings(sighting_vector *sightings)
{
    VECTOR_FOR_EACH (sighting, sightings) {
        buffer_free(&sighting->frame);
    }
    VECTOR_FREE(sightings);
}

void
conformance_see(struct conformance *run, uint32_t port, bool at_cpu,
                const uint8_t *frame, size_t size)
{
    uv_mutex_lock(&run->lock);
    if (specimen_serial(frame, size) > run->stale_serial &&
        run->sightings.n < MAX_SIGHTINGS) {
        add_sighting(&run->sightings, port, at_cpu, frame, size);
    }
    uv_mutex_unlock(&run->lock);
}

/* What should happen. */

static struct installed *
find_winner(const struct conformance *run, const struct packet *packet)
{
    struct flow flow;
    packet_get_flow(packet, &flow);
    struct installed *best = NULL;
    VECTOR_FOR_EACH (each, &run->entries) {
        struct installed *entry = *each;
        if (match_accepts(&entry->specimen.match, &flow) &&
            (!best || entry->table < best->table ||
             (entry->table == best->table &&
              entry->priority > best->priority))) {
            best = entry;
        }
    }
    return best;
}

/* Returns false, with no outputs, if the frame is for the CPU. */
static bool
predict(const struct installed *entry, const struct packet *arriving,
        sighting_vector *outputs)
{
    if (!entry || entry->specimen.traps) {
        return false;
    }
    bool reflects = match_has(&entry->specimen.match, FIELD_IN_PORT);
    bool survives = true;
    struct packet packet;
    packet_clone(&packet, arriving);
    VECTOR_FOR_EACH (each, &entry->specimen.actions) {
        struct action action = form_read_action(each);
        if (action.type != ACTION_OUTPUT) {
            survives &= packet_rewrite(&packet, &action) == REWRITE_DONE;
        } else if (reflects || action.port != packet.in_port) {
            add_sighting(outputs, action.port, false, packet.frame.data,
                         packet.frame.size);
        }
    }
    packet_free(&packet);
    if (!survives) {
        free_sightings(outputs);
    }
    return survives;
}

/* What does. */

static bool
sightings_equal(const struct sighting *a, const struct sighting *b)
{
    return a->port == b->port && a->at_cpu == b->at_cpu &&
           a->frame.size == b->frame.size &&
           !memcmp(a->frame.data, b->frame.data, a->frame.size);
}

static size_t
count_equal(const sighting_vector *sightings, const struct sighting *like)
{
    size_t n = 0;
    VECTOR_FOR_EACH (sighting, sightings) {
        n += sightings_equal(sighting, like);
    }
    return n;
}

static bool
includes(const sighting_vector *all, const sighting_vector *some)
{
    VECTOR_FOR_EACH (sighting, some) {
        if (count_equal(all, sighting) < count_equal(some, sighting)) {
            return false;
        }
    }
    return true;
}

/* Waits until what has been seen is all of one outcome, or part of none.
 * Returns that outcome, or NULL. A late stray is seen with the next frame. */
static const sighting_vector *
await(struct conformance *run, const sighting_vector *outcomes, size_t n,
      sighting_vector *seen)
{
    uint64_t started = 0;
    bool is_possible = true;
    do {
        uv_mutex_lock(&run->lock);
        VECTOR_FOR_EACH (sighting, &run->sightings) {
            VECTOR_PUSH(seen, *sighting);
        }
        run->sightings.n = 0;
        uv_mutex_unlock(&run->lock);

        is_possible = false;
        for (size_t i = 0; i < n; i++) {
            if (includes(&outcomes[i], seen)) {
                if (seen->n == outcomes[i].n) {
                    return &outcomes[i];
                }
                is_possible = true;
            }
        }
    } while (is_possible && bench_wait(run, &started));
    return NULL;
}

static void
print_sightings(const sighting_vector *sightings, uint32_t serial,
                const sighting_vector *expected, struct buffer *text)
{
    size_t n_before = text->size;
    VECTOR_FOR_EACH (sighting, sightings) {
        const struct buffer *frame = &sighting->frame;
        uint32_t own = specimen_serial(frame->data, frame->size);
        bool is_changed = false;
        VECTOR_FOR_EACH (other, expected) {
            is_changed |= other->port == sighting->port &&
                          other->at_cpu == sighting->at_cpu &&
                          !count_equal(expected, sighting);
        }
        if (own <= serial) {
            buffer_printf(text, "%s%sport %" PRIu32 "%s",
                          text->size > n_before ? " and " : "",
                          sighting->at_cpu ? "the CPU from " : "",
                          sighting->port,
                          own < serial ? " (an earlier frame)"
                          : is_changed ? " (with other bytes)"
                                       : "");
        }
    }
    buffer_printf(text, "%s", text->size > n_before ? "" : "nowhere");
}

static struct error *
describe_mistake(const struct installed *entry, const struct packet *packet,
                 const sighting_vector *expected, const sighting_vector *seen)
{
    const struct buffer *frame = &packet->frame;
    uint32_t serial = specimen_serial(frame->data, frame->size);
    struct buffer text = {0};
    buffer_printf(&text, "a frame of port %" PRIu32 " should reach ",
                  packet->in_port);
    print_sightings(expected, serial, expected, &text);
    if (entry) {
        char *rule = specimen_describe(&entry->specimen);
        buffer_printf(&text, ", by %s", rule);
        free(rule);
    }
    buffer_printf(&text, ", but reaches ");
    print_sightings(seen, serial, expected, &text);
    buffer_printf(&text, "; the frame is ");
    for (size_t i = 0; i < frame->size; i++) {
        buffer_printf(&text, "%02x", frame->data[i]);
    }
    struct error *error = error_new(0, "%s", buffer_string(&text));
    buffer_free(&text);
    return error;
}

static void
expect_at(sighting_vector *outcome, const struct packet *packet, bool at_cpu)
{
    add_sighting(outcome, packet->in_port, at_cpu, packet->frame.data,
                 packet->frame.size);
}

static void
inject(struct conformance *run, const struct packet *packet)
{
    run->n_frames++;
    run->setup->wire->inject(run->setup->wire, run, packet->in_port,
                             packet->frame.data, packet->frame.size);
}

static struct error *
try_stamped(struct conformance *run, const struct packet *packet, bool is_odd,
            struct packet *marker)
{
    struct installed *entry = find_winner(run, packet);
    sighting_vector outcomes[2] = {0};
    bool forwards = predict(entry, packet, &outcomes[0]);
    expect_at(&outcomes[forwards], packet, true);

    /* A frame that goes nowhere is through when one behind it reaches the CPU.
     * If none can, there is no telling. */
    bool needs_marker = !outcomes[0].n && run->setup->wire->wait;
    struct error *error = NULL;
    if (!needs_marker || !find_winner(run, marker)) {
        inject(run, packet);
        if (needs_marker) {
            specimen_stamp(marker, ++run->serial);
            expect_at(&outcomes[0], marker, true);
            expect_at(&outcomes[1], marker, true);
            inject(run, marker);
        }

        sighting_vector seen = {0};
        const sighting_vector *outcome =
            await(run, outcomes, 1 + (forwards && is_odd), &seen);
        if (!outcome) {
            error = describe_mistake(entry, packet, &outcomes[0], &seen);
        } else if (forwards && outcome == &outcomes[0]) {
            entry->counts.packets++;
            entry->counts.bytes += packet->frame.size;
        }
        free_sightings(&seen);
    }
    free_sightings(&outcomes[0]);
    free_sightings(&outcomes[1]);
    return error;
}

struct error *
bench_try(struct conformance *run, const struct packet *original, bool is_odd)
{
    if (!run->setup->wire) {
        return NULL;
    }
    struct packet packet;
    struct packet marker;
    packet_clone(&packet, original);
    specimen_stamp(&packet, ++run->serial);
    specimen_frame(&marker, MARKER_KIND, packet.in_port);
    struct error *error = try_stamped(run, &packet, is_odd, &marker);
    packet_free(&packet);
    packet_free(&marker);
    return error;
}

struct error *
bench_send(struct conformance *run, const struct packet *original)
{
    if (!run->setup->wire) {
        return NULL;
    }
    struct packet packet;
    packet_clone(&packet, original);
    specimen_stamp(&packet, ++run->serial);
    sighting_vector expected = {0};
    sighting_vector seen = {0};
    expect_at(&expected, &packet, false);

    struct error *error = NULL;
    enum hv_status status =
        run->device.ports->send(run->device.device, packet.in_port,
                                packet.frame.data, packet.frame.size);
    if (status != HV_OK) {
        error = error_new(0, "'send' returns %d", (int)status);
    } else if (!await(run, &expected, 1, &seen)) {
        error = error_prefix(describe_mistake(NULL, &packet, &expected, &seen),
                             "'send'");
    }
    free_sightings(&expected);
    free_sightings(&seen);
    packet_free(&packet);
    return error;
}

void
bench_drain(struct conformance *run)
{
    uv_mutex_lock(&run->lock);
    free_sightings(&run->sightings);
    run->stale_serial = run->serial;
    uv_mutex_unlock(&run->lock);
}

void
bench_await_link(struct conformance *run, uint32_t port)
{
    struct packet marker;
    specimen_frame(&marker, MARKER_KIND, port);
    uint64_t started = 0;
    bool is_through = !run->setup->wire || !run->setup->wire->wait;
    for (unsigned i = 0; !is_through && bench_wait(run, &started); i++) {
        if (i % WAITS_PER_MARKER == 0) {
            specimen_stamp(&marker, ++run->serial);
            run->setup->wire->inject(run->setup->wire, run, port,
                                     marker.frame.data, marker.frame.size);
        }
        uv_mutex_lock(&run->lock);
        is_through = run->sightings.n;
        uv_mutex_unlock(&run->lock);
    }
    bench_drain(run);
    packet_free(&marker);
}
