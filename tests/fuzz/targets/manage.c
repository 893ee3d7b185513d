/* Bytes for the management socket of a proxy at a site (site/site.h), which has
 * tenants and rules. Every reply must be a line of JSON, and every request must
 * get its last one. The configuration that is then in force must be valid.
 *
 *     input    requests, a line each */
#include <sys/socket.h>
#include <unistd.h>

#include "core/base/log.h"
#include "core/flow/text.h"
#include "core/openflow/flow_messages.h"
#include "core/openflow/session_messages.h"
#include "proxy/manage/control_socket.h"
#include "proxy/manage/server.h"
#include "proxy/manage/synopsis.h"
#include "tests/fuzz/site/site.h"
#include "tests/fuzz/site/wires.h"
#include "tests/fuzz/support/files.h"
#include "tests/fuzz/support/json_mutation.h"

#define SHARED_PON 8
#define READ_SIZE 4096
#define MAX_REQUESTS 16
#define MAX_WAITS 30

static struct stream *
add_rules(void)
{
    static const char *const rules[] = {
        "in_port=1,ip,actions=mod_nw_tos:4,output:3,goto_table:1",
        "table=1,actions=CONTROLLER",
        "in_port=3,actions=push_vlan:0x8100,set_field:4097->vlan_vid,2",
    };
    struct buffer out = {0};
    of_put_hello(&out, BIT(OF_13));
    for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
        struct rule *rule;
        struct of_flow_mod mod = {.buffer_id = OF_NO_BUFFER};
        REQUIRE_SUCCESS(rule_parse(rules[i], &rule));
        rule_unpack(rule, &mod.flow.spec);
        of_put_flow_mod(&out, (struct of_head){OF_13, i}, &mod);
        rule_free(rule);
    }
    struct stream *stream = wires_connect(FIRST_TENANT_PORT + RED);
    stream_write(stream, out.data, out.size);
    buffer_free(&out);
    site_settle();
    return stream;
}

/* Returns whether the proxy has hung up. */
static bool
read_replies(int fd, struct buffer *replies)
{
    for (unsigned n_waits = 0; n_waits < MAX_WAITS;) {
        site_settle();
        buffer_reserve(replies, READ_SIZE);
        ssize_t n =
            recv(fd, replies->data + replies->size, READ_SIZE, MSG_DONTWAIT);
        if (!n) {
            return true;
        }
        replies->size += MAX(n, 0);
        if (n < 0) {
            site_wait(n_waits++ < MAX_WAITS / 2 ? 0 : 4000, NULL);
        }
    }
    return false;
}

static size_t
count_last_replies(struct buffer *replies)
{
    size_t n = 0;
    for (const char *line = buffer_string(replies); *line;) {
        const char *end = strchr(line, '\n');
        json_t *reply = end ? json_loadb(line, end - line, 0, NULL) : NULL;
        bool is_last = json_object_get(reply, "result") ||
                       json_is_string(json_object_get(reply, "error"));
        REQUIRE(json_object_size(reply) == 1 &&
                    (is_last || json_is_array(json_object_get(reply, "part"))),
                "this is no reply: %s", line);
        n += is_last;
        json_decref(reply);
        line = end + 1;
    }
    return n;
}

static size_t
count_lines(struct cursor text)
{
    size_t n = 0;
    for (size_t i = 0; i < text.left; i++) {
        n += text.data[i] == '\n' || i == text.left - 1;
    }
    return n;
}

static void
call(struct cursor requests)
{
    int fd;
    struct buffer replies = {0};
    REQUIRE_SUCCESS(
        control_socket_connect(proxy_config(site.proxy)->state_dir, &fd));
    REQUIRE(write(fd, requests.data, requests.left) == (ssize_t)requests.left &&
                !shutdown(fd, SHUT_WR),
            "cannot write to the socket");
    bool ended = read_replies(fd, &replies);
    size_t n = count_last_replies(&replies);
    REQUIRE(ended ? n == count_lines(requests)
                  : strstr(buffer_string(&replies), "\"start\"") != NULL,
            "only %zu requests are answered, and none is a watch", n);
    buffer_free(&replies);
    close(fd);
}

void
fuzz_one(struct cursor requests)
{
    if (count_lines(requests) > MAX_REQUESTS) {
        return;
    }
    enum log_level level = log_get_level();
    site_open(SITE_FIRST_WIRED_DEVICE, (struct layout){SHARED_PON, 0});
    struct stream *controller = add_rules();
    char *file = site_file();
    only_file_write(cursor_over(file, strlen(file)));
    free(file);

    struct manage_server *server = manage_server_start(site.proxy);
    call(requests);
    log_set_level(level);
    manage_server_stop(server);

    struct config *config;
    REQUIRE_SUCCESS(
        config_read("file", proxy_config(site.proxy)->document, &config));
    REQUIRE_SUCCESS(proxy_check(config));
    config_free(config);
    stream_close(controller);
    site_close();
}

static json_t *
sample_argument(const struct parameter *parameter)
{
    static const char samples[] =
        "{\"backend\": \"pon\", \"slice\": \"red\", \"dpid\": \"0xa0\","
        " \"match\": \"ip,nw_dst=10.0.0.0/8\", \"level\": \"error\","
        " \"packet\": \"in_port=1,tcp,nw_src=10.0.0.1\", \"key\": \"slices\","
        " \"frame\": \"ffffffffffff02000000000108000000\","
        " \"document\": {\"ports\": \"1\", \"vlan\": \"7\"},"
        " \"patch\": {\"slices\": {\"green\": {\"limits\": {\"rules\": 1},"
        " \"switches\": [{\"backend\": \"edge\", \"listen\": \"ptcp:7000\","
        " \"flowspace\": [{\"ports\": \"3\"}]}]}}}}";
    if (parameter->kind == PARAMETER_FLAG) {
        return json_true();
    }
    json_t *all = json_loads(samples, 0, NULL);
    json_t *sample = json_object_get(all, parameter->name);
    if (!sample && parameter->kind == PARAMETER_DOCUMENT) {
        sample = json_object_get(all, "document");
    }
    sample = sample ? json_incref(sample) : json_string("1");
    json_decref(all);
    return sample;
}

/* With the arguments that it requires, and the first few others. */
static void
put_request(const struct verb *verb, const struct synopsis *synopsis,
            size_t n_optional, struct buffer *seed)
{
    json_t *arguments = json_object();
    for (size_t i = 0, n = 0; i < synopsis->n; i++) {
        const struct parameter *parameter = &synopsis->items[i];
        if (parameter->required || n++ < n_optional) {
            json_object_set_new(arguments, parameter->name,
                                sample_argument(parameter));
        }
    }
    json_t *request =
        json_pack("{ssso}", "verb", verb->name, "arguments", arguments);
    char *line = json_dumps(request, JSON_COMPACT);
    buffer_printf(seed, "%s\n", line);
    free(line);
    json_decref(request);
}

void
fuzz_make_seeds(void)
{
    struct buffer seed = {0};
    for (const struct verb *const *table = verb_tables; *table; table++) {
        for (const struct verb *verb = *table; verb->name; verb++) {
            struct synopsis synopsis;
            synopsis_read(verb, &synopsis);
            for (size_t n = 0; n <= synopsis.n; n++) {
                put_request(verb, &synopsis, n, &seed);
            }
            fuzz_seed(&seed);
        }
    }
    buffer_free(&seed);
}

/* Changes one of the lines, and may keep what it was too. */
bool
fuzz_mutate(struct buffer *input, struct random *random)
{
    if (!input->size) {
        return false;
    }
    const uint8_t *at = input->data + random_below(random, input->size);
    const uint8_t *start = memrchr(input->data, '\n', at - input->data);
    const uint8_t *end = memchr(at, '\n', input->data + input->size - at);
    start = start ? start + 1 : input->data;
    end = end ? end : input->data + input->size;

    struct buffer line = {0};
    struct buffer out = {0};
    buffer_put(&line, start, end - start);
    bool is_json = mutate_json(&line, random);
    buffer_put(&out, input->data, start - input->data);
    buffer_put(&out, line.data, line.size);
    if (random_one_in(random, 4)) {
        buffer_put_u8(&out, '\n');
        end = start;
    }
    buffer_put(&out, end, input->data + input->size - end);
    buffer_free(&line);
    buffer_free(input);
    *input = out;
    return is_json;
}
