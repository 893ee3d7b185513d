#include "tests/fuzz/site/site.h"

#include <unistd.h>
#include <uv.h>

#include "backends/gepon/gepon.h"
#include "backends/openflow/openflow.h"
#include "config/document.h"
#include "proxy/settings.h"
#include "proxy/vswitch/state.h"
#include "tests/fuzz/site/shelves.h"
#include "tests/fuzz/site/wires.h"
#include "tests/fuzz/support/files.h"
#include "tests/fuzz/support/fuzz.h"
#include "tests/unit/support/model.h"

/* The "state_dir" of a proxy whose backend is the model. */
#define ON_MODEL "/nonexistent"

#define MAX_TURNS 100000
#define LONGEST_WARP 4000 /* Well within a peer's patience. */
#define TIME_TO_CONNECT 300

static const struct device {
    struct model_options model;
    enum of_version version; /* On the wire, if there is one. */
} devices[SITE_N_DEVICES] = {
    {{SITE_N_PORTS, .n_tables = 24}, 0},
    {{SITE_N_PORTS, .legacy = true}, 0},
    {{SITE_N_PORTS, .n_tables = 9, .max_rules = 60}, 0},
    {{SITE_N_PORTS, .n_tables = 14}, OF_13},
    {{SITE_N_PORTS, .legacy = true}, OF_10},
    {{SITE_N_PORTS, .n_tables = 2}, OF_12},
};

static const char fib[] =
    "<MPLS_FIB><ILM_Table><ILM><mpls_label>1</mpls_label><NHLFE><swap>"
    "<mpls_label>2</mpls_label></swap><out_port>1</out_port></NHLFE><NHLFE>"
    "<pop/><out_port>1</out_port></NHLFE></ILM></ILM_Table></MPLS_FIB>";

struct site site;
static const struct device *device;
static struct proxy *device_proxy;
static char folder[] = "/tmp/halvisor-fuzz-XXXXXX";
static uint64_t n_random;

/* So that an input does the same each time. */

uint64_t
uv_now(const uv_loop_t *loop)
{
    return 1000000;
}

uint64_t
random_u64(void)
{
    return random_next(&(struct random){++n_random});
}

/* Backends. */

struct model_backend {
    struct backend backend;
    struct backend_watcher *watcher;
    struct timer timer;
};

static void
describe_model(struct timer *timer)
{
    struct backend_watcher *watcher =
        CONTAINER_OF(timer, struct model_backend, timer)->watcher;
    site.model = model_new(&device->model);
    watcher->described(watcher, site.model);
}

static void
close_model(struct backend *backend)
{
    struct model_backend *self =
        CONTAINER_OF(backend, struct model_backend, backend);
    timer_stop(&self->timer);
    if (site.model) {
        self->watcher->withdrawn(self->watcher);
        model_free(site.model);
        site.model = NULL;
    }
    free(self);
}

static struct error *
open_switch(const struct backend_config *config,
            const struct backend_services *services,
            struct backend_watcher *watcher, struct backend **result)
{
    static const struct backend_class class = {.close = close_model};
    if (strcmp(services->state_dir, ON_MODEL) != 0) {
        return openflow_backend.open(config, services, watcher, result);
    }
    struct model_backend *self = xmalloc(sizeof *self);
    *self = (struct model_backend){{&class, config}, .watcher = watcher};
    timer_start(&self->timer, 0, describe_model);
    *result = &self->backend;
    return NULL;
}

static struct error *
open_nothing(const struct backend_config *config,
             const struct backend_services *services,
             struct backend_watcher *watcher, struct backend **result)
{
    return error_new(0, "no device may be reached from here");
}

static struct error *
open_pon(const struct backend_config *config,
         const struct backend_services *services,
         struct backend_watcher *watcher, struct backend **result)
{
    return (config->olt ? open_nothing : gepon_backend.open)(config, services,
                                                             watcher, result);
}

const struct backend_class *
backend_class_of(enum backend_type type)
{
    static const struct backend_class openflow = {.open = open_switch};
    static const struct backend_class absent = {.open = open_nothing};
    static struct backend_class pon;
    pon = gepon_backend;
    pon.open = open_pon;
    return type == BACKEND_OPENFLOW ? &openflow
           : type == BACKEND_GEPON  ? &pon
                                    : &absent;
}

/* Time. */

void
site_settle(void)
{
    uv_loop_t *loop = uv_default_loop();
    unsigned n_turns = 0;
    do {
        REQUIRE(n_turns++ < MAX_TURNS, "the loop never comes to rest");
        uv_run(loop, UV_RUN_NOWAIT);
    } while (wires_poll() ||
             (uv_loop_alive(loop) && !uv_backend_timeout(loop)));
}

void
site_wait(int64_t ms, void (*each)(void))
{
    site_settle();
    for (; ms > 0; ms -= LONGEST_WARP) {
        time_warp(MIN(ms, LONGEST_WARP));
        site_settle();
        if (each) {
            each();
        }
    }
}

/* Configurations. */

/* Takes 'members', which have single quotes. */
static char *
make_file(const char *state_dir, char *members)
{
    char *text = xasprintf("{'state_dir': '%s', %s}", state_dir, members);
    for (char *quote = text; (quote = strchr(quote, '\''));) {
        *quote = '"';
    }
    free(members);
    return text;
}

static char *
file_of(struct layout layout)
{
    return make_file(site.wire_version ? folder : ON_MODEL,
                     layout_members(layout, "'connect': 'tcp:127.0.0.1:6653'"));
}

char *
site_file(void)
{
    return file_of(site.layout);
}

/* Takes 'text'. */
static struct proxy *
start(char *text)
{
    struct config *config;
    struct proxy *proxy = NULL;
    const char *path = only_file_write(cursor_over(fib, strlen(fib)));
    REQUIRE_SUCCESS(config_parse(path, text, strlen(text), &config));
    struct error *error = proxy_start(config, &proxy);
    if (error) {
        log_write(LOG_ERROR, "%s", error->reason);
        error_free(error);
    }
    config_free(config);
    free(text);
    return proxy;
}

static void
note_outcome(void *accepted, json_t *report, struct error *error)
{
    *(bool *)accepted = !fuzz_refused(error);
    json_decref(report);
}

/* Takes 'text'. */
static bool
replace(char *text)
{
    json_t *document;
    bool accepted = false;
    REQUIRE_SUCCESS(document_parse("file", text, strlen(text), &document));
    settings_replace(site.proxy, document, 0, note_outcome, &accepted);
    json_decref(document);
    free(text);
    site_wait(TIME_TO_CONNECT, NULL);
    return accepted;
}

void
site_reload(struct layout layout)
{
    if (replace(file_of(layout))) {
        site.layout = layout;
    }
}

/* The proxy. */

static struct vswitch *
find_switch(const struct proxy *proxy, uint64_t dpid)
{
    struct inventory inventory;
    struct vswitch *vswitch = NULL;
    inventory_take(proxy, &inventory);
    VECTOR_FOR_EACH (view, &inventory.switches) {
        vswitch = view->dpid == dpid ? view->vswitch : vswitch;
    }
    inventory_free(&inventory);
    return vswitch;
}

struct vswitch *
site_switch(enum tenant tenant)
{
    return site.proxy ? find_switch(site.proxy, 0xa0 + tenant) : NULL;
}

bool
site_is_up(void)
{
    struct inventory inventory;
    inventory_take(site.proxy, &inventory);
    const struct datapath *datapath = inventory.backends.items->datapath;
    inventory_free(&inventory);
    return datapath && datapath->up;
}

void
site_vacate(void)
{
    if (!site.wire_version) {
        return;
    }
    REQUIRE(replace(make_file(
                folder,
                xasprintf("'backends': {'edge': {'type': 'openflow', "
                          "'dpid': 1, %s 'connect': "
                          "'tcp:127.0.0.1:6653'}}",
                          site.layout.options & WITH_ONE_TABLE ? "'tables': 1,"
                                                               : ""))),
            "the slices cannot be taken away");
    const struct vswitch *wired = find_switch(device_proxy, 1);
    REQUIRE(!wired->n_flows && !wired->groups.n && !wired->meters.n,
            "%zu entries, %u groups and %u meters are left on the device",
            wired->n_flows, wired->groups.n, wired->meters.n);
}

void
site_start(void)
{
    site.proxy = start(site_file());
    site_wait(TIME_TO_CONNECT, NULL);
}

void
site_stop(void)
{
    if (site.proxy) {
        proxy_stop(site.proxy);
        site.proxy = NULL;
    }
    site_settle();
}

static void
remove_folder(void)
{
    rmdir(folder);
}

void
site_open(unsigned number, struct layout layout)
{
    if (!device) {
        REQUIRE(mkdtemp(folder) && !atexit(remove_folder), "no scratch folder");
    }
    device = &devices[number % SITE_N_DEVICES];
    site = (struct site){.layout = layout, .wire_version = device->version};
    n_random = 0;
    if (site.wire_version) {
        device_proxy = start(make_file(
            ON_MODEL,
            xasprintf("'backends': {'model': {'type': 'openflow', 'dpid': 1, "
                      "'pipeline': {'use': 'never'}}}, "
                      "'slices': {'wire': {'versions': ['%s'], 'switches': [{"
                      "'backend': 'model', 'listen': 'ptcp:6653'}]}}",
                      of_version_name(device->version))));
    }
    site_start();
    if (!site.proxy) {
        site.layout.options &= ~WITH_FIB; /* It does not suit every slice. */
        site_start();
    }
    REQUIRE(site.proxy && site_is_up(), "the site does not come up");
}

void
site_close(void)
{
    wires_stall(false);
    wires_garble(0, 0);
    site_stop();
    if (site.wire_version) {
        proxy_stop(device_proxy);
    }
    site_settle();
    timers_close();
    site_settle();
    shelves_erase();
}
