/* etcd counts a lease from when it gets a request, and we from when we sent it.
 * So this node knows that its lease may be gone before any other does. */
#include <inttypes.h>

#include "proxy/cluster/private.h"

#define NS_PER_MS 1000000

/* So that several members of etcd can be tried within one lease. */
#define RENEWALS_PER_LEASE 6
#define TRIES_PER_LEASE 4
#define RETRY_DELAY 100

/* The loop's own time stands still while the process does. */
static int64_t
real_now(void)
{
    return (int64_t)(uv_hrtime() / NS_PER_MS);
}

static int64_t
lease_time(const struct cluster *cluster)
{
    return cluster_settings(cluster)->lease_seconds * MS_PER_SECOND;
}

static void
check_lapse(struct cluster *cluster)
{
    struct lease *lease = &cluster->lease;
    if (!lease->is_held || real_now() < lease->good_until) {
        return;
    }
    lease->is_held = false;
    log_write(LOG_WARNING, "cluster: this node's lease has lapsed");
    VECTOR_FOR_EACH (unit, &cluster->in_order) {
        if ((*unit)->tenure != TENURE_SERVING ||
            !(cluster_settings(cluster)->carries_on || unit_is_fenced(*unit))) {
            tenure_end(*unit, "another node may own it by now");
        }
    }
}

static void
on_lapse(struct timer *timer)
{
    check_lapse(CONTAINER_OF(timer, struct cluster, lease.lapse));
}

/* After a pause, this comes before the timers that have piled up. */
static void
on_check(uv_check_t *check)
{
    check_lapse(check->data);
}

static void step(struct timer *);

static void
step_after(struct cluster *cluster, int64_t delay)
{
    timer_start(&cluster->lease.timer, delay, step);
}

static bool
must_announce(const struct cluster *cluster)
{
    const struct lease *lease = &cluster->lease;
    return !lease->is_announced || lease->said.draining != cluster->draining ||
           lease->said.config_revision != cluster->shared.revision;
}

static void
complain(struct cluster *cluster, const struct error *error)
{
    log_limited(&cluster->complaints, LOG_WARNING, "cluster: %s",
                error->reason);
    step_after(cluster, RETRY_DELAY);
}

static void
announced(struct etcd_call *call, const json_t *reply,
          const struct error *error)
{
    struct cluster *cluster = CONTAINER_OF(call, struct cluster, lease.call);
    struct lease *lease = &cluster->lease;
    if (error) {
        complain(cluster, error);
        return;
    }
    if (!etcd_succeeded(reply)) {
        log_limited(
            &cluster->complaints, LOG_WARNING,
            "cluster: there is a node named %s already; waiting for its "
            "lease to end",
            cluster->node);
    } else {
        if (!lease->is_announced) {
            log_write(LOG_INFO, "cluster: joined as node %s", cluster->node);
        }
        lease->is_announced = true;
        lease->said = lease->saying;
        roster_read_soon(cluster);
    }
    bool has_news = etcd_succeeded(reply) && must_announce(cluster);
    step_after(cluster,
               has_news ? 0 : lease_time(cluster) / RENEWALS_PER_LEASE);
}

/* The key must be absent, or ours from a try whose reply was lost. */
static void
announce(struct cluster *cluster)
{
    struct lease *lease = &cluster->lease;
    const struct etcd *etcd = cluster->etcd;
    lease->saying =
        (struct announcement){cluster->draining, cluster->shared.revision};
    char *state =
        xasprintf("%s %" PRId64, cluster->draining ? "draining" : "active",
                  cluster->shared.revision);
    char *key = xasprintf(KEY_NODES "%s", cluster->node);
    json_t *put = etcd_put(etcd, key, state, strlen(state), lease->id);
    const struct member *member =
        roster_member(&cluster->roster, cluster->node);
    json_t *condition = lease->is_announced || member
                            ? etcd_if_leased(etcd, key, lease->id)
                            : etcd_if_created(etcd, key, 0);
    free(key);
    free(state);
    etcd_ask(
        cluster->etcd, &lease->call, "kv/txn",
        etcd_transaction(json_pack("[o]", condition), json_pack("[o]", put)),
        lease_time(cluster) / TRIES_PER_LEASE, announced);
}

static void
renewed(struct etcd_call *call, const json_t *reply, const struct error *error)
{
    struct cluster *cluster = CONTAINER_OF(call, struct cluster, lease.call);
    struct lease *lease = &cluster->lease;
    if (error) {
        complain(cluster, error);
        return;
    }
    int64_t seconds = MIN(etcd_number(reply, "TTL"), INT32_MAX);
    if (seconds <= 0) {
        lease->id = lease->good_until = 0;
        lease->is_announced = false;
        check_lapse(cluster);
        step_after(cluster, RETRY_DELAY);
        return;
    }

    lease->id = etcd_number(reply, "ID");
    lease->good_until = lease->asked + seconds * MS_PER_SECOND;
    if (!lease->is_held && lease->is_announced) {
        log_write(LOG_INFO, "cluster: this node has its lease again");
    }
    lease->is_held = true;
    timer_start(&lease->lapse, MAX(lease->good_until - real_now(), 0),
                on_lapse);
    if (must_announce(cluster)) {
        announce(cluster);
    } else {
        step_after(cluster, lease_time(cluster) / RENEWALS_PER_LEASE);
    }
}

static void
step(struct timer *timer)
{
    struct cluster *cluster = CONTAINER_OF(timer, struct cluster, lease.timer);
    struct lease *lease = &cluster->lease;
    json_t *request =
        lease->id
            ? json_pack("{so}", "ID", etcd_integer(lease->id))
            : json_pack("{so}", "TTL",
                        etcd_integer(lease_time(cluster) / MS_PER_SECOND));
    lease->asked = real_now();
    etcd_ask(cluster->etcd, &lease->call,
             lease->id ? "lease/keepalive" : "lease/grant", request,
             lease_time(cluster) / TRIES_PER_LEASE, renewed);
}

void
lease_announce(struct cluster *cluster)
{
    if (!etcd_is_busy(&cluster->lease.call)) {
        step_after(cluster, 0);
    }
}

void
lease_start(struct cluster *cluster)
{
    struct lease *lease = &cluster->lease;
    lease->check = xmalloc(sizeof *lease->check);
    uv_check_init(uv_default_loop(), lease->check);
    lease->check->data = cluster;
    uv_check_start(lease->check, on_check);
    step_after(cluster, 0);
}

static void
on_closed(uv_handle_t *handle)
{
    free(handle);
}

void
lease_stop(struct cluster *cluster)
{
    struct lease *lease = &cluster->lease;
    etcd_cancel(&lease->call);
    timer_stop(&lease->timer);
    timer_stop(&lease->lapse);
    uv_close((uv_handle_t *)lease->check, on_closed);
    if (lease->id) {
        etcd_ask_last(cluster->etcd, "lease/revoke",
                      json_pack("{so}", "ID", etcd_integer(lease->id)));
    }
}
