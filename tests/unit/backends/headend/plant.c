/* A plant between a model switch and a head end that is told what to list. */
#include <stdio.h>
#include <unistd.h>
#include <uv.h>

#include "backends/headend/private.h"
#include "core/base/bytes.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define N_ONUS 12
#define POOL_SIZE 8
#define FIRST_PORT 101
#define FIRST_VLAN 11

static struct {
    bool online;
    uint16_t vlan;
} onus[N_ONUS];

static char folder[] = P_tmpdir "/halvisor-plant-XXXXXX";
static struct discovery_config discovery = {.poll_interval = 1000,
                                            .forget_time = -1};
static struct backend_config config = {
    .name = "pon", .access = {.trunk = 1, .discovery = &discovery}};
static struct head_end head_end;
static bool is_called, is_discovering;
static struct datapath *device, *network;
static struct plant *plant;

static void
discover(struct head_end *unused)
{
    is_called = is_discovering = true;
}

static void
set_vlan(struct head_end *unused, const struct tail_place *place,
         uint16_t old_vlan, uint16_t vlan)
{
    onus[place->address[5]].vlan = vlan;
    is_called = true;
}

static void
abandon(struct head_end *unused)
{
    is_called = is_discovering = false;
}

static void
start(size_t max_rules)
{
    static const struct head_end_ops ops = {
        .discover = discover, .set_vlan = set_vlan, .close = abandon};
    head_end.ops = &ops;
    device = model_new(&(struct model_options){
        .n_ports = 1, .n_tables = 3, .max_rules = max_rules});
    REQUIRE(!plant_open(&config, folder, &head_end, &plant), "opening");
    struct transaction *transaction = transaction_open_detached("building");
    REQUIRE(!plant_build(plant, device, transaction, &network), "building");
    transaction_commit_detached(transaction);
}

static void
stop(void)
{
    struct transaction *transaction = transaction_open_detached("stopping");
    datapath_destroy(network, transaction);
    transaction_commit_detached(transaction);
    plant_close(plant);
    model_free(device);
}

static void
answer(void)
{
    for (uint8_t i = 0; is_discovering && i < N_ONUS; i++) {
        if (onus[i].online) {
            head_end_saw(&head_end,
                         &(struct tail_sighting){.place.address = {2, [5] = i},
                                                 .online = true,
                                                 .vlan = onus[i].vlan});
        }
    }
    is_called = is_discovering = false;
    head_end_done(&head_end, NULL);
}

/* Lets 'ms' pass, and then the plant do all that is due. */
static void
pass(int64_t ms)
{
    uv_loop_t *loop = uv_default_loop();
    time_warp(ms);
    for (bool active = true; active;) {
        active = is_called || plant->saving;
        if (is_called) {
            answer();
        }
        uv_run(loop, plant->saving ? UV_RUN_ONCE : UV_RUN_NOWAIT);
        time_warp(1);
        active |= is_called;
    }
}

static uint32_t
port_of(uint8_t onu)
{
    VECTOR_FOR_EACH (port, &network->ports) {
        if (port->address[5] == onu) {
            return port->number;
        }
    }
    return 0;
}

static void
set_up(void)
{
    log_set_level(LOG_ERROR);
    cr_assert(mkdtemp(folder));
    for (uint32_t i = 0; i < POOL_SIZE; i++) {
        VECTOR_PUSH(&discovery.ports, FIRST_PORT + i);
        VECTOR_PUSH(&discovery.vlans, FIRST_VLAN + i);
    }
}

static void
tear_down(void)
{
    stop();
    uv_run(uv_default_loop(), UV_RUN_NOWAIT);
    cr_assert(!chdir(folder) && !unlink("store.sqlite") &&
              !unlink("store.lock") && !rmdir(folder));
}

TestSuite(plant, .init = set_up, .fini = tear_down);

/* The first to come get the numbers in order, and keep them whatever happens.
 */
Test(plant, follows_a_naive_model)
{
    struct random random = {1};
    uint32_t ports[N_ONUS] = {0};
    uint32_t n_joined = 0;
    start(0);
    for (int step = 0; step < 400; step++) {
        for (int n = 0; n < 3; n++) {
            onus[random_below(&random, N_ONUS)].online ^= true;
        }
        if (n_joined) { /* Someone meddles. */
            onus[random_below(&random, N_ONUS)].vlan =
                FIRST_VLAN + random_below(&random, n_joined);
        }
        if (random_one_in(&random, 20)) {
            stop();
            start(0);
        }
        pass(10 * discovery.poll_interval);

        for (uint8_t i = 0; i < N_ONUS; i++) {
            if (onus[i].online && !ports[i] && n_joined < POOL_SIZE) {
                ports[i] = FIRST_PORT + n_joined++;
            }
            REQUIRE(port_of(i) == (onus[i].online ? ports[i] : 0),
                    "step %d, port of %d", step, i);
            REQUIRE(!onus[i].online ||
                        onus[i].vlan ==
                            (ports[i] ? ports[i] - FIRST_PORT + FIRST_VLAN : 0),
                    "step %d, VLAN of %d", step, i);
        }
    }
    cr_assert_eq(n_joined, POOL_SIZE);
}

Test(plant, shows_as_many_as_fit_on_the_switch)
{
    start(5);
    for (size_t i = 0; i < POOL_SIZE; i++) {
        onus[i].online = true;
    }
    pass(0);
    cr_assert_eq(network->ports.n, 5);
    stop();
    start(3);
    cr_assert_eq(network->ports.n, 3);
    onus[0].online = false;
    pass(0);
    cr_assert(!port_of(0) && port_of(3) == FIRST_PORT + 3);
}

Test(plant, forgets_a_tail_that_only_announces_itself)
{
    start(0);
    head_end_expect(&head_end, (uint8_t[]){2, 0, 0, 0, 0, 1});
    head_end_expect(&head_end, (uint8_t[]){2, 0, 0, 0, 0, 2});
    pass(0);
    cr_assert(port_of(1) == FIRST_PORT && onus[2].vlan == FIRST_VLAN + 1);

    onus[2].online = true;
    pass(600 * MS_PER_SECOND);
    cr_assert(!port_of(1) && port_of(2));
    onus[3].online = true;
    pass(600 * MS_PER_SECOND);
    cr_assert_eq(port_of(3), FIRST_PORT);
}
