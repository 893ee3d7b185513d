#include <iconv.h>

#include "config/document.h"
#include "core/base/buffer.h"
#include "tests/unit/config/load.h"

static struct buffer
encode(const char *text, const char *encoding)
{
    struct buffer out = {0};
    buffer_reserve(&out, 4 * strlen(text) + 4);
    iconv_t converter = iconv_open(encoding, "UTF-8");
    char *in = (char *)text;
    size_t in_left = strlen(text);
    char *next = (char *)out.data;
    size_t room = out.capacity;
    cr_assert_eq(iconv(converter, &in, &in_left, &next, &room), 0);
    iconv_close(converter);
    out.size = out.capacity - room;
    return out;
}

Test(document, reads_every_encoding_and_line_end_alike)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE",
                                            "UTF-32LE", "UTF-32BE"};
    static const char *const ends[] = {"\n", "\r\n", "\r"};
    for (size_t i = 0; i < ARRAY_SIZE(encodings) * ARRAY_SIZE(ends) * 4; i++) {
        const char *mark = i & 1 ? "\uFEFF" : "";
        bool broken = i & 2;
        const char *end = ends[i / 4 % ARRAY_SIZE(ends)];
        char *text = xasprintf("%s// é%s/* a%s b */ {\"state_dir\":%s%s"
                               "\"/é€\U0001F600//x/*\",}%s",
                               mark, end, end, end, broken ? ":" : "", end);
        struct buffer bytes = encode(text, encodings[i / 4 / ARRAY_SIZE(ends)]);
        struct config *config;
        struct error *error =
            config_parse("f", bytes.data, bytes.size, &config);
        if (broken) {
            expect_reason(error, "f:4: ", "near ");
        } else {
            cr_assert_null(error, "%zu: %s", i, error->reason);
            cr_assert_str_eq(config->state_dir, "/é€\U0001F600//x/*");
            config_free(config);
        }
        buffer_free(&bytes);
        free(text);
    }
}

Test(document, allows_comments_and_trailing_commas)
{
    struct config *config = must_load(
        "// caf\xe9 \x95\x5c\n{ /* \xff'*/ 'listen': ['ptcp:1' , // ]\n"
        "/**/ ] , 'state_dir': '/a\\',]', } // end");
    cr_assert_eq(config->listen.n, 1);
    cr_assert_str_eq(config->state_dir, "/a\",]");
    config_free(config);
}

Test(document, names_the_line_and_the_cause)
{
    must_fail("", ":1: ", "no content");
    must_fail("// nothing", ":1: ", "no content");
    must_fail("{\n/* open\n\n", ":2: ", "never closed");
    must_fail("{\n'state_dir': 'a\n'}", ":2: ", "not closed");
    must_fail("{\n'state_dir': 'a\\", ":2: ", "not closed");
    must_fail("{'listen': [],\n\n'listen': []}", ":3: ", "duplicate");
    must_fail("{'listen':\n[,]}", ":2: ", "unexpected");
    must_fail("{'listen':\n['ptcp:1',,]}", ":2: ", "unexpected");
    must_fail("{,}", ":1: ", "expected");
    must_fail("{}\n{}", ":2: ", "end of file");
    must_fail("{\n'state_dir': 'caf\xe9'}", ":2: ", "UTF-8");
    must_fail("{\n'state_dir': 'a\\u0000'}", ":2: ", "\\u0000");
    must_fail("{\n“listen”: []}", ":2: ", "typographic");
    must_fail("{\n# why\n}", ":2: ", "//");
    must_fail("{'a':\n0x1}", ":2: ", "quotes");
    must_fail("{'a':\n18446744073709551616}", ":2: ", "too big");
    must_fail("[]", "top level", "must be an object");
}

Test(document, refuses_what_is_past_its_limits)
{
    struct buffer text = {0};
    memset(buffer_extend(&text, 100000), '[', 100000);
    must_fail(buffer_string(&text), ":1: ", "nested");

    text.size = 1;
    for (size_t i = 0; i < DOCUMENT_MAX_VALUES; i++) {
        buffer_put(&text, "1,", 2);
    }
    must_fail(buffer_string(&text), ":1: ", "values");
    buffer_free(&text);

    struct config *config;
    expect_reason(config_load("/dev/zero", &config), "/dev/zero: ", "64 MB");
    expect_reason(config_load("/", &config), "/: ", "directory");
    expect_reason(config_load("absent", &config), "absent: ", "No such file");
}

Test(document, keeps_errors_printable)
{
    must_fail("{'a\\u001b[2J\\n': 1}", "a?[2J?", "unknown key");

    struct buffer text = {0};
    buffer_printf(&text, "{\"slices\": {\"s\": {\"versions\": \"%0*d\"}}}",
                  100000, 0);
    struct config *config;
    struct error *error = config_parse("f", text.data, text.size, &config);
    cr_assert_lt(strlen(error->reason), 1100);
    expect_reason(error, "f: slices.s.versions: ", "is not one of");
    buffer_free(&text);
}
