/* tests/system/test_docsis.py has requests that Scapy made. */
#include "backends/docsis/dhcp.h"

#include <criterion/criterion.h>

#include "core/base/buffer.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define MODEM "\xa4\xa2\x4a\x01\x02\x03"
#define OTHER "\x02\x11\x22\x33\x44\x55"

#define DISCOVER "\x35\x01\x01"
#define DOCSIS "\x3c\012docsis3.0:"
#define VIA(ADDRESS) "\x52\x0e\x01\x04\x80\x00\x00\x07\x02\x06" ADDRESS
#define END "\xff"

enum {
    IP = 14,
    UDP = IP + 20,
    MESSAGE = UDP + 8,
};

struct bytes {
    const char *data;
    size_t size;
};

#define BYTES(LITERAL) ((struct bytes){LITERAL, sizeof(LITERAL) - 1})

struct sample {
    struct bytes options, file, server;
    bool direct;
    const char *sender;
};

static void
put_padded(struct buffer *frame, struct bytes bytes, size_t size)
{
    buffer_put(frame, bytes.data, bytes.size);
    buffer_put_zeros(frame, size - bytes.size);
}

static struct buffer
make_frame(struct sample sample)
{
    struct buffer frame = {0};
    put_padded(&frame, BYTES("\xff\xff\xff\xff\xff\xff"), 6);
    buffer_put(&frame, sample.sender ? sample.sender : OTHER, 6);
    put_padded(&frame, BYTES("\x08\x00\x45\0\0\0\0\0\0\0\x40\x11"), 22);
    put_padded(&frame, BYTES("\x00\x44\x00\x43"), 8);
    put_padded(&frame, BYTES("\x01\x01\x06"), 24);
    buffer_put_u32(&frame, sample.direct ? 0 : 0x0a010001);
    put_padded(&frame, BYTES(MODEM), 16);
    put_padded(&frame, sample.server, 64);
    put_padded(&frame, sample.file, 128);
    buffer_put_u32(&frame, 0x63825363);
    buffer_put(&frame, sample.options.data, sample.options.size);
    store_be(frame.data + IP + 2, 2, frame.size - IP);
    store_be(frame.data + UDP + 4, 2, frame.size - UDP);
    return frame;
}

enum verdict {
    BAD,
    HOST,
    IS_MODEM,
};

/* From a copy of the exact size, so that ASan sees any read beyond it. */
static enum verdict
judge_frame(const uint8_t *frame, size_t size)
{
    uint8_t *copy = xmemdup(frame, size);
    struct dhcp_request request;
    struct error *error = dhcp_parse(copy, size, &request);
    enum verdict verdict = error ? BAD : request.from_modem ? IS_MODEM : HOST;
    error_free(error);
    free(copy);
    return verdict;
}

static enum verdict
judge(struct sample sample)
{
    struct buffer frame = make_frame(sample);
    enum verdict verdict = judge_frame(frame.data, frame.size);
    buffer_free(&frame);
    return verdict;
}

#define EXPECT(VERDICT, OPTIONS, ...)                                          \
    cr_assert_eq(                                                              \
        judge((struct sample){.options = BYTES(OPTIONS), __VA_ARGS__}),        \
        VERDICT)

Test(dhcp, reads_the_client_and_the_type)
{
    for (uint8_t type = 1; type <= 8; type++) {
        struct buffer frame =
            make_frame((struct sample){.options = BYTES(DISCOVER DOCSIS END)});
        frame.data[MESSAGE + 242] = type;
        struct dhcp_request request;
        cr_assert_null(dhcp_parse(frame.data, frame.size, &request));
        cr_assert_arr_eq(request.client, MODEM, ETH_ADDRESS_SIZE);
        cr_assert(request.relayed);
        cr_assert_eq(request.joining, type == 1 || type == 3);
        buffer_free(&frame);
    }
}

Test(dhcp, the_relay_is_believed_before_the_client)
{
    EXPECT(IS_MODEM, DISCOVER VIA(MODEM) END);
    EXPECT(HOST, DISCOVER DOCSIS VIA(OTHER) END);
    EXPECT(HOST, DISCOVER DOCSIS VIA(MODEM) VIA(OTHER) END);
    EXPECT(HOST, DISCOVER DOCSIS "\x52\x02\x09\x10" VIA(OTHER) END);
    EXPECT(HOST, DISCOVER DOCSIS VIA(OTHER) END VIA(MODEM));
    EXPECT(HOST, DISCOVER "\x34\x01\x01" VIA(OTHER) END,
           .file = BYTES(VIA(MODEM) END));
}

Test(dhcp, without_a_relay_option_the_class_decides)
{
    EXPECT(IS_MODEM, DISCOVER DOCSIS END);
    EXPECT(IS_MODEM, DISCOVER DOCSIS "\x52\x05\x02\x03xyz" END);
    EXPECT(HOST, DISCOVER END);
    EXPECT(HOST, DISCOVER "\x3c\x07pktc1.0" END);
    EXPECT(HOST, DISCOVER "\x3c\x07xdocsis" END);
    EXPECT(IS_MODEM, DISCOVER DOCSIS "\x3d\x07\x01" MODEM END);
    EXPECT(HOST, DISCOVER DOCSIS "\x3d\x07\x01" OTHER END);
    EXPECT(IS_MODEM, DISCOVER DOCSIS "\x3d\x0f\xff\0\0\0\1\0\3\0\1" MODEM END);
}

Test(dhcp, a_direct_request_must_come_from_its_client)
{
    EXPECT(IS_MODEM, DISCOVER DOCSIS END, .direct = true, .sender = MODEM);
    EXPECT(HOST, DISCOVER DOCSIS VIA(MODEM) END, .direct = true);
}

Test(dhcp, options_go_on_in_the_file_and_then_the_server_field)
{
    struct bytes cs = BYTES("\x3c\002cs" END);
    struct bytes is = BYTES("\0\0\x3c\002is" DISCOVER END);
    EXPECT(IS_MODEM, "\x3c\002do\x34\x01\x03" END, .file = cs, .server = is);
    EXPECT(HOST, "\x3c\002do\x34\x01\x03" END, .file = is, .server = cs);
    EXPECT(HOST, "\x3c\002do\x34\x01\x02" END, .file = cs, .server = is);
    EXPECT(HOST, DISCOVER END, .file = BYTES(DOCSIS END));
    EXPECT(HOST, DISCOVER "\x34\x01\x01" END, .file = BYTES("\x34\x01\x03" END),
           .server = BYTES(DOCSIS END));
}

Test(dhcp, refuses_what_is_malformed)
{
    EXPECT(BAD, DOCSIS END);
    EXPECT(BAD, DISCOVER DISCOVER DOCSIS END);
    EXPECT(BAD, DISCOVER DOCSIS "\x0c\x09xyz");
    EXPECT(BAD, DISCOVER DOCSIS "\x52\x03\x02\x06x" END);
    EXPECT(BAD, DISCOVER DOCSIS "\x34\x01\x04" END);
    EXPECT(BAD, DISCOVER "\x34\x01\x02" END, .server = BYTES("\x3c\x40"));

    static const struct {
        size_t offset;
        uint8_t value;
    } faults[] = {
        {IP - 2, 0x81},     {IP, 0x65},       {IP, 0x44},
        {IP + 6, 0x20},     {IP + 7, 1},      {IP + 9, 6},
        {UDP + 3, 68},      {UDP + 4, 9},     {MESSAGE, 2},
        {MESSAGE + 1, 6},   {MESSAGE + 2, 8}, {MESSAGE + 28, 1},
        {MESSAGE + 236, 0},
    };
    for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
        struct buffer frame =
            make_frame((struct sample){.options = BYTES(DISCOVER DOCSIS END)});
        frame.data[faults[i].offset] = faults[i].value;
        cr_assert_eq(judge_frame(frame.data, frame.size), BAD, "fault %zu", i);
        buffer_free(&frame);
    }
}

Test(dhcp, survives_cuts_and_mutations)
{
    struct buffer frame = make_frame((struct sample){
        .options = BYTES(DISCOVER "\x34\x01\x03" VIA(MODEM) END),
        .file = BYTES(DOCSIS END),
    });
    for (size_t size = 1; size < frame.size; size++) {
        REQUIRE(judge_frame(frame.data, size) == BAD, "cut at %zu", size);
    }

    struct random random = {1};
    size_t n_verdicts[IS_MODEM + 1] = {0};
    for (int i = 0; i < 50000; i++) {
        uint8_t *mutant = xmemdup(frame.data, frame.size);
        for (uint32_t n = 1 + random_below(&random, 8); n; n--) {
            mutant[random_below(&random, frame.size)] = random_next(&random);
        }
        n_verdicts[judge_frame(mutant, frame.size)]++;
        free(mutant);
    }
    cr_assert(n_verdicts[BAD] && n_verdicts[HOST] && n_verdicts[IS_MODEM]);
    buffer_free(&frame);
}
