/* The bytes here are laid out from the addendum's declarations. */
#include <ctype.h>

#include "core/openflow/circuit_messages.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

static const struct of_head head = {OF_10, 7};

/* Two cross-connects: 1001 to 1 at 193.1 THz, and 2 to 1 at 196.65. */
static const char cflow_mod[] = "01ff0058 00000007 0000 001e 00000000"
                                "000f 0002 00000000"
                                "03e9 000000000000 0000400000000006"
                                "0002 000000000000 0000000000000404"
                                "0001 000000000000 0000400000000006"
                                "0001 000000000000 0000000000000404";

static struct buffer
unhex(const char *text)
{
    struct buffer bytes = {0};
    for (; *text; text += isspace(*text) ? 1 : 2) {
        if (!isspace(*text)) {
            buffer_put_u8(&bytes,
                          strtoul((char[3]){text[0], text[1]}, NULL, 16));
        }
    }
    return bytes;
}

static void
expect_bytes(struct buffer *out, const char *text)
{
    struct buffer expected = unhex(text);
    cr_assert_eq(out->size, expected.size);
    cr_assert_arr_eq(out->data, expected.data, expected.size);
    buffer_free(&expected);
    buffer_free(out);
}

static struct of_message
message_of(const uint8_t *data, size_t size)
{
    return (struct of_message){
        .head = head, .type = OF_N_TYPES, .data = data, .size = size};
}

Test(circuit, reads_all_inputs_and_then_all_outputs)
{
    struct buffer bytes = unhex(cflow_mod);
    struct of_message message = message_of(bytes.data, bytes.size);
    struct of_cflow_mod mod;
    cr_assert_eq(of_circuit_request_of(&message), OF_CFLOW_MOD);
    cr_assert_null(of_get_cflow_mod(&message, &mod));
    const struct of_cross_connect *connects = mod.connects.items;
    cr_assert(mod.hard_timeout == 30 && mod.connects.n == 2);
    cr_assert(connects[0].in_port == 1001 && connects[0].out_port == 1);
    cr_assert_eq(spectrum_next(connects[0].in_wavelengths, 0), 193100);
    cr_assert_eq(spectrum_next(connects[1].out_wavelengths, 0), 196650);
    VECTOR_FREE(&mod.connects);
    buffer_free(&bytes);
}

Test(circuit, refuses_or_reads_whole_whatever_is_damaged)
{
    struct random random = {1};
    struct buffer bytes = unhex(cflow_mod);
    for (int trial = 0; trial < 5000; trial++) {
        size_t size =
            trial % 2 ? bytes.size : 1 + random_below(&random, bytes.size);
        uint8_t *data = xmemdup(bytes.data, size);
        data[random_below(&random, size)] = random_next(&random);
        struct of_message message = message_of(data, size);
        struct of_cflow_mod mod;
        struct error *error = of_get_cflow_mod(&message, &mod);
        REQUIRE(error ? !mod.connects.n
                      : size == 24 || size == 24 + 32 * mod.connects.n,
                "trial %d", trial);
        error_free(error);
        VECTOR_FREE(&mod.connects);
        free(data);
    }
    buffer_free(&bytes);
}

Test(circuit, writes_a_port)
{
    struct of_circuit_port port = {
        .port.port = {.number = 1, .name = "OL-1", .state = PORT_LINK_DOWN},
        .peer_port = 2,
        .peer_dpid = 0xa2,
    };
    spectrum_add(&port.port.supported, 196700);
    spectrum_add(&port.port.supported, 191400);
    spectrum_add(&port.port.used, 191400);
    struct buffer out = {0};
    of_put_cport_status(&out, head, &port, CPORT_BANDWIDTH_CHANGED);
    expect_bytes(&out, "01fe0068 00000007 ff00000000000000"
                       "0001 000000000000 4f4c2d31000000000000000000000000"
                       "00000052 00000001 00100000 00000000 00000000 00000000"
                       "00000000 4000 0002 00000000000000a2 0002 000000000000"
                       "8000000000000426 8000000000000006");
}

Test(circuit, writes_the_vendor_replies)
{
    struct buffer out = {0};
    of_put_equalization(&out, head, (struct course){1001, 1, 193900},
                        EQUALIZATION_FAILED);
    expect_bytes(&out, "0104001c 00000007 41445641 00000003"
                       "03e9 0001 0002f56c 01 000000");

    struct of_constraints reply;
    struct reach reach[] = {{.port = 2}, {.port = 1001}};
    of_constraints_start(&reply, &out, head, 0xa1);
    of_constraints_add(&reply, 1, &(reach_vector){reach, 2, 2});
    of_constraints_add(&reply, 3, &(reach_vector){0});
    of_constraints_finish(&reply);
    expect_bytes(&out, "01040028 00000007 41445641 00000001 00000000000000a1"
                       "00000001 00000000 0001 0002 0002 03e9");
}
