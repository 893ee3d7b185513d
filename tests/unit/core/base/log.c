#include <criterion/criterion.h>

#include "core/base/log.h"
#include "core/base/unicode.h"

Test(unicode, replaces_what_is_invalid_or_unprintable)
{
    static const struct {
        const char *text, *valid, *printable;
    } cases[] = {
        {"a\xc3\xa9\xf0\x9f\x98\x80", NULL, NULL},
        {"\x1b\n\x7f", NULL, "\\x1b\\x0a\\x7f"},
        {"\xc2\x9b", NULL, "\\xc2\\x9b"},          /* The one-byte CSI. */
        {"\xe2\x80\xa8", NULL, "\\xe2\\x80\\xa8"}, /* A line separator. */
        {"\xc0\x9b", "\\xc0\\x9b", "\\xc0\\x9b"},  /* Overlong. */
        {"\xed\xa0\x80", "\\xed\\xa0\\x80", "\\xed\\xa0\\x80"}, /* Surrogate. */
        {"\xf4\x90\x80\x80", "\\xf4\\x90\\x80\\x80", "\\xf4\\x90\\x80\\x80"},
        {"\xe2\x82", "\\xe2\\x82", "\\xe2\\x82"}, /* Cut short. */
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const char *text = cases[i].text;
        struct buffer out = {0};
        unicode_put_valid(&out, text);
        cr_assert_str_eq(buffer_string(&out),
                         cases[i].valid ? cases[i].valid : text);
        out.size = 0;
        unicode_put_printable(&out, text);
        cr_assert_str_eq(buffer_string(&out),
                         cases[i].printable ? cases[i].printable : text);
        buffer_free(&out);
    }
}

static size_t n_lines;

static void
count_line(enum log_level level, const char *message)
{
    n_lines++;
}

Test(log, a_flood_of_one_line_is_cut_and_leaves_room_for_others)
{
    log_set_level(LOG_ERROR);
    log_observe(count_line);
    for (int i = 0; i < 20000; i++) {
        log_write(LOG_INFO, "backend %d is up", i);
    }
    cr_assert(n_lines >= 5000 && n_lines < 10000);

    n_lines = 0;
    log_write(LOG_INFO, "something else");
    cr_assert_eq(n_lines, 1);
}
