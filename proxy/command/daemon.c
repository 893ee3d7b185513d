#include "proxy/command/daemon.h"

#include <malloc.h>
#include <sys/resource.h>
#include <uv.h>

#include "core/base/log.h"
#include "core/base/timer.h"
#include "proxy/manage/server.h"
#include "proxy/settings.h"
#include "proxy/steward.h"

static void
on_stop(uv_signal_t *handle, int number)
{
    log_write(LOG_INFO, "stopping; what is in hardware goes on forwarding");
    uv_stop(handle->loop);
}

/* The log has the outcome. */
static void
reloaded(void *context, json_t *report, struct error *error)
{
    json_decref(report);
    error_free(error);
}

static void
on_hangup(uv_signal_t *handle, int number)
{
    if (handle->data) {
        settings_reload(handle->data, 0, reloaded, NULL);
    }
}

static void
give_to_handlers(uv_signal_t *signals, size_t n, struct proxy *proxy)
{
    for (size_t i = 0; i < n; i++) {
        signals[i].data = proxy;
    }
}

/* Each virtual switch takes a few descriptors, and the usual 1,024 are few. */
static void
raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (!getrlimit(RLIMIT_NOFILE, &limit)) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

/* A mapped array grows without being copied. Left to itself, glibc moves ever
 * larger ones to the heap, where doubling one holds the loop up. */
static void
keep_large_arrays_mapped(void)
{
#ifdef M_MMAP_THRESHOLD
    mallopt(M_MMAP_THRESHOLD, 2 << 20);
    mallopt(M_TRIM_THRESHOLD, 8 << 20);
#endif
}

static struct error *
serve(struct proxy *proxy, const struct daemon_service *services,
      uv_signal_t *signals, size_t n_signals)
{
    struct manage_server *server = manage_server_start(proxy);
    struct error *error = NULL;
    size_t n_started = 0;
    while (!error && services[n_started].start) {
        error = services[n_started++].start(proxy);
    }
    if (!error && proxy_config(proxy)->cluster && !proxy_steward(proxy)) {
        error = error_new(0, "cluster: this program cannot be part of one");
    }
    if (!error) {
        log_write(LOG_INFO, "halvisor is running, version %s",
                  HALVISOR_VERSION);
        give_to_handlers(signals, n_signals, proxy);
        uv_run(uv_default_loop(), UV_RUN_DEFAULT);
        give_to_handlers(signals, n_signals, NULL);
    }

    /* That stopping cuts changes short is no news. */
    log_set_level(LOG_ERROR);
    while (n_started) {
        services[--n_started].stop();
    }
    manage_server_stop(server);
    return error;
}

struct error *
daemon_run(struct config *config, const struct daemon_service *services)
{
    static const struct {
        int number;
        uv_signal_cb handler;
    } caught[] = {{SIGTERM, on_stop}, {SIGINT, on_stop}, {SIGHUP, on_hangup}};
    uv_loop_t *loop = uv_default_loop();
    uv_signal_t signals[ARRAY_SIZE(caught)] = {0};

    (void)signal(SIGPIPE, SIG_IGN);
    raise_descriptor_limit();
    keep_large_arrays_mapped();
    for (size_t i = 0; i < ARRAY_SIZE(caught); i++) {
        uv_signal_init(loop, &signals[i]);
        uv_signal_start(&signals[i], caught[i].handler, caught[i].number);
    }

    struct proxy *proxy;
    struct error *error = proxy_start(config, &proxy);
    if (!error) {
        error = serve(proxy, services, signals, ARRAY_SIZE(signals));
        proxy_stop(proxy);
    }

    /* Let the connections finish closing. */
    for (size_t i = 0; i < ARRAY_SIZE(caught); i++) {
        uv_close((uv_handle_t *)&signals[i], NULL);
    }
    uv_run(loop, UV_RUN_DEFAULT);
    timers_close();
    uv_run(loop, UV_RUN_DEFAULT);
    uv_loop_close(loop);
    return error;
}
