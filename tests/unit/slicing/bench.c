#include "tests/unit/slicing/bench.h"

#include <stdio.h>

#include "translators/pipeline/pipeline.h"

char last_reason[512];

static int
finish(struct transaction *transaction, struct error *error)
{
    transaction_commit_detached(transaction);
    int code = 0;
    if (error) {
        REQUIRE(error->code && *error->reason,
                "a refusal lacks its code or reason");
        snprintf(last_reason, sizeof last_reason, "%s", error->reason);
        code = error->code;
        error_free(error);
    }
    return code;
}

static struct transaction *
begin(void)
{
    return transaction_open_detached("a test");
}

static void
require_success(struct error *error)
{
    REQUIRE(!error, "%s", error->reason);
}

static void
state_changed(struct datapath_client *client, bool up)
{
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    CONTAINER_OF(client, struct user, client)->n_port_changes++;
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    struct user *user = CONTAINER_OF(client, struct user, client);
    user->last = *packet;
    user->last.frame = NULL;
    if (packet->reason == PACKET_IN_INVALID_TTL) {
        return; /* An action set whose exit is withheld never gets that far. */
    }
    VECTOR_PUSH(&user->heard, (struct sent_frame){
                                  .port = packet->in_port,
                                  .data = xmemdup(packet->frame, packet->size),
                                  .size = packet->size,
                              });
}

void
user_init(struct user *user, struct datapath *datapath)
{
    *user = (struct user){{state_changed, port_changed, packet_in},
                          .datapath = datapath};
    datapath->client = &user->client;
}

void
user_remove(struct user *user, size_t index)
{
    struct transaction *transaction = begin();
    struct rule *rule = user->rules.items[index];
    user->rules.items[index] = user->rules.items[--user->rules.n];
    datapath_remove_rule(transaction, rule);
    rule_free(rule);
    finish(transaction, NULL);
}

/* A group names only those that were added before it. */
void
user_uninit(struct user *user)
{
    while (user->rules.n) {
        user_remove(user, user->rules.n - 1);
    }
    struct transaction *transaction = begin();
    while (user->groups.n) {
        datapath_remove_group(user->datapath, transaction,
                              user->groups.items[--user->groups.n]);
    }
    finish(transaction, NULL);
    user->datapath->client = NULL;
    VECTOR_FREE(&user->rules);
    VECTOR_FREE(&user->groups);
    sent_frames_free(&user->heard);
}

int
user_add(struct user *user, struct rule *rule)
{
    struct transaction *transaction = begin();
    struct error *error = datapath_add_rule(user->datapath, transaction, rule);
    if (error) {
        rule_free(rule);
    } else {
        VECTOR_PUSH(&user->rules, rule);
    }
    return finish(transaction, error);
}

int
user_rule(struct user *user, const char *text)
{
    struct rule *rule;
    require_success(rule_parse(text, &rule));
    require_success(
        capabilities_check_rule(&user->datapath->capabilities, rule));
    rule->origin = origin_new();
    return user_add(user, rule);
}

int
user_set_group(struct user *user, const struct group *group)
{
    struct transaction *transaction = begin();
    struct error *error =
        datapath_set_group(user->datapath, transaction, group);
    bool known = false;
    VECTOR_FOR_EACH (id, &user->groups) {
        known |= *id == group->id;
    }
    if (!error && !known) {
        VECTOR_PUSH(&user->groups, group->id);
    }
    return finish(transaction, error);
}

int
user_group(struct user *user, const char *text)
{
    struct group *group;
    require_success(group_parse(text, &group));
    int code = user_set_group(user, group);
    group_free(group);
    return code;
}

int
user_configure(struct user *user, uint32_t port, unsigned config, unsigned mask)
{
    struct transaction *transaction = begin();
    struct port_mod mod = {.number = port, .config = config, .mask = mask};
    return finish(transaction,
                  datapath_configure_port(user->datapath, transaction, &mod));
}

static struct rule *
parse_actions(const char *actions)
{
    struct rule *rule;
    char *text = xasprintf("actions=%s", actions);
    require_success(rule_parse(text, &rule));
    free(text);
    return rule;
}

int
user_send(struct user *user, const struct buffer *frame, const char *actions,
          bool flood)
{
    struct rule *rule = parse_actions(actions);
    struct packet_out packet = {
        .frame = frame->data,
        .size = frame->size,
        .in_port = PORT_CONTROLLER,
        .actions = rule->instructions->apply,
        .flood = flood,
    };
    struct transaction *transaction = begin();
    int code = finish(transaction, datapath_send_packet(user->datapath,
                                                        transaction, &packet));
    rule_free(rule);
    return code;
}

struct datapath *
bench_model(bool legacy)
{
    return model_new(&(struct model_options){
        .n_ports = BENCH_PORTS, .n_tables = 64, .legacy = legacy});
}

struct datapath *
flatten(struct datapath *model)
{
    struct datapath *pipeline;
    struct transaction *transaction = begin();
    static const struct pipeline_config config = {.refuses = true};
    require_success(
        pipeline_new_configured(model, &config, transaction, &pipeline));
    finish(transaction, NULL);
    return pipeline;
}

void
unflatten(struct datapath *pipeline)
{
    struct transaction *transaction = begin();
    datapath_destroy(pipeline, transaction);
    finish(transaction, NULL);
}

void
bench_read(struct bench *bench, const char *slices)
{
    *bench = (struct bench){0};
    char *text =
        xasprintf("{'listen': ['ptcp:6653'], 'backends': {'s': {'type': "
                  "'openflow', 'dpid': 1}}, 'slices': {%s}}",
                  slices);
    for (char *c = text; *c; c++) {
        *c = *c == '\'' ? '"' : *c;
    }
    require_success(config_parse("test", text, strlen(text), &bench->config));
    free(text);
    VECTOR_FOR_EACH (slice, &bench->config->slices) {
        const struct switch_config *config = (*slice)->switches.items[0];
        VECTOR_PUSH(&bench->shares,
                    (struct share){(*slice)->name, config->place,
                                   &config->flowspace, config, (*slice)->name});
    }
}

void
bench_start_on(struct bench *bench, const char *slices, struct datapath *model)
{
    bench_read(bench, slices);
    bench->model = model;
    bench->pipeline = model->capabilities.n_tables == 1 ? flatten(model) : NULL;

    require_success(seating_open(NULL, &bench->seating));
    struct transaction *transaction = begin();
    require_success(slicer_new(bench->pipeline ? bench->pipeline : model,
                               transaction, bench->seating, bench->shares.items,
                               bench->shares.n, &bench->slicer));
    finish(transaction, NULL);
    bench->users = xcalloc(bench->shares.n, sizeof *bench->users);
    for (size_t i = 0; i < bench->shares.n; i++) {
        user_init(&bench->users[i], slicer_datapath(bench->slicer, i));
    }
}

void
bench_start(struct bench *bench, const char *slices)
{
    bench_start_on(bench, slices, bench_model(false));
}

void
bench_stop(struct bench *bench)
{
    if (bench->slicer) {
        for (size_t i = 0; i < bench->shares.n; i++) {
            user_uninit(&bench->users[i]);
        }
        struct transaction *transaction = begin();
        slicer_destroy(bench->slicer, transaction);
        finish(transaction, NULL);
        unflatten(bench->pipeline);
        model_free(bench->model);
    }
    seating_close(bench->seating);
    free(bench->users);
    VECTOR_FREE(&bench->shares);
    config_free(bench->config);
}

const struct buffer *
frame_after(const char *actions)
{
    static const uint8_t udp[60] = {
        2,    0, 0,    0, 0, 2,  2,  0, 0, 0, 0,  1,
        0x08, 0, 0x45, 0, 0, 46, 0,  0, 0, 0, 64, IP_PROTO_UDP,
        0,    0, 10,   0, 0, 1,  10, 0, 0, 2,
    };
    static struct packet packet;
    packet_free(&packet);
    packet_init(&packet, udp, sizeof udp, 0);
    struct rule *rule = parse_actions(actions);
    ACTIONS_FOR_EACH (action, &rule->instructions->apply) {
        packet_rewrite(&packet, action);
    }
    rule_free(rule);
    return &packet.frame;
}

const char *
bench_sent(struct bench *bench)
{
    static struct buffer text;
    text.size = 0;
    sent_frames sent = model_take_sent(bench->model);
    VECTOR_FOR_EACH (frame, &sent) {
        buffer_printf(&text, "%s%u", text.size ? " " : "", frame->port);
        for (const uint8_t *tag = frame->data + ETH_HEADER_SIZE - 2;
             load_be(tag, 2) == ETH_TYPE_VLAN; tag += VLAN_TAG_SIZE) {
            buffer_printf(&text, "/%d",
                          (int)load_be(tag + 2, 2) & VLAN_ID_MASK);
        }
        if (frame->has_queue) {
            buffer_printf(&text, "q%u", frame->queue);
        }
    }
    sent_frames_free(&sent);
    return buffer_string(&text);
}

const char *
bench_forward(struct bench *bench, uint32_t port, const char *actions)
{
    const struct buffer *frame = frame_after(actions);
    model_receive(bench->model, port, frame->data, frame->size);
    return bench_sent(bench);
}
