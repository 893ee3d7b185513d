/* Each fault that a reader refuses, beside its nearest valid neighbours. */
#include "tests/unit/core/openflow/codec_support.h"

#define ACCEPTED 0

struct example {
    enum of_version version;
    const char *hex;
    int refusal;
};

static void
expect_outcome(struct buffer *bytes, const struct example *example)
{
    struct of_message message;
    struct buffer out = {0};
    json_t *body = NULL;
    struct error *error =
        of_open(&message, example->version, bytes->data, bytes->size);
    error = error ? error : transcode(&message, example->version, &out, &body);
    cr_expect_eq(error ? error->code : ACCEPTED, example->refusal,
                 "%s in %s: %s", example->hex,
                 of_version_name(example->version),
                 error ? error->reason : "accepted");
    cr_expect_eq(message.head.xid, XID);
    error_free(error);
    json_decref(body);
    buffer_free(&out);
    buffer_free(bytes);
}

/* Each of these makes a whole message around the example. */
typedef struct buffer wrapper(const struct example *);

static void
expect_outcomes(wrapper *wrap, const struct example *examples)
{
    for (; examples->hex; examples++) {
        struct buffer bytes = wrap(examples);
        store_be(bytes.data + 2, 2, bytes.size);
        expect_outcome(&bytes, examples);
    }
}

#define EXPECT(WRAP, ...)                                                      \
    expect_outcomes(WRAP, (const struct example[]){__VA_ARGS__, {0}})

/* The example is the type and then the body. */
static struct buffer
as_message(const struct example *example)
{
    char type[] = {example->hex[0], example->hex[1], '\0'};
    return hex_message(example->version, strtoul(type, NULL, 16),
                       example->hex + 2);
}

/* An add to table 3, up to its match. */
#define ADD "z16 03 00 z6 ffffffff ffffffff ffffffff z4 "
#define MATCH_ALL "0001 0004 z4 "
#define MATCH_ALL_10 "003fffff z36 "
#define FRAME "020000000002 020000000001 88b5"

static struct buffer
as_fields(const struct example *example)
{
    struct buffer out = hex_message(example->version, 14, ADD);
    size_t start = out.size;
    put_hex(&out, "0001 0000");
    put_hex(&out, example->hex);
    store_be(out.data + start + 2, 2, out.size - start);
    buffer_put_zeros(&out, -out.size % 8);
    return out;
}

static struct buffer
as_instructions(const struct example *example)
{
    struct buffer out = hex_message(example->version, 14, ADD MATCH_ALL);
    put_hex(&out, example->hex);
    return out;
}

static struct buffer
as_actions(const struct example *example)
{
    bool old = example->version == OF_10;
    struct buffer out = hex_message(example->version, 14,
                                    old ? MATCH_ALL_10 "z16 ffffffff ffff 0000"
                                        : ADD MATCH_ALL "0004 0000 z4");
    size_t start = out.size - 8;
    put_hex(&out, example->hex);
    if (!old) {
        store_be(out.data + start + 2, 2, out.size - start);
    }
    return out;
}

/* clang-format off */

Test(codec_refusals, headers)
{
    EXPECT(as_message,
        {OF_10, "16", E_REQUEST_BAD_TYPE},
        {OF_12, "1a", E_REQUEST_BAD_TYPE},
        {OF_13, "1a", ACCEPTED},
        {OF_13, "1e", E_REQUEST_BAD_TYPE},
        {OF_13, "05 00", E_REQUEST_BAD_LEN},
        {OF_13, "09 000000", E_REQUEST_BAD_LEN},
        {OF_10, "0e z63", E_REQUEST_BAD_LEN},
        {OF_13, "0e " ADD, E_REQUEST_BAD_LEN},
        {OF_13, "0e " ADD MATCH_ALL "z4", E_REQUEST_BAD_LEN},
        {OF_10, "06 z24 z47", E_REQUEST_BAD_LEN},
        {OF_13, "01", ACCEPTED},
        {OF_10, "04 0000", E_REQUEST_BAD_LEN},
        {OF_10, "04 00001234", E_REQUEST_BAD_EXPERIMENTER},
        {OF_13, "04 00002320", E_REQUEST_BAD_LEN},
        {OF_13, "04 00002320 0000000c z4", E_REQUEST_BAD_EXP_TYPE},
        {OF_13, "04 00002320 0000000a", E_REQUEST_BAD_LEN},
        {OF_10, "10 0006 0000", E_REQUEST_BAD_MULTIPART},
        {OF_12, "12 000d z6", E_REQUEST_BAD_MULTIPART},
        {OF_13, "12 000d z6", ACCEPTED},
        {OF_13, "12 000e z6", E_REQUEST_BAD_MULTIPART},
        {OF_13, "12 0000 z2", E_REQUEST_BAD_LEN},
        {OF_13, "12 0000 z6 z8", E_REQUEST_BAD_LEN},
        {OF_13, "13 0004 z6 z104", E_REQUEST_BAD_LEN},
        {OF_13, "12 ffff z6 00001234 z4", E_REQUEST_BAD_EXPERIMENTER},
        {OF_10, "10 ffff z2 00002320 z8", E_REQUEST_BAD_EXP_TYPE});
}

Test(codec_refusals, matches)
{
    EXPECT(as_message,
        {OF_13, "0e " ADD "0000 0004 z4", E_MATCH_BAD_TYPE},
        {OF_13, "0e " ADD "0001 0003 z4", E_MATCH_BAD_LEN},
        {OF_13, "0e " ADD "0001 0009 z4", E_MATCH_BAD_LEN},
        {OF_13, "12 0001 z6 z32 " MATCH_ALL "z8", E_REQUEST_BAD_LEN});
    EXPECT(as_fields,
        {OF_13, "8000", E_MATCH_BAD_LEN},
        {OF_13, "80000a02 08", E_MATCH_BAD_LEN},
        {OF_13, "80000a01 08", E_MATCH_BAD_LEN},
        {OF_13, "80000a03 080000", E_MATCH_BAD_LEN},
        {OF_13, "80000706 z6", E_MATCH_BAD_LEN},
        {OF_13, "80007e01 00", E_MATCH_BAD_FIELD},
        {OF_13, "00010004 z4", E_MATCH_BAD_FIELD},
        {OF_13, "ffff0008 00002320 z4", E_MATCH_BAD_FIELD},
        {OF_12, "80004c08 z8", E_MATCH_BAD_FIELD},
        {OF_13, "80004c08 z8", ACCEPTED},
        {OF_13, "80000a02 0800 80000a02 0800", E_MATCH_DUP_FIELD},
        {OF_13, "8000070c z12 80000606 z6", E_MATCH_DUP_FIELD},
        {OF_13, "80000b04 0800 ff00", E_MATCH_BAD_MASK},
        {OF_13, "80000b04 0800 ffff", ACCEPTED},
        {OF_13, "80000d04 1001 1000", E_MATCH_BAD_WILDCARDS},
        {OF_13, "80000d04 1000 1000", ACCEPTED},
        {OF_13, "80000d04 1001 ffff", ACCEPTED},
        {OF_13, "80000c02 2000", E_MATCH_BAD_VALUE},
        {OF_13, "80000c02 1001 80000e01 08", E_MATCH_BAD_VALUE},
        {OF_13, "80000a02 0800 80001001 40", E_MATCH_BAD_VALUE},
        {OF_13, "80000a02 8847 80004404 00100000", E_MATCH_BAD_VALUE},
        {OF_13, "80000004 00000000", E_MATCH_BAD_VALUE},
        {OF_13, "80000004 fffffffb", E_MATCH_BAD_VALUE},
        {OF_13, "80000004 fffffffd", ACCEPTED},
        {OF_13, "80000004 fffffffe", ACCEPTED},
        {OF_13, "80000204 00000001", E_MATCH_BAD_PREREQ},
        {OF_13, "80001604 z4", E_MATCH_BAD_PREREQ},
        {OF_13, "80000a02 86dd 80001604 z4", E_MATCH_BAD_PREREQ},
        {OF_13, "80000c02 0000 80000e01 01", E_MATCH_BAD_PREREQ},
        {OF_13, "80001a02 0050 80001401 11 80000a02 0800", E_MATCH_BAD_PREREQ},
        {OF_13, "80001a02 0050 80001401 06 80000a02 0800", ACCEPTED});
}

Test(codec_refusals, actions)
{
    EXPECT(as_actions,
        {OF_13, "0000 0000 z4", E_ACTION_BAD_LEN},
        {OF_13, "0000 000c z12", E_ACTION_BAD_LEN},
        {OF_13, "0000 0018 z12", E_ACTION_BAD_LEN},
        {OF_13, "0000 0008 00000001", E_ACTION_BAD_LEN},
        {OF_13, "0012 0010 z12", E_ACTION_BAD_LEN},
        {OF_13, "0001 0008 z4", E_ACTION_BAD_TYPE},
        {OF_12, "001b 0008 z4", E_ACTION_BAD_TYPE},
        {OF_13, "001b 0008 z4", ACCEPTED},
        {OF_13, "ffff 0008 00002320", E_ACTION_BAD_EXPERIMENTER},
        {OF_13, "0000 0010 00000000 z8", E_ACTION_BAD_OUT_PORT},
        {OF_13, "0000 0010 ffffff00 z8", ACCEPTED},
        {OF_13, "0000 0010 ffffff01 z8", E_ACTION_BAD_OUT_PORT},
        {OF_13, "0000 0010 fffffff9 z8", E_ACTION_BAD_OUT_PORT},
        {OF_13, "0000 0010 ffffffff z8", E_ACTION_BAD_OUT_PORT},
        {OF_13, "0016 0008 fffffffc", E_ACTION_BAD_OUT_GROUP},
        {OF_13, "0011 0008 0800 z2", E_ACTION_BAD_ARGUMENT},
        {OF_13, "0013 0008 8100 z2", E_ACTION_BAD_ARGUMENT},
        {OF_13, "001a 0008 88a8 z2", E_ACTION_BAD_ARGUMENT},
        {OF_13, "0019 0010 80000004 00000001 z4", E_ACTION_BAD_SET_TYPE},
        {OF_13, "0019 0010 00010004 z8", E_ACTION_BAD_SET_TYPE},
        {OF_12, "0019 0010 80004c08 z8", E_ACTION_BAD_SET_TYPE},
        {OF_13, "0019 0008 80001604", E_ACTION_BAD_SET_LEN},
        {OF_13, "0019 0010 80001602 z8", E_ACTION_BAD_SET_LEN},
        {OF_13, "0019 0018 80001604 z16", E_ACTION_BAD_SET_LEN},
        {OF_13, "0019 0010 80001708 z8", E_ACTION_BAD_SET_ARGUMENT},
        {OF_13, "0019 0010 80000e01 08 z7", E_ACTION_BAD_SET_ARGUMENT},
        {OF_13, "0019 0010 80000c02 0005 z6", E_ACTION_BAD_SET_ARGUMENT},
        {OF_12, "0019 0010 80000c02 0005 z6", ACCEPTED},
        {OF_10, "000c 0008 z4", E_ACTION_BAD_TYPE},
        {OF_10, "ffff 0008 00002320", E_ACTION_BAD_EXPERIMENTER},
        {OF_10, "0004 0008 z4", E_ACTION_BAD_LEN},
        {OF_10, "0000 0008 0000 z2", E_ACTION_BAD_OUT_PORT},
        {OF_10, "0000 0008 ff01 z2", E_ACTION_BAD_OUT_PORT},
        {OF_10, "0000 0008 fff9 z2", E_ACTION_BAD_OUT_PORT},
        {OF_10, "0000 0008 ffff z2", E_ACTION_BAD_OUT_PORT},
        {OF_10, "000b 0010 fffb z10", E_ACTION_BAD_OUT_PORT},
        {OF_10, "000b 0010 fff8 z10", ACCEPTED},
        {OF_10, "0001 0008 1000 z2", E_ACTION_BAD_ARGUMENT},
        {OF_10, "0001 0008 0fff z2", ACCEPTED},
        {OF_10, "0002 0008 08 z3", E_ACTION_BAD_ARGUMENT},
        {OF_10, "0008 0008 01 z3", E_ACTION_BAD_ARGUMENT},
        {OF_10, "0008 0008 fc z3", ACCEPTED});
}

Test(codec_refusals, instructions)
{
    EXPECT(as_instructions,
        {OF_13, "0004 0000 z4", E_INSTRUCTION_BAD_LEN},
        {OF_13, "0004 000c z12", E_INSTRUCTION_BAD_LEN},
        {OF_13, "0004 0010 z4", E_INSTRUCTION_BAD_LEN},
        {OF_13, "0002 0008 z4", E_INSTRUCTION_BAD_LEN},
        {OF_13, "0005 0010 z12", E_INSTRUCTION_BAD_LEN},
        {OF_13, "0000 0008 z4", E_INSTRUCTION_UNKNOWN},
        {OF_13, "0007 0008 z4", E_INSTRUCTION_UNKNOWN},
        {OF_12, "0006 0008 00000001", E_INSTRUCTION_UNKNOWN},
        {OF_13, "ffff 0008 00002320", E_INSTRUCTION_BAD_EXPERIMENTER},
        {OF_13, "0004 0008 z4 0004 0008 z4", E_INSTRUCTION_UNSUPPORTED},
        {OF_13, "0001 0008 00 z3", E_INSTRUCTION_BAD_TABLE_ID},
        {OF_13, "0001 0008 03 z3", E_INSTRUCTION_BAD_TABLE_ID},
        {OF_13, "0001 0008 ff z3", E_INSTRUCTION_BAD_TABLE_ID},
        {OF_13, "0001 0008 04 z3 0005 0008 z4", ACCEPTED},
        {OF_13, "0006 0008 00000000", E_METER_INVALID},
        {OF_13, "0006 0008 ffff0001", E_METER_INVALID},
        {OF_13, "0003 0010 z4 0001 0008 z4", E_ACTION_BAD_TYPE});
}

Test(codec_refusals, flow_mods)
{
    EXPECT(as_message,
        {OF_13, "0e z16 00 05 z22 " MATCH_ALL, E_FLOW_BAD_COMMAND},
        {OF_13, "0e z16 ff 00 z22 " MATCH_ALL, E_FLOW_BAD_TABLE_ID},
        {OF_13, "0e z16 ff 01 z22 " MATCH_ALL, E_FLOW_BAD_TABLE_ID},
        {OF_13, "0e z16 ff 03 z22 " MATCH_ALL "ffff 0003 z4", ACCEPTED},
        {OF_13, "0e z36 0020 z2 " MATCH_ALL, E_FLOW_BAD_FLAGS},
        {OF_13, "0e z36 001f z2 " MATCH_ALL, ACCEPTED},
        {OF_12, "0e z36 0008 z2 " MATCH_ALL, E_FLOW_BAD_FLAGS},
        {OF_10, "0e " MATCH_ALL_10 "z8 0100 z14", E_FLOW_BAD_COMMAND},
        {OF_10, "0e " MATCH_ALL_10 "z22 0008", E_FLOW_BAD_FLAGS},
        {OF_10, "0e " MATCH_ALL_10 "z22 0004", E_FLOW_TABLE_FULL},
        {OF_10, "0e " MATCH_ALL_10 "z10 0001 z10 0004", E_FLOW_BAD_TIMEOUT},
        {OF_10, "0e " MATCH_ALL_10 "z8 0003 z14 0000 0008 z4", ACCEPTED});
}

Test(codec_refusals, packets)
{
    EXPECT(as_message,
        {OF_13, "0d ffffffff fffffffb z8 " FRAME, E_REQUEST_BAD_PORT},
        {OF_13, "0d ffffffff ffffffff z8 " FRAME, ACCEPTED},
        {OF_13, "0d ffffffff 00000001 0004 z6 " FRAME, E_REQUEST_BAD_LEN},
        {OF_13, "0d ffffffff 00000001 0010 z6 " FRAME, E_REQUEST_BAD_LEN},
        {OF_13, "0d ffffffff 00000001 z8 z13", E_REQUEST_BAD_PACKET},
        {OF_13, "0d 00000005 00000001 z8", ACCEPTED},
        {OF_10, "0d ffffffff 0001 0008 0000 0008 fff9 z2 " FRAME, ACCEPTED},
        {OF_10, "0d ffffffff 0001 0008 0000 0008 z4 " FRAME,
         E_ACTION_BAD_OUT_PORT},
        {OF_13, "0a z16 0001 0008 80000004 z2", E_MATCH_BAD_LEN},
        {OF_13, "0a z16 0001 000c 80000004 00000001 z4", E_REQUEST_BAD_LEN});
}

#define BUCKET(WEIGHT, PORT, GROUP) "0010 " WEIGHT PORT GROUP "z4 "
#define ANY " ffffffff "
#define ONE " 00000001 "
#define PLAIN BUCKET("0000", ANY, ANY)

Test(codec_refusals, groups)
{
    EXPECT(as_message,
        {OF_13, "0f 0003 0000" ONE, E_GROUP_BAD_COMMAND},
        {OF_13, "0f 0000 0400" ONE, E_GROUP_BAD_TYPE},
        {OF_13, "0f 0002 0400 fffffffc", ACCEPTED},
        {OF_13, "0f 0002 0000" ONE PLAIN, E_GROUP_INVALID},
        {OF_13, "0f 0000 0000 ffffff01", E_GROUP_INVALID},
        {OF_13, "0f 0001 0000 fffffffc", E_GROUP_UNKNOWN},
        {OF_13, "0f 0000 0000" ONE "0008 z6", E_GROUP_BAD_BUCKET},
        {OF_13, "0f 0000 0000" ONE "0018 z14", E_GROUP_BAD_BUCKET},
        {OF_13, "0f 0000 0200" ONE, E_GROUP_INVALID},
        {OF_13, "0f 0000 0200" ONE PLAIN, ACCEPTED},
        {OF_13, "0f 0000 0200" ONE PLAIN PLAIN, E_GROUP_INVALID},
        {OF_13, "0f 0000 0000" ONE BUCKET("0001", ANY, ANY), E_GROUP_INVALID},
        {OF_13, "0f 0000 0100" ONE BUCKET("0001", ONE, ONE), ACCEPTED},
        {OF_13, "0f 0000 0000" ONE BUCKET("0000", ONE, ANY),
         E_GROUP_WATCH_UNSUPPORTED},
        {OF_13, "0f 0000 0300" ONE PLAIN, E_GROUP_INVALID},
        {OF_13, "0f 0000 0300" ONE BUCKET("0000", "fffffffb", ANY),
         E_GROUP_BAD_WATCH},
        {OF_13, "0f 0000 0300" ONE BUCKET("0000", ANY, "fffffffc"),
         E_GROUP_BAD_WATCH},
        {OF_13, "0f 0000 0000" ONE PLAIN "0020 z2" ANY ANY
                "z4 0000 0010 fffffff9 z8", E_ACTION_BAD_OUT_PORT});
}

#define BAND "0001 0010 00000064 z8 "
#define BANDS_4 BAND BAND BAND BAND
#define BANDS_16 BANDS_4 BANDS_4 BANDS_4 BANDS_4

Test(codec_refusals, meters)
{
    EXPECT(as_message,
        {OF_13, "1d 0003 0001" ONE, E_METER_BAD_COMMAND},
        {OF_13, "1d 0000 0001 z4 " BAND, E_METER_INVALID},
        {OF_13, "1d 0000 0001" ANY BAND, E_METER_INVALID},
        {OF_13, "1d 0000 0001 fffffffe" BAND, ACCEPTED},
        {OF_13, "1d 0002 ffff" ANY, ACCEPTED},
        {OF_13, "1d 0000 0000" ONE BAND, E_METER_BAD_FLAGS},
        {OF_13, "1d 0000 0003" ONE BAND, E_METER_BAD_FLAGS},
        {OF_13, "1d 0000 0011" ONE BAND, E_METER_BAD_FLAGS},
        {OF_13, "1d 0000 0001" ONE "0003 0010 z12", E_METER_BAD_BAND},
        {OF_13, "1d 0000 0001" ONE "0001 0010 z12", E_METER_BAD_RATE},
        {OF_13, "1d 0000 0001" ONE "0001 0008 z4", E_REQUEST_BAD_LEN},
        {OF_13, "1d 0000 0001" ONE "0001 0018 z20", E_REQUEST_BAD_LEN},
        {OF_13, "1d 0000 0001" ONE BANDS_16, ACCEPTED},
        {OF_13, "1d 0000 0001" ONE BANDS_16 BAND, E_METER_OUT_OF_BANDS});
}

Test(codec_refusals, settings)
{
    EXPECT(as_message,
        {OF_13, "09 0003 z2", E_CONFIG_BAD_FLAGS},
        {OF_13, "09 0004 z2", E_CONFIG_BAD_FLAGS},
        {OF_12, "09 0004 z2", ACCEPTED},
        {OF_13, "08 0004 z2", ACCEPTED},
        {OF_12, "11 z4 00000003", E_TABLE_BAD_CONFIG},
        {OF_13, "11 z4 00000003", ACCEPTED},
        {OF_13, "11 z4 00000004", E_TABLE_BAD_CONFIG},
        {OF_13, "10" ANY "z28", E_PORT_BAD_PORT},
        {OF_13, "10" ONE "z12 00000010 00000010 z8", E_PORT_BAD_CONFIG},
        {OF_13, "10" ONE "z12" ONE ANY "z8", ACCEPTED},
        {OF_10, "0f 0001 z6 00000010 00000010 z8", ACCEPTED},
        {OF_13, "16 fffffffb z4", E_QUEUE_BAD_PORT},
        {OF_13, "16 ffffffff z4", ACCEPTED},
        {OF_10, "14 ffff z2", E_QUEUE_BAD_PORT},
        {OF_13, "12 0005 z6 fffffffc z4", E_QUEUE_BAD_PORT},
        {OF_10, "10 0005 z2 fffc z6", ACCEPTED},
        {OF_13, "18 00000004 z12", E_ROLE_BAD_ROLE},
        {OF_10, "04 00002320 0000000a 00000003", E_ROLE_BAD_ROLE},
        {OF_13, "12 000c z6 0038 z62", E_FEATURES_BAD_LEN},
        {OF_13, "12 000c z6 0048 z62 0000 0003 z4", E_FEATURES_BAD_LEN},
        {OF_13, "12 000c z6 0048 z62 0000 0008 0001 0000", E_FEATURES_BAD_LEN},
        {OF_13, "12 000c z6 0048 z62 0008 0006 z4", E_FEATURES_BAD_LEN},
        {OF_13, "12 000c z6 0040 ff z61", E_FEATURES_BAD_TABLE},
        {OF_13, "12 000c z6 0048 z62 0063 0008 z4", ACCEPTED});
}

Test(codec_refusals, replies)
{
    EXPECT(as_message,
        {OF_13, "0c 03 z71", E_REQUEST_BAD_TYPE},
        {OF_13, "13 0001 z6 z56", E_REQUEST_BAD_LEN},
        {OF_13, "13 0001 z6 0040 z54", E_REQUEST_BAD_LEN},
        {OF_10, "11 0001 z2 0050 z86", E_REQUEST_BAD_LEN},
        {OF_13, "13 0006 z6 0030 z46", E_REQUEST_BAD_LEN},
        {OF_13, "13 0007 z6 0004 z6", E_REQUEST_BAD_LEN},
        {OF_13, "13 0009 z6 z4 0020 z34", E_REQUEST_BAD_LEN},
        {OF_13, "13 000a z6 0010 z6", E_REQUEST_BAD_LEN},
        {OF_13, "17 z8 z8 0008 z6", E_REQUEST_BAD_LEN},
        {OF_13, "17 z8 z8 0018 z6 0001 0008 z4", E_REQUEST_BAD_LEN});
}

/* clang-format on */

Test(codec_refusals, version_and_framing)
{
    struct of_message message;
    struct buffer bytes = hex_message(OF_10, 5, "");
    cr_expect_eq(code_of(of_open(&message, OF_13, bytes.data, bytes.size)),
                 E_REQUEST_BAD_VERSION);
    cr_expect(message.head.version == OF_13 && message.head.xid == XID &&
              message.data == bytes.data && message.size == bytes.size);
    cr_expect_eq(code_of(of_open(&message, OF_10, bytes.data, 7)),
                 E_REQUEST_BAD_LEN);

    bytes.data[1] = 1;
    cr_expect_null(of_open(&message, OF_13, bytes.data, bytes.size));
    cr_expect_eq(message.type, OF_ERROR);
    buffer_free(&bytes);
}
