/* A record has two ports, the lower first, and the frequency, in four bytes
 * each; and when the patch expires, in eight bytes of Unix time in ms, or 0. */
#include "proxy/circuits/panel.h"

#include <inttypes.h>
#include <time.h>

#include "core/base/list.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/store/shelf.h"

#define KEY_SIZE 12

struct panel {
    char *owner;
    bool equalizes_itself;
    struct shelf *shelf;
    struct datapath *datapath; /* NULL while detached. */
    struct list patches;
    size_t n_patches;
    struct list operations;
};

struct patch_spec {
    struct course course;
    int64_t expiry;
};

struct way {
    struct circuit circuit;
    struct patch *patch;
};

struct patch {
    struct list node;
    struct panel *panel;
    struct patch_spec spec;
    struct way ways[2];
    struct timer timer;
    const struct operation *maker; /* Until that has ended. */
};

/* An edit or an equalization in flight. */
struct operation {
    struct transaction transaction;
    struct list node;
    struct panel *panel; /* NULL if there is nothing to undo. */
    VECTOR(struct patch_spec) replaced;
    struct error *error;
    panel_done_function *done;
    void *context;
};

static int64_t
wall_time(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * MS_PER_SECOND + now.tv_nsec / 1000000;
}

static struct patch *
find_patch(const struct panel *panel, struct course course)
{
    LIST_FOR_EACH (patch, struct patch, node, &panel->patches) {
        if (course_equal(patch->spec.course, course) ||
            course_equal(patch->spec.course, course_reversed(course))) {
            return patch;
        }
    }
    return NULL;
}

static void
record(const struct patch *patch, bool present)
{
    struct course course = patch->spec.course;
    uint8_t key[KEY_SIZE];
    uint8_t value[sizeof patch->spec.expiry];
    store_be(key, 4, MIN(course.from, course.to));
    store_be(key + 4, 4, MAX(course.from, course.to));
    store_be(key + 8, 4, course.frequency);
    store_be(value, sizeof value, patch->spec.expiry);
    if (present) {
        shelf_put(patch->panel->shelf, key, sizeof key, value, sizeof value);
    } else {
        shelf_delete(patch->panel->shelf, key, sizeof key);
    }
}

static void
unplug(struct patch *patch, struct transaction *transaction)
{
    for (size_t i = 0; i < ARRAY_SIZE(patch->ways); i++) {
        circuit_remove(transaction, &patch->ways[i].circuit);
    }
}

static struct error *
plug(struct patch *patch, struct transaction *transaction)
{
    struct error *error = NULL;
    for (size_t i = 0; i < ARRAY_SIZE(patch->ways) && !error; i++) {
        error = circuit_add(patch->panel->datapath, transaction,
                            &patch->ways[i].circuit);
    }
    if (error) {
        unplug(patch, transaction);
    }
    return error;
}

static void
patch_free(struct patch *patch)
{
    timer_stop(&patch->timer);
    list_remove(&patch->node);
    patch->panel->n_patches--;
    free(patch);
}

static void
delete_patch(struct patch *patch, struct transaction *transaction)
{
    unplug(patch, transaction);
    record(patch, false);
    patch_free(patch);
}

static void
delete_unasked(struct patch *patch, const char *why)
{
    struct course course = patch->spec.course;
    LOG_LIMITED(LOG_INFO,
                "%s: the circuit between %" PRIu32 " and %" PRIu32
                " at " THZ_FORMAT " THz %s",
                patch->panel->owner, course.from, course.to,
                THZ(course.frequency), why);
    struct transaction *transaction =
        transaction_open_detached("removing a circuit");
    delete_patch(patch, transaction);
    transaction_commit_detached(transaction);
}

static void
on_lost(struct circuit *circuit)
{
    delete_unasked(CONTAINER_OF(circuit, struct way, circuit)->patch,
                   "is lost");
}

static void
on_expiry(struct timer *timer)
{
    delete_unasked(CONTAINER_OF(timer, struct patch, timer), "has timed out");
}

static struct patch *
patch_new(struct panel *panel, struct patch_spec spec)
{
    struct patch *patch = xzalloc(sizeof *patch);
    patch->panel = panel;
    patch->spec = spec;
    for (size_t i = 0; i < ARRAY_SIZE(patch->ways); i++) {
        patch->ways[i].patch = patch;
        patch->ways[i].circuit = (struct circuit){
            .course = i ? course_reversed(spec.course) : spec.course,
            .owner = panel->owner,
            .equalizes_itself = panel->equalizes_itself,
            .lost = on_lost,
        };
    }
    if (spec.expiry) {
        /* The clock may have been set back. */
        int64_t now = wall_time();
        timer_start(
            &patch->timer,
            MIN(MAX(spec.expiry, now) - now, UINT16_MAX * MS_PER_SECOND),
            on_expiry);
    }
    list_push_back(&panel->patches, &patch->node);
    panel->n_patches++;
    return patch;
}

static struct error *
add_patch(struct panel *panel, struct transaction *transaction,
          struct patch_spec spec, const struct operation *maker)
{
    struct patch *patch = patch_new(panel, spec);
    struct error *error = panel->datapath ? plug(patch, transaction) : NULL;
    if (error) {
        patch_free(patch);
    } else {
        patch->maker = maker;
        record(patch, true);
    }
    return error;
}

static void
report_loss(const struct panel *panel, struct error *error)
{
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: a circuit could not be put back: %s",
                    panel->owner, error->reason);
        error_free(error);
    }
}

static struct error *
load_patch(void *context, struct cursor key, struct cursor value)
{
    struct panel *panel = context;
    struct patch_spec spec = {.course.from = cursor_u32(&key)};
    spec.course.to = cursor_u32(&key);
    spec.course.frequency = cursor_u32(&key);
    spec.expiry = (int64_t)cursor_u64(&value);
    if (key.overrun || key.left || value.overrun || value.left) {
        report_loss(panel, error_new(0, "its record is damaged"));
    } else {
        patch_new(panel, spec);
    }
    return NULL;
}

struct panel *
panel_open(struct store *store, const char *backend, const char *shelf,
           const char *owner, bool equalizes_itself)
{
    struct panel *panel = xzalloc(sizeof *panel);
    panel->owner = xstrdup(owner);
    panel->equalizes_itself = equalizes_itself;
    panel->shelf = shelf_open(store, backend, shelf);
    list_init(&panel->patches);
    list_init(&panel->operations);
    report_loss(panel, shelf_read(panel->shelf, load_patch, panel));
    return panel;
}

static void
let_go(struct operation *operation)
{
    if (operation->panel) {
        LIST_FOR_EACH (patch, struct patch, node, &operation->panel->patches) {
            patch->maker = patch->maker == operation ? NULL : patch->maker;
        }
        list_remove(&operation->node);
        operation->panel = NULL;
    }
}

static void
let_go_of_all(struct panel *panel)
{
    LIST_FOR_EACH (operation, struct operation, node, &panel->operations) {
        let_go(operation);
    }
    LIST_FOR_EACH (patch, struct patch, node, &panel->patches) {
        patch_free(patch);
    }
}

void
panel_close(struct panel *panel)
{
    assert(!panel->datapath);
    let_go_of_all(panel);
    shelf_close(panel->shelf);
    free(panel->owner);
    free(panel);
}

static void
unplug_all(struct panel *panel, struct transaction *transaction)
{
    LIST_FOR_EACH (patch, struct patch, node, &panel->patches) {
        unplug(patch, transaction);
    }
}

void
panel_clear(struct panel *panel, struct transaction *transaction)
{
    unplug_all(panel, transaction);
    let_go_of_all(panel);
    shelf_clear(panel->shelf);
}

void
panel_attach(struct panel *panel, struct datapath *datapath,
             struct transaction *transaction)
{
    panel->datapath = datapath;
    LIST_FOR_EACH (patch, struct patch, node, &panel->patches) {
        struct error *error = plug(patch, transaction);
        if (error) {
            report_loss(panel, error);
            delete_patch(patch, transaction);
        }
    }
}

void
panel_relight(struct panel *panel, struct datapath *datapath,
              struct transaction *transaction)
{
    LIST_FOR_EACH (patch, struct patch, node, &panel->patches) {
        for (size_t i = 0; i < ARRAY_SIZE(patch->ways); i++) {
            patch->ways[i].circuit.equalizes_itself = true;
        }
    }
    panel_attach(panel, datapath, transaction);
}

void
panel_detach(struct panel *panel, struct transaction *transaction)
{
    unplug_all(panel, transaction);
    panel->datapath = NULL;
}

bool
panel_has(const struct panel *panel, struct course course)
{
    return find_patch(panel, course);
}

void
panel_list(const struct panel *panel, course_vector *courses)
{
    LIST_FOR_EACH (patch, struct patch, node, &panel->patches) {
        VECTOR_PUSH(courses, patch->spec.course);
    }
}

static void
undo(struct operation *operation)
{
    struct panel *panel = operation->panel;
    if (!panel) {
        return;
    }
    LIST_FOR_EACH (patch, struct patch, node, &panel->patches) {
        if (patch->maker == operation) {
            delete_patch(patch, &operation->transaction);
        }
    }
    VECTOR_FOR_EACH (spec, &operation->replaced) {
        if (!find_patch(panel, spec->course)) {
            report_loss(panel,
                        add_patch(panel, &operation->transaction, *spec, NULL));
        }
    }
    let_go(operation);
}

static void
on_done(struct transaction *transaction)
{
    struct operation *operation =
        CONTAINER_OF(transaction, struct operation, transaction);
    if (transaction->error && !operation->error) {
        operation->error = transaction->error;
        *transaction = (struct transaction){.done = on_done};
        undo(operation);
        if (transaction_commit(transaction)) {
            return;
        }
    }
    let_go(operation);
    operation->done(operation->context, operation->error);
    error_free(transaction->error);
    error_free(operation->error);
    VECTOR_FREE(&operation->replaced);
    free(operation);
}

static struct operation *
operation_new(panel_done_function *done, void *context)
{
    struct operation *operation = xzalloc(sizeof *operation);
    operation->transaction.done = on_done;
    operation->done = done;
    operation->context = context;
    return operation;
}

static void
submit(struct operation *operation, struct error *error)
{
    operation->error = error;
    if (error) {
        undo(operation);
    }
    if (!transaction_commit(&operation->transaction)) {
        on_done(&operation->transaction);
    }
}

static void
take_out(struct panel *panel, struct operation *operation,
         const course_vector *courses)
{
    VECTOR_FOR_EACH (course, courses) {
        struct patch *patch = find_patch(panel, *course);
        if (patch) {
            VECTOR_PUSH(&operation->replaced, patch->spec);
            delete_patch(patch, &operation->transaction);
        }
    }
}

void
panel_apply(struct panel *panel, const struct panel_edit *edit,
            panel_done_function *done, void *context)
{
    struct operation *operation = operation_new(done, context);
    if (edit->additions.n) {
        operation->panel = panel;
        list_push_back(&panel->operations, &operation->node);
    }
    take_out(panel, operation, &edit->removals);
    take_out(panel, operation, &edit->additions);

    int64_t expiry = edit->hard_timeout
                         ? wall_time() + edit->hard_timeout * MS_PER_SECOND
                         : 0;
    struct error *error = NULL;
    for (size_t i = 0; i < edit->additions.n && !error; i++) {
        struct patch_spec spec = {edit->additions.items[i], expiry};
        if (find_patch(panel, spec.course)) {
            continue; /* The edit names each way. */
        }
        error = panel->n_patches < edit->limit
                    ? add_patch(panel, &operation->transaction, spec, operation)
                    : error_new(E_CIRCUIT_TOO_MANY,
                                "the limit of %zu circuits is reached",
                                edit->limit);
    }
    submit(operation, error);
}

void
equalize_courses(struct datapath *datapath, const struct course *courses,
                 enum equalization *outcomes, size_t n,
                 panel_done_function *done, void *context)
{
    struct operation *operation = operation_new(done, context);
    struct error *error = NULL;
    for (size_t i = 0; i < n && !error; i++) {
        error = circuit_equalize(datapath, &operation->transaction, courses[i],
                                 &outcomes[i]);
    }
    submit(operation, error);
}
