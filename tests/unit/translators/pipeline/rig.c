#include "tests/unit/translators/pipeline/rig.h"

#include <inttypes.h>

#include "core/base/timer.h"
#include "core/flow/layer.h"
#include "core/flow/text.h"
#include "tests/unit/support/require.h"

static void
require_success(struct error *error)
{
    REQUIRE(!error, "%s", error->reason);
}

static struct tap *
tap_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct tap, datapath);
}

static struct datapath *
above_tap(struct datapath_client *client)
{
    return &CONTAINER_OF(client, struct tap, client)->datapath;
}

static struct error *
tap_add_rule(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    RETURN_IF_ERROR(
        chain_add(&rule->derived, datapath->lower, transaction, &spec));
    if (tap_of(datapath)->changed) {
        tap_of(datapath)->changed(tap_of(datapath));
    }
    return NULL;
}

static void
tap_remove_rule(struct datapath *datapath, struct transaction *transaction,
                struct rule *rule)
{
    chain_remove(&rule->derived, transaction);
    if (tap_of(datapath)->changed) {
        tap_of(datapath)->changed(tap_of(datapath));
    }
}

static void
tap_port_changed(struct datapath_client *client, const struct port *port,
                 enum port_change change)
{
    datapath_update_port(above_tap(client), port);
}

static void
tap_packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    datapath_deliver(above_tap(client), packet);
}

static void
tap_init(struct tap *tap, struct datapath *device)
{
    static const struct datapath_ops ops = {.add_rule = tap_add_rule,
                                            .remove_rule = tap_remove_rule};
    datapath_init(&tap->datapath, &ops, "tap", device);
    VECTOR_FOR_EACH (port, &device->ports) {
        datapath_update_port(&tap->datapath, port);
    }
    tap->client = (struct datapath_client){.port_changed = tap_port_changed,
                                           .packet_in = tap_packet_in};
    device->client = &tap->client;
}

static void
ignore_port(struct datapath_client *client, const struct port *port,
            enum port_change change)
{
}

static void
record_packet_in(struct datapath_client *client, const struct packet_in *in)
{
    struct buffer text = {0};
    buffer_printf(
        &text, "reason=%d table=%d origin=%zu metadata=%#" PRIx64 " port=%u ",
        in->reason, in->table,
        in->origin
            ? CONTAINER_OF(in->origin, struct numbered_origin, origin)->number
            : 0,
        in->metadata, in->in_port);
    buffer_printf(&text, "tunnel=%#" PRIx64 " size=%zu ", in->tunnel_id,
                  in->total_size);
    for (size_t i = 0; i < in->size; i++) {
        buffer_put_u8(&text, "0123456789abcdef"[in->frame[i] >> 4]);
        buffer_put_u8(&text, "0123456789abcdef"[in->frame[i] & 15]);
    }
    VECTOR_PUSH(&CONTAINER_OF(client, struct side, client)->packet_ins,
                buffer_steal_string(&text));
}

static void
release_origin(struct origin *origin)
{
    free(CONTAINER_OF(origin, struct numbered_origin, origin));
}

/* Adds one on each side, and returns its index. */
static size_t
add_origins(struct rig *rig)
{
    for (struct side *side = rig->sides; side < rig->sides + N_SIDES; side++) {
        struct numbered_origin *numbered = xmalloc(sizeof *numbered);
        origin_init(&numbered->origin, &side->owner);
        numbered->number = side->origins.n + 1;
        VECTOR_PUSH(&side->origins, numbered);
    }
    return rig->sides[SUBJECT].origins.n - 1;
}

static struct origin *
origin_at(const struct rig *rig, enum side_id side, size_t index)
{
    return &rig->sides[side].origins.items[index]->origin;
}

struct datapath *
rig_legacy_device(size_t max_rules)
{
    return model_new(&(struct model_options){
        .n_ports = RIG_PORTS, .legacy = true, .max_rules = max_rules});
}

struct datapath *
rig_one_table_device(void)
{
    return model_new(
        &(struct model_options){.n_ports = RIG_PORTS, .n_tables = 1});
}

void
rig_init(struct rig *rig, struct datapath *device,
         const struct pipeline_config *config)
{
    *rig = (struct rig){.quota.limit = UINT32_MAX};
    struct side *subject = &rig->sides[SUBJECT];
    subject->device = device;
    subject->owner.quota = &rig->quota;
    tap_init(&rig->tap, device);
    require_success(pipeline_new_configured(
        &rig->tap.datapath,
        config ? config : &(struct pipeline_config){.software_rate = 1 << 30},
        &rig->transaction, &subject->top));

    struct side *reference = &rig->sides[REFERENCE];
    reference->device = model_new(&(struct model_options){
        .n_ports = RIG_PORTS, .n_tables = PIPELINE_TABLES});
    reference->top = reference->device;
    model_tables(reference->device)->apply.types |= LEGACY_ACTIONS;

    for (struct side *side = rig->sides; side < rig->sides + N_SIDES; side++) {
        side->owner.release = release_origin;
        side->client.port_changed = ignore_port;
        side->client.packet_in = record_packet_in;
        side->top->client = &side->client;
    }
}

static void
clear_packet_ins(struct side *side)
{
    VECTOR_FOR_EACH (text, &side->packet_ins) {
        free(*text);
    }
    VECTOR_FREE(&side->packet_ins);
}

void
rig_uninit(struct rig *rig)
{
    rig->tap.changed = NULL;
    while (rig->twins.n) {
        rig_remove(rig, rig->twins.n - 1);
    }
    for (struct side *side = rig->sides; side < rig->sides + N_SIDES; side++) {
        for (size_t i = rig->groups.n; i--;) {
            datapath_remove_group(side->top, &rig->transaction,
                                  rig->groups.items[i]);
        }
        if (side->top != side->device) {
            datapath_destroy(side->top, &rig->transaction);
        }
        model_free(side->device);
        VECTOR_FOR_EACH (numbered, &side->origins) {
            struct origin *origin = &(*numbered)->origin;
            REQUIRE(origin->n_refs == 1 && !origin->n_entries,
                    "an origin is still in use");
            origin_unref(origin);
        }
        VECTOR_FREE(&side->origins);
        clear_packet_ins(side);
    }
    REQUIRE(!transaction_commit(&rig->transaction), "a model made us wait");
    REQUIRE(!rig->quota.used, "the quota is still in use");
    datapath_uninit(&rig->tap.datapath);
    VECTOR_FREE(&rig->twins);
    VECTOR_FREE(&rig->groups);
    timers_close();
}

static int
take_code(struct error *error)
{
    int code = error ? error->code : 0;
    REQUIRE(!error || code, "a refusal has no code: %s", error->reason);
    error_free(error);
    return code;
}

int
rig_try_rule(struct rig *rig, struct rule *rule, bool with_origin)
{
    struct twin twin;
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    size_t index = add_origins(rig);
    for (enum side_id side = 0; side < N_SIDES; side++) {
        spec.origin = with_origin ? origin_at(rig, side, index) : NULL;
        twin.rules[side] = rule_new(&spec);
    }
    rule_free(rule);

    struct datapath *top = rig->sides[SUBJECT].top;
    require_success(
        capabilities_check_rule(&top->capabilities, twin.rules[SUBJECT]));
    int code = take_code(
        datapath_add_rule(top, &rig->transaction, twin.rules[SUBJECT]));
    if (code) {
        rule_free(twin.rules[SUBJECT]);
        rule_free(twin.rules[REFERENCE]);
        return code;
    }
    require_success(datapath_add_rule(
        rig->sides[REFERENCE].top, &rig->transaction, twin.rules[REFERENCE]));
    VECTOR_PUSH(&rig->twins, twin);
    return 0;
}

int
rig_try(struct rig *rig, const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&text, format, arguments);
    va_end(arguments);

    struct rule *rule;
    require_success(rule_parse(buffer_string(&text), &rule));
    buffer_free(&text);
    return rig_try_rule(rig, rule, true);
}

int
rig_try_group(struct rig *rig, const struct group *plain)
{
    size_t first = add_origins(rig);
    for (size_t i = 0; i < plain->n_buckets; i++) {
        add_origins(rig);
    }

    int code = 0;
    for (enum side_id side = 0; side < N_SIDES && !code; side++) {
        struct group *group = group_clone(plain);
        group->origin = origin_ref(origin_at(rig, side, first));
        for (size_t i = 0; i < group->n_buckets; i++) {
            group->buckets[i].origin =
                origin_ref(origin_at(rig, side, first + 1 + i));
        }
        code = take_code(
            datapath_set_group(rig->sides[side].top, &rig->transaction, group));
        REQUIRE(!code || side == SUBJECT, "the reference refused a group");
        group_free(group);
    }

    bool known = false;
    VECTOR_FOR_EACH (id, &rig->groups) {
        known |= *id == plain->id;
    }
    if (!code && !known) {
        VECTOR_PUSH(&rig->groups, plain->id);
    }
    return code;
}

void
rig_set_group(struct rig *rig, const char *text)
{
    struct group *group;
    require_success(group_parse(text, &group));
    REQUIRE(!rig_try_group(rig, group), "%s was refused", text);
    group_free(group);
}

void
rig_remove(struct rig *rig, size_t index)
{
    struct twin *twin = &rig->twins.items[index];
    for (enum side_id side = 0; side < N_SIDES; side++) {
        datapath_remove_rule(&rig->transaction, twin->rules[side]);
        rule_free(twin->rules[side]);
    }
    memmove(twin, twin + 1, (--rig->twins.n - index) * sizeof *twin);
}

void
rig_set_link(struct rig *rig, uint32_t port, bool up)
{
    model_set_link(rig->sides[SUBJECT].device, port, up);
    model_set_link(rig->sides[REFERENCE].device, port, up);
}

static int
compare_strings(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static int
compare_rules(const void *a_, const void *b_)
{
    const struct rule *a = *(struct rule *const *)a_;
    const struct rule *b = *(struct rule *const *)b_;
    return a->table != b->table ? a->table - b->table
                                : b->priority - a->priority;
}

static char *
dump_device(const struct datapath *device, bool with_priorities)
{
    rule_set rules = {0};
    VECTOR_FOR_EACH (rule, model_rules(device)) {
        VECTOR_PUSH(&rules, *rule);
    }
    if (rules.n) {
        qsort(rules.items, rules.n, sizeof(struct rule *), compare_rules);
    }

    struct buffer text = {0};
    VECTOR_FOR_EACH (rule, &rules) {
        struct rule_spec spec;
        rule_unpack(*rule, &spec);
        if (with_priorities) {
            rule_print(&spec, &text);
        } else {
            match_print(&spec.match, &text);
            buffer_printf(&text, " -> ");
            instructions_print(&spec.instructions, &text);
        }
        buffer_put_u8(&text, '\n');
    }
    VECTOR_FREE(&rules);
    return buffer_steal_string(&text);
}

char *
rig_dump(const struct rig *rig, bool with_priorities)
{
    return dump_device(rig->sides[SUBJECT].device, with_priorities);
}

/* All that came out of a side, in an order that does not depend on it. */
static char *
take_outcome(const struct rig *rig, struct side *side, size_t *n_outputs)
{
    struct buffer text = {0};
    sent_frames frames = model_take_sent(side->device);
    VECTOR_FOR_EACH (frame, &frames) {
        buffer_printf(&text, "port=%u queue=%d ", frame->port,
                      frame->has_queue ? (int)frame->queue : -1);
        for (size_t i = 0; i < frame->size; i++) {
            buffer_put_u8(&text, "0123456789abcdef"[frame->data[i] >> 4]);
            buffer_put_u8(&text, "0123456789abcdef"[frame->data[i] & 15]);
        }
        buffer_put_u8(&text, '\n');
    }

    if (side->packet_ins.n) {
        qsort(side->packet_ins.items, side->packet_ins.n, sizeof(char *),
              compare_strings);
    }
    VECTOR_FOR_EACH (line, &side->packet_ins) {
        if (!rig->ignores_ttl_reports || strncmp(*line, "reason=2", 8) != 0) {
            buffer_printf(&text, "%s\n", *line);
        }
    }
    *n_outputs = frames.n + side->packet_ins.n;
    sent_frames_free(&frames);
    clear_packet_ins(side);
    return buffer_steal_string(&text);
}

size_t
rig_send(struct rig *rig, uint32_t port, const struct buffer *frame)
{
    char *outcomes[N_SIDES];
    size_t n_outputs = 0;
    for (enum side_id side = 0; side < N_SIDES; side++) {
        model_receive(rig->sides[side].device, port, frame->data, frame->size);
        outcomes[side] = take_outcome(rig, &rig->sides[side], &n_outputs);
    }
    REQUIRE(!strcmp(outcomes[SUBJECT], outcomes[REFERENCE]),
            "from port %u, got:\n%sinstead of:\n%swith entries:\n%sfor:\n%s",
            port, outcomes[SUBJECT], outcomes[REFERENCE], rig_dump(rig, true),
            dump_device(rig->sides[REFERENCE].device, true));
    free(outcomes[SUBJECT]);
    free(outcomes[REFERENCE]);
    return n_outputs;
}

void
rig_check_counters(struct rig *rig)
{
    for (size_t i = 0; i < rig->sides[SUBJECT].origins.n; i++) {
        const struct origin *got = origin_at(rig, SUBJECT, i);
        const struct origin *wanted = origin_at(rig, REFERENCE, i);
        REQUIRE(got->packets == wanted->packets && got->bytes == wanted->bytes,
                "origin %zu has %" PRIu64 " packets of %" PRIu64
                " bytes, not %" PRIu64 " of %" PRIu64,
                i + 1, got->packets, got->bytes, wanted->packets,
                wanted->bytes);
    }
}

void
rig_make_frame(struct frame_spec spec, struct buffer *frame)
{
    buffer_put(frame, (uint8_t[]){2, 0, 0, 0, 0, spec.destination}, 6);
    buffer_put(frame, (uint8_t[]){2, 0, 0, 0, 0, spec.source}, 6);
    for (size_t i = 0; i < ARRAY_SIZE(spec.vlans) && spec.vlans[i]; i++) {
        buffer_put_u16(frame, ETH_TYPE_VLAN);
        buffer_put_u16(frame, spec.vlans[i]);
    }
    buffer_put_u16(frame, ETH_TYPE_IPV4);
    buffer_put(frame, (uint8_t[]){0x45, 0, 0, 20, 0, 0, 0, 0, 1, 253, 0, 0},
               12);
    buffer_put(frame, (uint8_t[]){10, 0, 0, spec.source}, 4);
    buffer_put(frame, (uint8_t[]){10, 0, 0, spec.destination}, 4);
}

size_t
rig_send_spec(struct rig *rig, uint32_t port, struct frame_spec spec)
{
    struct buffer frame = {0};
    rig_make_frame(spec, &frame);
    size_t n_outputs = rig_send(rig, port, &frame);
    buffer_free(&frame);
    return n_outputs;
}

struct pipeline_stats
rig_stats(const struct rig *rig)
{
    return pipeline_get_stats(rig->sides[SUBJECT].top);
}
