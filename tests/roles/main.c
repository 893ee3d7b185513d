/* role-probe FILE: stands by for the first backend of a configuration, and
 * obeys the lines that are appended to FILE.orders:
 *
 *     open GENERATION   opens the backend, as the master
 *     add PORT          adds a rule that drops what comes from the port
 *     close
 *     quit */
#include <stdio.h>
#include <uv.h>

#include "backends/openflow/openflow.h"
#include "backends/openflow/standby.h"
#include "core/base/timer.h"
#include "core/flow/layer.h"

#define POLL_INTERVAL 5

static struct config *config;
static struct backend_services services;
static struct standby *standby;
static struct backend *backend;
static struct datapath *datapath;
static struct rule *rules;
static FILE *orders;

static void
check(struct error *error)
{
    if (error) {
        printf("error: %s\n", error->reason);
        exit(EXIT_FAILURE);
    }
}

static void
described(struct backend_watcher *watcher, struct datapath *device)
{
    datapath = device;
    puts(standby_is_fenced(standby) ? "fenced by generation" : "not fenced");
}

static void
withdrawn(struct backend_watcher *watcher)
{
    struct transaction *transaction = transaction_open_detached("closing");
    chain_remove(&rules, transaction);
    transaction_commit_detached(transaction);
    datapath = NULL;
}

static void
deposed(struct standby_owner *owner, const char *why)
{
    printf("deposed: %s\n", why);
}

static void
ignore_stranger(struct switchboard_owner *owner, uint64_t dpid)
{
}

static void
added(struct transaction *transaction)
{
    puts(transaction->error ? "not added" : "confirmed");
    error_free(transaction->error);
    free(transaction);
}

static void
add(uint32_t port)
{
    struct transaction *transaction = xzalloc(sizeof *transaction);
    struct rule_spec spec = {0};
    match_set(&spec.match, FIELD_IN_PORT, port);
    transaction->done = added;
    check(chain_add(&rules, datapath, transaction, &spec));
    if (!transaction_commit(transaction)) {
        added(transaction);
    }
}

static void
obey(struct timer *timer)
{
    static struct backend_watcher watcher = {described, withdrawn};
    for (char line[64]; fgets(line, sizeof line, orders);) {
        uint64_t number = strtoull(line + strcspn(line, " "), NULL, 10);
        if (!strncmp(line, "open", strlen("open"))) {
            standby_grant(standby, number);
            check(openflow_backend.open(config->backends.items[0], &services,
                                        &watcher, &backend));
        } else if (!strncmp(line, "add", strlen("add"))) {
            add(number);
        } else if (!strcmp(line, "close\n")) {
            openflow_backend.close(backend);
            puts("closed");
        } else {
            standby_close(standby);
            switchboard_free(services.switchboard);
            return;
        }
    }
    clearerr(orders);
    timer_start(timer, POLL_INTERVAL, obey);
}

int
main(int argc, char **argv)
{
    static struct switchboard_owner exchange = {.stranger = ignore_stranger};
    static struct standby_owner owner = {deposed};
    static struct timer timer;

    assert(argc == 2);
    setlinebuf(stdout);
    char *path = xasprintf("%s.orders", argv[1]);
    orders = fopen(path, "r");
    assert(orders);
    free(path);

    check(config_load(argv[1], &config));
    const struct backend_config *first = config->backends.items[0];
    services.switchboard = switchboard_new(NULL, &exchange);
    check(standby_open(services.switchboard, first->name, &first->openflow,
                       &owner, &standby));
    timer_start(&timer, 0, obey);
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    timers_close();
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    config_free(config);
    return fclose(orders) ? EXIT_FAILURE : EXIT_SUCCESS;
}
