/* The outcome is read from the node's log of events, which has every trap and
 * names its subject. A trap only says that it is time to look. */
#include <ctype.h>

#include "backends/adva/private.h"

#define START_EQUALIZATION 2
#define LOOK_INTERVAL 500
#define MAX_EVENTS_AT_ONCE 50

struct equalizer {
    struct adva *adva;
    equalized_function *done;
    entity_vector channels;
    size_t n_done;
    bool any_passed;

    int64_t deadline;
    struct timer timer;
    bool may_wake; /* The timer is for the next look. */
    bool woken;

    uint32_t n_events, n_read; /* Those logged, and those looked at. */
    size_t n_values;           /* Each event is read as its name and subject. */
    enum equalization_event named, event; /* Or N_EQUALIZATION_EVENTS. */
};

static void start_channel(struct timer *);
static void look(struct timer *);

/* It is where light leaves for a line that its power is set. */
static bool
is_equalized(struct part part)
{
    return part.sink && entity_faces_line(part.sink);
}

bool
lightpath_needs_equalizing(const struct lightpath *path)
{
    VECTOR_FOR_EACH (part, &path->parts) {
        if (is_equalized(*part)) {
            return true;
        }
    }
    return false;
}

void
adva_equalize_cancel(struct adva *adva)
{
    struct equalizer *equalizer = adva->equalizer;
    if (equalizer) {
        timer_stop(&equalizer->timer);
        VECTOR_FREE(&equalizer->channels);
        free(equalizer);
        adva->equalizer = NULL;
    }
}

static struct entity *
channel_of(const struct equalizer *equalizer)
{
    return equalizer->channels.items[equalizer->n_done];
}

static void
finish(struct equalizer *equalizer, enum equalization outcome,
       const struct error *failure)
{
    struct adva *adva = equalizer->adva;
    equalized_function *done = equalizer->done;
    struct error *error =
        failure ? error_new(E_CIRCUIT_DEVICE_FAILED, "equalizing %s: %s",
                            channel_of(equalizer)->aid, failure->reason)
                : NULL;
    adva_equalize_cancel(adva);
    done(adva, outcome, error);
}

static void
next_channel(struct equalizer *equalizer, bool passed)
{
    equalizer->any_passed |= passed;
    if (++equalizer->n_done == equalizer->channels.n) {
        finish(equalizer,
               equalizer->any_passed ? EQUALIZATION_PASSED
                                     : EQUALIZATION_NOT_NEEDED,
               NULL);
    } else {
        timer_start(&equalizer->timer, 0, start_channel);
    }
}

static void
on_events(void *context, const struct error *error)
{
    struct equalizer *equalizer = context;
    enum equalization_event event = equalizer->event;
    int64_t interval =
        MIN(LOOK_INTERVAL, adva_settings(equalizer->adva)->poll_interval);
    if (error || event == EVENT_FAILED) {
        finish(equalizer, EQUALIZATION_FAILED, error);
    } else if (event == EVENT_DENIED) {
        finish(equalizer, EQUALIZATION_DENIED, NULL);
    } else if (EQUALIZED_EVENTS & BIT(event) || event == EVENT_NOT_NEEDED) {
        next_channel(equalizer, event != EVENT_NOT_NEEDED);
    } else if (time_now() >= equalizer->deadline) {
        finish(equalizer, EQUALIZATION_TIMED_OUT, NULL);
    } else if (event == EVENT_BUSY) {
        timer_start(&equalizer->timer, interval, start_channel);
    } else {
        bool is_behind = equalizer->n_read != equalizer->n_events;
        equalizer->may_wake = true;
        timer_start(&equalizer->timer,
                    equalizer->woken || is_behind ? 0 : interval, look);
    }
}

static enum equalization_event
event_named(const struct adva_mib *mib, const struct snmp_value *value)
{
    enum equalization_event event = 0;
    bool is_trap = value->type == SNMP_OBJECT &&
                   value->object->n == mib->traps.n + 1 &&
                   snmp_oid_starts_with(value->object, &mib->traps);
    while (
        event < N_EQUALIZATION_EVENTS &&
        !(is_trap && value->object->ids[mib->traps.n] == mib->events[event])) {
        event++;
    }
    return event;
}

/* An event without a subject is taken for ours. */
static bool
is_about(const struct snmp_value *subject, const char *aid)
{
    size_t size = subject->type == SNMP_OCTETS ? subject->n_octets : 0;
    if (!size) {
        return true;
    }
    const uint8_t *found = memmem(subject->octets, size, aid, strlen(aid));
    return found && (found + strlen(aid) == subject->octets + size ||
                     !isalnum(found[strlen(aid)]));
}

static void
take_event(void *context, const struct snmp_value *value)
{
    struct equalizer *equalizer = context;
    if (equalizer->n_values++ % 2 == 0) {
        equalizer->named = event_named(equalizer->adva->mib, value);
    } else if (equalizer->named != N_EQUALIZATION_EVENTS &&
               is_about(value, channel_of(equalizer)->aid)) {
        equalizer->event = equalizer->named;
    }
}

static void
take_count(void *context, const struct snmp_value *value)
{
    struct cell cell = {0};
    adva_cell_set(&cell, value);
    ((struct equalizer *)context)->n_events = cell.number;
}

static void
count_events(struct equalizer *equalizer, snmp_done_function *done)
{
    struct snmp_oid name = adva_event_count;
    name.ids[name.n++] = 0;
    snmp_client_get(equalizer->adva->snmp, &name, 1, take_count, done,
                    equalizer);
}

static void
read_events(void *context, const struct error *error)
{
    struct equalizer *equalizer = context;
    if (error) {
        finish(equalizer, EQUALIZATION_FAILED, error);
        return;
    }
    equalizer->n_read = MIN(equalizer->n_read, equalizer->n_events);
    size_t n = MIN(equalizer->n_events - equalizer->n_read, MAX_EVENTS_AT_ONCE);
    struct snmp_oid *names = xcalloc(2 * n, sizeof *names);
    for (size_t i = 0; i < n; i++) {
        uint32_t number = ++equalizer->n_read;
        names[2 * i] = adva_event_names;
        names[2 * i + 1] = adva_event_subjects;
        adva_oid_append(&names[2 * i], &number, 1);
        adva_oid_append(&names[2 * i + 1], &number, 1);
    }
    equalizer->event = N_EQUALIZATION_EVENTS;
    snmp_client_get(equalizer->adva->snmp, names, 2 * n, take_event, on_events,
                    equalizer);
    free(names);
}

static void
look(struct timer *timer)
{
    struct equalizer *equalizer = CONTAINER_OF(timer, struct equalizer, timer);
    equalizer->may_wake = equalizer->woken = false;
    count_events(equalizer, read_events);
}

static void
on_started(void *context, const struct error *error)
{
    struct equalizer *equalizer = context;
    if (error) {
        finish(equalizer, EQUALIZATION_FAILED, error);
    } else {
        look(&equalizer->timer);
    }
}

static void
ask_for_run(void *context, const struct error *error)
{
    struct equalizer *equalizer = context;
    struct adva *adva = equalizer->adva;
    if (error) {
        finish(equalizer, EQUALIZATION_FAILED, error);
        return;
    }
    equalizer->n_read = equalizer->n_events;
    struct snmp_oid name = adva->mib->equalize;
    adva_part_append_index(adva, (struct part){.entity = channel_of(equalizer)},
                           &name);
    struct snmp_value value = {
        .name = &name, .type = SNMP_INTEGER, .integer = START_EQUALIZATION};
    adva->round.has_written = true;
    snmp_client_set(adva->snmp, &value, 1, on_started, equalizer);
}

static void
start_channel(struct timer *timer)
{
    count_events(CONTAINER_OF(timer, struct equalizer, timer), ask_for_run);
}

void
adva_equalize_lightpath(struct adva *adva, const struct lightpath *path,
                        equalized_function *done)
{
    struct equalizer *equalizer = xzalloc(sizeof *equalizer);
    equalizer->adva = adva;
    equalizer->done = done;
    equalizer->deadline = time_now() + adva_settings(adva)->equalize_timeout;

    /* In the order of the light, which each needs from the one before. */
    VECTOR_FOR_EACH (part, &path->parts) {
        if (is_equalized(*part)) {
            VECTOR_PUSH(&equalizer->channels, part->sink);
        }
    }
    adva->equalizer = equalizer;
    start_channel(&equalizer->timer);
}

void
adva_equalize_wake(struct adva *adva)
{
    struct equalizer *equalizer = adva->equalizer;
    if (equalizer) {
        equalizer->woken = true;
        if (equalizer->may_wake) {
            timer_start(&equalizer->timer, 0, look);
        }
    }
}
