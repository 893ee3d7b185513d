/* Events, for as long as somebody listens. */
#include <pthread.h>

#include "core/base/list.h"
#include "core/base/log.h"
#include "core/flow/inspect.h"
#include "proxy/manage/inspection.h"
#include "proxy/manage/print.h"

#define MAX_WAITING_EVENTS 1024

struct watcher {
    struct feed feed;
    struct list node;
    struct call *call;
    json_t *waiting;
    json_int_t n_lost;
};

static struct list watchers = {&watchers, &watchers};
static pthread_t loop_thread;

/* Takes 'details'. */
static json_t *
event_new(const char *kind, json_t *details)
{
    char now[LOG_TIME_SIZE];
    json_t *event =
        json_pack("{ss ss}", "time", log_format_time(now), "event", kind);
    json_object_update_new(event, details);
    return event;
}

static void
publish(const char *kind, json_t *details)
{
    json_t *event = event_new(kind, details);
    LIST_FOR_EACH (watcher, struct watcher, node, &watchers) {
        if (json_array_size(watcher->waiting) < MAX_WAITING_EVENTS) {
            json_array_append(watcher->waiting, event);
        } else {
            watcher->n_lost++;
        }
        call_wake(watcher->call);
    }
    json_decref(event);
}

static void
on_log(enum log_level level, const char *message)
{
    if (pthread_equal(pthread_self(), loop_thread)) {
        publish("log", json_pack("{ss so}", "level", log_level_names[level],
                                 "message", value_text(message)));
    }
}

static void
on_datapath(const struct datapath *datapath, const struct port *port,
            enum port_change change)
{
    static const char *const changes[] = {[PORT_ADDED] = "added",
                                          [PORT_REMOVED] = "removed",
                                          [PORT_MODIFIED] = "changed"};
    if (datapath->lower && !inspect_ops_of(datapath)->is_backend) {
        return;
    }
    json_t *details = json_pack("{so}", "backend", value_text(datapath->name));
    if (port) {
        json_object_set_new(details, "change", json_string(changes[change]));
        json_object_update_new(details, port_describe(port));
    } else {
        json_object_set_new(details, "state",
                            json_string(datapath->up ? "up" : "down"));
    }
    publish(port ? "port" : "backend", details);
}

static struct error *
hand_over(struct feed *feed, json_t *events, enum feed_state *state)
{
    struct watcher *watcher = CONTAINER_OF(feed, struct watcher, feed);
    json_array_extend(events, watcher->waiting);
    json_array_clear(watcher->waiting);
    if (watcher->n_lost) {
        json_array_append_new(
            events,
            event_new("lost", json_pack("{sI}", "count", watcher->n_lost)));
        watcher->n_lost = 0;
    }
    *state = FEED_IDLE;
    return NULL;
}

static void
destroy(struct feed *feed)
{
    struct watcher *watcher = CONTAINER_OF(feed, struct watcher, feed);
    list_remove(&watcher->node);
    json_decref(watcher->waiting);
    free(watcher);
    if (list_is_empty(&watchers)) {
        log_observe(NULL);
        datapaths_observe(NULL);
    }
}

struct error *
watch_events(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct watcher *watcher = xmalloc(sizeof *watcher);
    *watcher = (struct watcher){
        .feed = {hand_over, destroy},
        .call = call,
        .waiting = json_pack("[o]", event_new("start", json_object())),
    };
    list_push_back(&watchers, &watcher->node);
    loop_thread = pthread_self();
    log_observe(on_log);
    datapaths_observe(on_datapath);
    call_feed(call, &watcher->feed);
    return NULL;
}

void
print_event(const json_t *event, struct buffer *out)
{
    static const struct {
        const char *kind;
        const char *format;
    } forms[] = {
        {"start", "{time} watching\n"},
        {"log", "{time} {level}: {message}\n"},
        {"backend", "{time} backend: {backend} is {state}\n"},
        {"port", "{time} port: {port} ({name}) of {backend} {change}: link "
                 "{link}, config {config}\n"},
        {"lost", "{time} lost: {count} events came faster than they were "
                 "read\n"},
    };
    const char *kind = json_string_value(json_object_get(event, "event"));
    for (size_t i = 0; kind && i < ARRAY_SIZE(forms); i++) {
        if (!strcmp(kind, forms[i].kind)) {
            print_members(event, forms[i].format, out);
        }
    }
}
