#include "tests/unit/core/openflow/codec_support.h"

#include "tests/codec/describe.h"

void
put_hex(struct buffer *out, const char *hex)
{
    while (*hex) {
        char *end;
        if (*hex == ' ') {
            hex++;
        } else if (*hex == 'z') {
            size_t n = strtoul(hex + 1, &end, 10);
            REQUIRE(n <= OF_MAX_SIZE, "too many zeros at %s", hex);
            buffer_put_zeros(out, n);
            hex = end;
        } else {
            char pair[] = {hex[0], hex[1], '\0'};
            buffer_put_u8(out, strtoul(pair, &end, 16));
            REQUIRE(end == pair + 2, "bad hexadecimal at %s", hex);
            hex += 2;
        }
    }
}

struct buffer
hex_message(enum of_version version, uint8_t type, const char *body)
{
    struct buffer out = {0};
    buffer_put_u8(&out, version);
    buffer_put_u8(&out, type);
    buffer_put_u16(&out, 0);
    buffer_put_u32(&out, XID);
    put_hex(&out, body);
    store_be(out.data + 2, 2, out.size);
    return out;
}

void
expect_message(struct buffer *out, enum of_version version, uint8_t type,
               const char *body)
{
    struct buffer wanted = hex_message(version, type, body);
    json_t *actual_hex = describe_bytes(out->data, out->size);
    json_t *wanted_hex = describe_bytes(wanted.data, wanted.size);
    cr_expect_str_eq(json_string_value(actual_hex),
                     json_string_value(wanted_hex));
    json_decref(actual_hex);
    json_decref(wanted_hex);
    buffer_free(&wanted);
    buffer_free(out);
}

void
require_success(struct error *error)
{
    REQUIRE(!error, "%s", error->reason);
}

int
code_of(struct error *error)
{
    int code = error ? error->code : 0;
    error_free(error);
    return code;
}

struct of_message
open_only(const struct buffer *bytes)
{
    struct cursor stream = cursor_over(bytes->data, bytes->size);
    struct of_message message;
    require_success(open_next(&stream, &message));
    REQUIRE(!stream.left, "there is more than one message");
    return message;
}

struct rule *
parse_add(const char *text, struct of_flow_mod *mod)
{
    struct rule *rule;
    require_success(rule_parse(text, &rule));
    *mod = (struct of_flow_mod){.filter = {0, PORT_ANY, GROUP_ANY},
                                .buffer_id = OF_NO_BUFFER};
    rule_unpack(rule, &mod->flow.spec);
    return rule;
}

void
expect_rule_text(const struct rule_spec *spec, const char *text)
{
    struct buffer printed = {0};
    rule_print(spec, &printed);
    cr_expect_str_eq(buffer_string(&printed), text);
    buffer_free(&printed);
}
