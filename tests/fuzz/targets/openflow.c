/* One OpenFlow message of any version, from either end, or from the circuit or
 * MPLS extension. What is accepted must be writable, and then read the same. */
#include "core/openflow/circuit_messages.h"
#include "core/openflow/meter_messages.h"
#include "core/openflow/mpls_messages.h"
#include "core/openflow/recheck.h"
#include "core/openflow/session_messages.h"
#include "tests/codec/samples.h"
#include "tests/codec/transcode.h"
#include "tests/fuzz/support/fuzz.h"
#include "tests/fuzz/support/samples.h"

static struct error *
copy(const struct of_message *message, enum of_version version,
     struct buffer *out)
{
    json_t *body;
    RETURN_IF_ERROR(transcode(message, version, out, &body));
    json_decref(body);
    return NULL;
}

static void
require_stable(const struct buffer *once)
{
    struct buffer twice = {0};
    for (struct cursor in = cursor_over(once->data, once->size); in.left;) {
        struct of_message message;
        REQUIRE_SUCCESS(open_next(&in, &message));
        REQUIRE_SUCCESS(copy(&message, message.head.version, &twice));
    }
    REQUIRE(fuzz_same_bytes(once, &twice), "it changes when read again");
    buffer_free(&twice);
}

/* A store that holds what a controller has written must open. */
static struct error *
read_flow_mod(const struct of_message *message)
{
    struct of_flow_mod mod;
    action_vector scratch = {0};
    struct error *error = of_get_flow_mod(message, &mod, &scratch);
    REQUIRE(error || mod.command >= OF_FLOW_DELETE ||
                of_recheck_rule(&mod.flow.spec),
            "a rule would be impossible in the store");
    VECTOR_FREE(&scratch);
    return error;
}

static void
require_storable(const struct of_message *message)
{
    if (message->type == OF_FLOW_MOD) {
        REQUIRE_SUCCESS(read_flow_mod(message));
    } else if (message->type == OF_GROUP_MOD) {
        enum of_group_command command;
        struct group *group;
        REQUIRE_SUCCESS(of_get_group_mod(message, &command, &group));
        REQUIRE(command == OF_GROUP_DELETE || of_recheck_group(group),
                "a group would be impossible in the store");
        group_free(group);
    } else if (message->type == OF_METER_MOD) {
        enum of_meter_command command;
        struct meter meter;
        REQUIRE_SUCCESS(of_get_meter_mod(message, &command, &meter));
        REQUIRE(command == OF_METER_DELETE || of_recheck_meter(&meter),
                "a meter would be impossible in the store");
    }
}

static struct error *
read_standard(const struct of_message *message)
{
    struct buffer out = {0};
    struct error *error = copy(message, message->head.version, &out);
    if (!error) {
        require_stable(&out);
        require_storable(message);
    }
    for (size_t i = 0; i < ARRAY_SIZE(all_versions) && !error; i++) {
        if (all_versions[i] != message->head.version &&
            can_transcode(message, all_versions[i])) {
            fuzz_refused(copy(message, all_versions[i], &out));
        }
    }
    buffer_free(&out);
    return error;
}

static struct error *
read_vport(const struct of_message *message, action_vector *scratch)
{
    struct of_vport_mod mod;
    RETURN_IF_ERROR(of_get_vport_mod(message, &mod, scratch));
    if (!mod.deletes) {
        struct buffer out = {0};
        action_vector actions = {0};
        struct of_vport again;
        of_put_vport(&out, &mod.vport);
        REQUIRE_SUCCESS(
            of_get_vport(cursor_over(out.data, out.size), &again, &actions));
        REQUIRE(again.number == mod.vport.number &&
                    again.parent == mod.vport.parent &&
                    actions_equal(again.actions, mod.vport.actions),
                "a virtual port changes when read again");
        VECTOR_FREE(&actions);
        buffer_free(&out);
    }
    return NULL;
}

static struct error *
read_mpls(struct of_message *message, action_vector *scratch)
{
    enum of_mpls_request request;
    RETURN_IF_ERROR(of_open_mpls(message, &request));
    while (request == OF_MPLS_PORT_STATS && message->body.left) {
        of_next_mpls_port(message);
    }
    switch (request) {
    case OF_MPLS_FLOW_MOD:
        return read_flow_mod(message);
    case OF_MPLS_FLOW_STATS:
        return of_get_flow_request(message, &(struct of_flow_request){0});
    case OF_MPLS_VPORT_MOD:
        return read_vport(message, scratch);
    default:
        return NULL;
    }
}

static struct error *
read_extension(struct of_message *message)
{
    struct error *error = NULL;
    enum of_mpls_request mpls;
    enum of_circuit_request circuit = of_circuit_request_of(message);
    if (of_is_mpls(message, &mpls)) {
        action_vector scratch = {0};
        error = read_mpls(message, &scratch);
        VECTOR_FREE(&scratch);
    } else if (circuit == OF_CFLOW_MOD) {
        struct of_cflow_mod mod;
        error = of_get_cflow_mod(message, &mod);
        VECTOR_FREE(&mod.connects);
    } else if (circuit == OF_EQUALIZATION_REQUEST) {
        error = of_get_equalization(message, &(struct course){0});
    }
    return error;
}

/* Whatever is refused, the peer can be told. */
static void
require_answerable(const struct of_message *message, struct error *error)
{
    struct buffer out = {0};
    REQUIRE(error->code, "a refusal has no code: %s", error->reason);
    of_put_error(&out, message->head, error->code, message->data,
                 message->size);
    REQUIRE(load_be(out.data + 2, 2) == out.size, "an error is misframed");
    buffer_free(&out);
    fuzz_refused(error);
}

void
fuzz_one(struct cursor input)
{
    if (input.left < OF_HEADER_SIZE || input.left > OF_MAX_SIZE) {
        return;
    }
    uint8_t *bytes = xmemdup(input.data, input.left);
    store_be(bytes + 2, 2, input.left);
    input.data = bytes;

    struct of_message message;
    struct error *error = open_next(&input, &message);
    if (!error) {
        error = read_standard(&message);
    } else if (message.type == OF_N_TYPES) {
        require_answerable(&message, error);
        error = read_extension(&message);
    }
    if (error) {
        require_answerable(&message, error);
    }
    free(bytes);
}

void
fuzz_make_seeds(void)
{
    struct random random = {1};
    struct buffer all = {0};
    for (size_t i = 0; i < ARRAY_SIZE(all_versions); i++) {
        put_samples(&all, all_versions[i]);
        for (int n = 0; n < 100; n++) {
            sample_request(&random, all_versions[i], &all);
        }
    }

    struct buffer seed = {0};
    for (size_t at = 0, size; at < all.size; at += size) {
        size = load_be(all.data + at + 2, 2);
        buffer_put(&seed, all.data + at, size);
        fuzz_seed(&seed);
    }
    buffer_free(&seed);
    buffer_free(&all);
}
