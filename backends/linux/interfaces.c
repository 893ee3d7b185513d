#include "backends/linux/interfaces.h"

#include <inttypes.h>
#include <libmnl/libmnl.h>
#include <stdio.h>
#include <uv.h>

#include "backends/linux/channel.h"
#include "backends/linux/survey.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/datapath.h"

/* For failures that no news will end, such as a lack of memory. */
#define RETRY_INTERVAL (5 * MS_PER_SECOND)

struct interface {
    struct interfaces *all;
    uint32_t number;
    char name[PORT_NAME_SIZE];
    enum switching switching; /* For the next survey to do. */

    struct channel *channel; /* NULL while it cannot be used, */
    char *trouble;           /* and then why, as it was logged. */

    struct netdev netdev;
    int64_t since;
    uint64_t baseline[N_PORT_COUNTERS]; /* The kernel's counters then. */
    uint64_t rx_drops, tx_drops;
    bool is_unflushed;
};

struct waiter {
    struct transaction *transaction;
    const struct interface *switched; /* Or NULL. */
};

typedef VECTOR(struct waiter) waiter_vector;

struct interfaces {
    char *name;
    struct interfaces_client *client; /* NULL once stopped. */
    struct interface *items;
    size_t n;
    VECTOR(struct interface *) unflushed;

    struct mnl_socket *news;
    uv_poll_t news_poll;
    bool has_news; /* Since the last survey began. */
    struct timer next_survey;

    /* One survey runs at a time, and owns 'findings' meanwhile. */
    uv_work_t work;
    bool is_surveying;
    bool wants_survey;
    struct finding *findings;
    struct error *failure;
    waiter_vector waiting_for_this, waiting_for_next;

    bool is_abandoned; /* It is freed when the survey ends. */
};

static void request_survey(struct interfaces *);

/* Frames. */

void
interfaces_transmit(struct interfaces *all, size_t index,
                    const struct packet *packet)
{
    struct interface *interface = &all->items[index];
    if (!interface->channel) {
        return;
    }
    ring_send(channel_ring(interface->channel), packet, interface->netdev.mtu);
    if (!interface->is_unflushed) {
        interface->is_unflushed = true;
        VECTOR_PUSH(&all->unflushed, interface);
    }
}

void
interfaces_flush(struct interfaces *all)
{
    VECTOR_FOR_EACH (each, &all->unflushed) {
        (*each)->is_unflushed = false;
        ring_flush(channel_ring((*each)->channel));
    }
    all->unflushed.n = 0;
}

static void
take_frame(void *context, const uint8_t *frame, size_t size)
{
    const struct interface *interface = context;
    struct interfaces_client *client = interface->all->client;
    client->received(client, interface->number, frame, size);
}

static void
end_batch(void *context)
{
    interfaces_flush(((struct interface *)context)->all);
}

/* Surveys. */

static void
count_drops(struct interface *interface)
{
    ring_count_drops(channel_ring(interface->channel), &interface->rx_drops,
                     &interface->tx_drops);
}

static void
lose(struct interface *interface, const char *trouble)
{
    if (!interface->trouble || strcmp(interface->trouble, trouble) != 0) {
        log_write(LOG_WARNING, "backend %s: port %" PRIu32 " waits for %s: %s",
                  interface->all->name, interface->number, interface->name,
                  trouble);
        free(interface->trouble);
        interface->trouble = xstrdup(trouble);
    }
    channel_free(interface->channel);
    interface->channel = NULL;
}

static void
take_ring(struct interface *interface, const struct finding *finding)
{
    if (interface->channel &&
        interface->netdev.ifindex == finding->netdev.ifindex) {
        count_drops(interface);
    } else {
        log_write(interface->trouble ? LOG_INFO : LOG_DEBUG,
                  "backend %s: port %" PRIu32 " is on %s", interface->all->name,
                  interface->number, interface->name);
        interface->since = time_now();
        interface->rx_drops = interface->tx_drops = 0;
        memcpy(interface->baseline, finding->netdev.counters,
               sizeof interface->baseline);
    }
    free(interface->trouble);
    interface->trouble = NULL;
    channel_free(interface->channel);
    interface->channel =
        channel_new(finding->new_ring, take_frame, end_batch, interface);
}

/* What has been asked for counts as done, until a survey has tried it. */
static void
expect_switching(struct interface *interface)
{
    if (interface->switching != SWITCH_NOTHING) {
        interface->netdev.port.config =
            interface->switching == SWITCH_OFF ? PORT_DOWN : 0;
    }
}

static void
adopt_finding(struct interface *interface, const struct finding *finding)
{
    if (finding->error) {
        lose(interface, finding->error->reason);
        return;
    }
    if (finding->new_ring) {
        take_ring(interface, finding);
    }

    /* News of any other change is on its way. */
    struct port port = interface->netdev.port;
    interface->netdev = finding->netdev;
    interface->netdev.port.number = interface->number;
    if (!finding->reads_link) {
        interface->netdev.port = port;
    }
    expect_switching(interface);
}

static void
release_waiters(struct interfaces *all, waiter_vector *from, bool was_done)
{
    waiter_vector waiters = *from;
    *from = (waiter_vector){0};
    VECTOR_FOR_EACH (waiter, &waiters) {
        const struct interface *switched = waiter->switched;
        const struct error *error =
            switched && was_done
                ? all->findings[switched - all->items].switching_error
                : NULL;
        if (error || (switched && !was_done)) {
            transaction_fail(
                waiter->transaction,
                error_new(E_PORT_EPERM, "%s cannot be turned on or off: %s",
                          switched->name,
                          error ? error->reason : "the kernel was not asked"));
        }
        transaction_release(waiter->transaction);
    }
    VECTOR_FREE(&waiters);
}

static void
on_closed(uv_handle_t *handle)
{
    struct interfaces *all = CONTAINER_OF(handle, struct interfaces, news_poll);
    mnl_socket_close(all->news);
    VECTOR_FREE(&all->unflushed);
    free(all->findings);
    free(all->items);
    free(all->name);
    free(all);
}

static void
dispose(struct interfaces *all)
{
    for (size_t i = 0; i < all->n; i++) {
        channel_free(all->items[i].channel);
        free(all->items[i].trouble);
    }
    uv_close((uv_handle_t *)&all->news_poll, on_closed);
}

static void
on_survey_due(struct timer *timer)
{
    request_survey(CONTAINER_OF(timer, struct interfaces, next_survey));
}

static void
adopt_findings(struct interfaces *all)
{
    bool all_is_well = !all->failure;
    if (all->failure) {
        LOG_LIMITED(LOG_WARNING, "backend %s: %s", all->name,
                    all->failure->reason);
        all->has_news = true;
    } else {
        interfaces_flush(all);
        for (size_t i = 0; i < all->n; i++) {
            adopt_finding(&all->items[i], &all->findings[i]);
            all_is_well &= !all->findings[i].error;
        }
        all->client->surveyed(all->client);
    }
    if (!all_is_well && all->client) {
        timer_start(&all->next_survey, RETRY_INTERVAL, on_survey_due);
    }
    release_waiters(all, &all->waiting_for_this, !all->failure);
}

static void
run_survey(uv_work_t *work)
{
    struct interfaces *all = CONTAINER_OF(work, struct interfaces, work);
    all->failure = survey_interfaces(all->findings, all->n);
}

static void
after_survey(uv_work_t *work, int status)
{
    struct interfaces *all = CONTAINER_OF(work, struct interfaces, work);
    bool is_wanted = all->client;
    if (is_wanted) {
        adopt_findings(all);
    }
    for (size_t i = 0; i < all->n; i++) {
        struct finding *finding = &all->findings[i];
        if (finding->new_ring && !is_wanted) {
            channel_free(channel_new(finding->new_ring, NULL, NULL, NULL));
        }
        error_free(finding->error);
        error_free(finding->switching_error);
    }
    error_free(all->failure);

    all->is_surveying = false;
    if (all->is_abandoned) {
        dispose(all);
    } else if (all->wants_survey && all->client) {
        request_survey(all);
    }
}

static void
request_survey(struct interfaces *all)
{
    all->wants_survey = all->is_surveying;
    if (all->is_surveying) {
        return;
    }
    for (size_t i = 0; i < all->n; i++) {
        struct interface *interface = &all->items[i];
        all->findings[i] = (struct finding){
            .ring =
                interface->channel ? channel_ring(interface->channel) : NULL,
            .switching = interface->switching,
            .reads_link = all->has_news || interface->switching,
        };
        memcpy(all->findings[i].name, interface->name, PORT_NAME_SIZE);
        interface->switching = SWITCH_NOTHING;
    }
    all->has_news = false;
    all->waiting_for_this = all->waiting_for_next;
    all->waiting_for_next = (waiter_vector){0};
    all->is_surveying = true;
    uv_queue_work(uv_default_loop(), &all->work, run_survey, after_survey);
}

static void
wait_for_survey(struct interfaces *all, struct transaction *transaction,
                const struct interface *switched)
{
    if (all->client) {
        transaction_hold(transaction);
        VECTOR_PUSH(&all->waiting_for_next,
                    (struct waiter){transaction, switched});
        request_survey(all);
    }
}

void
interfaces_enable(struct interfaces *all, struct transaction *transaction,
                  size_t index, bool enabled)
{
    all->items[index].switching = enabled ? SWITCH_ON : SWITCH_OFF;
    expect_switching(&all->items[index]);
    wait_for_survey(all, transaction, &all->items[index]);
}

void
interfaces_refresh(struct interfaces *all, struct transaction *transaction,
                   unsigned what)
{
    if (what & REFRESH_PORT_COUNTERS || all->waiting_for_this.n ||
        all->waiting_for_next.n) {
        wait_for_survey(all, transaction, NULL);
    }
}

static bool
concerns(void *context, int ifindex, const char *name)
{
    const struct interfaces *all = context;
    for (size_t i = 0; i < all->n; i++) {
        if (all->items[i].netdev.ifindex == ifindex ||
            !strcmp(all->items[i].name, name)) {
            return true;
        }
    }

    /* A survey may have found it, under a name that it no longer has. */
    return all->is_surveying;
}

static void
on_news(uv_poll_t *poll, int status, int events)
{
    struct interfaces *all = CONTAINER_OF(poll, struct interfaces, news_poll);
    if (netdev_read_news(all->news, concerns, all)) {
        all->has_news = true;
        request_survey(all);
    }
    if (status) {
        /* News was lost, which libuv takes for the end of the socket. */
        uv_poll_start(poll, UV_READABLE, on_news);
    }
}

const struct port *
interfaces_get_port(const struct interfaces *all, size_t index)
{
    const struct interface *interface = &all->items[index];
    return interface->channel ? &interface->netdev.port : NULL;
}

void
interfaces_get_counters(struct interfaces *all, size_t index,
                        struct port_counters *counters)
{
    struct interface *interface = &all->items[index];
    if (!interface->channel) {
        return;
    }
    for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
        /* Some drivers start again from zero when they are reset. */
        uint64_t value = interface->netdev.counters[i];
        if (value < interface->baseline[i]) {
            interface->baseline[i] = 0;
        }
        counters->values[i] = value - interface->baseline[i];
    }
    count_drops(interface);
    counters->values[RX_DROPPED] += interface->rx_drops;
    counters->values[TX_DROPPED] += interface->tx_drops;
    counters->age = time_now() - interface->since;
}

struct error *
interfaces_new(const char *name, const struct agent_config *config,
               struct interfaces_client *client, struct interfaces **result)
{
    struct mnl_socket *news = NULL;
    RETURN_IF_ERROR(netdev_watch(&news));

    struct interfaces *all = xzalloc(sizeof *all);
    all->name = xstrdup(name);
    all->client = client;
    all->n = config->ports.n;
    all->items = xcalloc(all->n, sizeof *all->items);
    all->findings = xcalloc(all->n, sizeof *all->findings);
    for (size_t i = 0; i < all->n; i++) {
        all->items[i].all = all;
        all->items[i].number = config->ports.items[i].number;
        snprintf(all->items[i].name, PORT_NAME_SIZE, "%s",
                 config->ports.items[i].interface);
    }

    all->news = news;
    if (uv_poll_init(uv_default_loop(), &all->news_poll,
                     mnl_socket_get_fd(news))) {
        out_of_memory();
    }
    uv_poll_start(&all->news_poll, UV_READABLE, on_news);
    request_survey(all);
    *result = all;
    return NULL;
}

void
interfaces_stop(struct interfaces *all)
{
    all->client = NULL;
    timer_stop(&all->next_survey);
    uv_poll_stop(&all->news_poll);
    for (size_t i = 0; i < all->n; i++) {
        channel_stop(all->items[i].channel);
    }
    release_waiters(all, &all->waiting_for_this, false);
    release_waiters(all, &all->waiting_for_next, false);
}

void
interfaces_free(struct interfaces *all)
{
    all->is_abandoned = true;
    if (!all->is_surveying) {
        dispose(all);
    }
}
