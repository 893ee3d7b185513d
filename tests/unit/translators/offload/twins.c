#include "tests/unit/translators/offload/twins.h"

#include <inttypes.h>
#include <uv.h>

#include "tests/unit/support/require.h"
#include "translators/offload/offload.h"

struct pending {
    struct transaction transaction;
    struct twins *twins;
    uint64_t number;
};

static void
require_success(struct error *error)
{
    REQUIRE(!error, "refused: %s", error->reason);
}

/* Tallies. */

static void
note_hit(struct origin *origin, uint64_t packets, uint64_t bytes)
{
    struct tally *tally = CONTAINER_OF(origin, struct tally, plain);
    VECTOR_PUSH(&tally->twins->hits, (struct hit){tally, bytes});
}

static void
release_too_soon(struct origin *origin)
{
    REQUIRE(false, "an origin has lost a reference");
}

static struct tally *
new_tally(struct twins *twins)
{
    static const struct origin_owner plain = {.release = release_too_soon,
                                              .counted = note_hit};
    static const struct origin_owner offloaded = {.release = release_too_soon};
    struct tally *tally = xzalloc(sizeof *tally);
    tally->twins = twins;
    origin_init(&tally->plain, &plain);
    origin_init(&tally->offloaded, &offloaded);
    VECTOR_PUSH(&twins->tallies, tally);
    return tally;
}

static struct hv_counts
sum_hits(const hit_vector *hits, size_t n, const struct tally *tally)
{
    struct hv_counts sum = {0};
    for (size_t i = 0; i < n; i++) {
        if (hits->items[i].tally == tally) {
            sum.packets++;
            sum.bytes += hits->items[i].bytes;
        }
    }
    return sum;
}

static void
expect_at(struct tally *tally, const hit_vector *const *ways, size_t n_ways,
          uint32_t counted)
{
    struct hv_counts least = {UINT64_MAX, UINT64_MAX};
    struct hv_counts most = {0};
    for (size_t i = 0; i < n_ways; i++) {
        struct hv_counts sum = sum_hits(ways[i], ways[i]->n, tally);
        least.packets = MIN(least.packets, sum.packets);
        least.bytes = MIN(least.bytes, sum.bytes);
        most.packets = MAX(most.packets, sum.packets);
        most.bytes = MAX(most.bytes, sum.bytes);
    }

    tally->lacks_packets |= least.packets && !(counted & HV_COUNTS_PACKETS);
    tally->lacks_bytes |= least.packets && !(counted & HV_COUNTS_BYTES);

    /* An idle time-out needs every packet, whatever the table counts. */
    if (counted & HV_COUNTS_PACKETS || tally->offloaded.idle_timeout) {
        tally->least.packets += least.packets;
        tally->most.packets += most.packets;
    }
    if (counted & HV_COUNTS_BYTES) {
        tally->least.bytes += least.bytes;
        tally->most.bytes += most.bytes;
    }
}

void
tallies_expect(const hit_vector *const *ways, size_t n_ways, uint32_t counted)
{
    for (size_t i = 0; i < n_ways; i++) {
        for (size_t j = 0; j < ways[i]->n; j++) {
            struct tally *tally = ways[i]->items[j].tally;
            bool is_new = !sum_hits(ways[i], j, tally).packets;
            for (size_t k = 0; k < i && is_new; k++) {
                is_new = !sum_hits(ways[k], ways[k]->n, tally).packets;
            }
            if (is_new) {
                expect_at(tally, ways, n_ways, counted);
            }
        }
    }
}

char *
tallies_check(const struct twins *twins, uint64_t *n_compared)
{
    VECTOR_FOR_EACH (each, &twins->tallies) {
        const struct tally *tally = *each;
        const struct origin *origin = &tally->offloaded;
        if (origin->packets < tally->least.packets ||
            origin->packets > tally->most.packets ||
            origin->bytes < tally->least.bytes ||
            origin->bytes > tally->most.bytes) {
            return xasprintf(
                "counted %" PRIu64 " packets and %" PRIu64
                " bytes, not %" PRIu64 "-%" PRIu64 " and %" PRIu64 "-%" PRIu64,
                origin->packets, origin->bytes, tally->least.packets,
                tally->most.packets, tally->least.bytes, tally->most.bytes);
        }
        if (tally->lacks_packets > origin->lacks_packets ||
            tally->lacks_bytes > origin->lacks_bytes) {
            return xstrdup("a counter that missed traffic passes for complete");
        }
        *n_compared +=
            origin->packets && tally->least.packets == tally->most.packets;
    }
    return NULL;
}

/* Transactions. */

static void
done(struct transaction *transaction)
{
    struct pending *pending =
        CONTAINER_OF(transaction, struct pending, transaction);
    struct twins *twins = pending->twins;
    require_success(transaction->error);
    twins->last_done = MAX(twins->last_done, pending->number);
    twins->n_pending--;
    free(pending);
}

struct transaction *
twins_open(struct twins *twins)
{
    if (!twins->open) {
        twins->open = xzalloc(sizeof *twins->open);
        twins->open->transaction.done = done;
        twins->open->twins = twins;
    }
    return &twins->open->transaction;
}

/* Each is a barrier. */
void
twins_commit(struct twins *twins)
{
    struct transaction *transaction = twins_open(twins);
    if (twins->layer) {
        datapath_refresh(twins->layer, transaction, 0);
    }
    twins->open->number = ++twins->n_committed;
    twins->open = NULL;
    twins->n_pending++;
    if (!transaction_commit(transaction)) {
        done(transaction);
    }
}

/* Changes. */

struct tally *
twins_add_rule(struct twins *twins, const struct rule_spec *spec,
               bool has_idle_timeout)
{
    struct tally *tally = new_tally(twins);
    tally->offloaded.idle_timeout = has_idle_timeout ? 10 : 0;

    struct rule_spec own = *spec;
    struct twin_rule rule;
    own.origin = &tally->plain;
    rule.plain = rule_new(&own);
    own.origin = &tally->offloaded;
    rule.offloaded = rule_new(&own);
    require_success(
        datapath_add_rule(twins->plain, twins_open(twins), rule.plain));
    require_success(
        datapath_add_rule(twins->layer, twins_open(twins), rule.offloaded));
    VECTOR_PUSH(&twins->rules, rule);
    return tally;
}

void
twins_remove_rule(struct twins *twins, size_t index)
{
    struct twin_rule *rule = &twins->rules.items[index];
    datapath_remove_rule(twins_open(twins), rule->plain);
    datapath_remove_rule(twins_open(twins), rule->offloaded);
    rule_free(rule->plain);
    rule_free(rule->offloaded);
    memmove(rule, rule + 1, (--twins->rules.n - index) * sizeof *rule);
}

void
twins_set_group(struct twins *twins, const struct group *group)
{
    struct group *plain = group_clone(group);
    struct group *offloaded = group_clone(group);
    struct tally *tally = new_tally(twins);
    plain->origin = origin_ref(&tally->plain);
    offloaded->origin = origin_ref(&tally->offloaded);
    for (size_t i = 0; i < group->n_buckets; i++) {
        tally = new_tally(twins);
        plain->buckets[i].origin = origin_ref(&tally->plain);
        offloaded->buckets[i].origin = origin_ref(&tally->offloaded);
    }
    require_success(datapath_set_group(twins->plain, twins_open(twins), plain));
    require_success(
        datapath_set_group(twins->layer, twins_open(twins), offloaded));
    group_free(plain);
    group_free(offloaded);
}

void
twins_remove_group(struct twins *twins, uint32_t id)
{
    datapath_remove_group(twins->plain, twins_open(twins), id);
    datapath_remove_group(twins->layer, twins_open(twins), id);
}

void
twins_configure_port(struct twins *twins, const struct port_mod *mod)
{
    require_success(
        datapath_configure_port(twins->plain, twins_open(twins), mod));
    require_success(
        datapath_configure_port(twins->layer, twins_open(twins), mod));
}

void
twins_drop_fragments(struct twins *twins, bool drop)
{
    datapath_drop_fragments(twins->plain, twins_open(twins), drop);
    datapath_drop_fragments(twins->layer, twins_open(twins), drop);
}

void
twins_set_link(struct twins *twins, uint32_t port, bool up)
{
    model_set_link(twins->plain, port, up);
    model_set_link(twins->software, port, up);
}

/* Frames. */

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    VECTOR_PUSH(&CONTAINER_OF(client, struct twins, client)->packet_ins,
                (struct sent_frame){
                    .port = PORT_CONTROLLER,
                    .has_queue = true,
                    .queue = packet->table << 8 | packet->reason,
                    .data = xmemdup(packet->frame, packet->size),
                    .size = packet->size,
                });
}

static sent_frames
receive(struct twins *twins, struct datapath *model, uint32_t port,
        const struct buffer *frame)
{
    model_receive(model, port, frame->data, frame->size);
    sent_frames sent = model_take_sent(model);
    VECTOR_FOR_EACH (each, &twins->packet_ins) {
        VECTOR_PUSH(&sent, *each);
    }
    VECTOR_FREE(&twins->packet_ins);
    sent_frames_sort(&sent);
    return sent;
}

void
twins_ask_plain(struct twins *twins, uint32_t port, const struct buffer *frame,
                sent_frames *sent, hit_vector *hits)
{
    *sent = receive(twins, twins->plain, port, frame);
    *hits = twins->hits;
    twins->hits = (hit_vector){0};
}

sent_frames
twins_trap(struct twins *twins, uint32_t port, const struct buffer *frame)
{
    offload_note_frame(twins->layer, port, frame->data, frame->size);
    return receive(twins, twins->software, port, frame);
}

/* The twins as a whole. */

static void
ignore_state(struct datapath_client *client, bool up)
{
}

static void
ignore_port(struct datapath_client *client, const struct port *port,
            enum port_change change)
{
}

static struct datapath *
new_switch(unsigned n_tables)
{
    struct datapath *model = model_new(
        &(struct model_options){.n_ports = N_PORTS, .n_tables = n_tables});
    model->capabilities.port_config |= PORT_NO_FLOOD;
    return model;
}

void
twins_init(struct twins *twins, struct hardware *hardware, unsigned n_tables)
{
    *twins = (struct twins){
        .plain = new_switch(n_tables),
        .software = new_switch(n_tables),
        .client = {ignore_state, ignore_port, packet_in},
    };
    struct transaction *transaction = twins_open(twins);
    twins->layer = offload_new(twins->software, transaction, hardware->tables,
                               hardware->n_tables);
    twins->plain->client = twins->layer->client = &twins->client;

    struct meter meter = {
        .id = TWINS_METER,
        .flags = METER_PACKETS,
        .n_bands = 1,
        .bands = {{.type = BAND_DROP, .rate = 1000}},
    };
    require_success(datapath_set_meter(twins->plain, transaction, &meter));
    require_success(datapath_set_meter(twins->layer, transaction, &meter));
    twins_commit(twins);
}

void
twins_uninit(struct twins *twins)
{
    struct transaction *transaction = twins_open(twins);
    datapath_remove_meter(twins->plain, transaction, TWINS_METER);
    datapath_remove_meter(twins->layer, transaction, TWINS_METER);
    datapath_destroy(twins->layer, transaction);
    twins->layer = NULL;
    twins_commit(twins);
    uv_run(uv_default_loop(), UV_RUN_NOWAIT);
    REQUIRE(!twins->n_pending, "a transaction outlives the layer");

    model_free(twins->plain);
    model_free(twins->software);
    VECTOR_FOR_EACH (tally, &twins->tallies) {
        REQUIRE((*tally)->offloaded.n_refs == 1, "an origin is never let go");
        free(*tally);
    }
    VECTOR_FREE(&twins->tallies);
    VECTOR_FREE(&twins->rules);
}
