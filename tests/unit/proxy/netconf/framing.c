#include "proxy/netconf/framing.h"

#include <criterion/criterion.h>

#include "tests/unit/support/random.h"

#define N_MESSAGES 5

/* Made of what looks like framing, but never the end mark of NETCONF 1.0. */
static char *
invent_message(struct random *random)
{
    static const char *const parts[] = {"]]>x", "]]>]]x", "]",
                                        "\n#",  "\n##\n", "7\n"};
    struct buffer text = {0};
    for (size_t n = random_below(random, 12); n; n--) {
        buffer_printf(&text, "%s",
                      parts[random_below(random, ARRAY_SIZE(parts))]);
    }
    buffer_put_u8(&text, '.');
    return buffer_steal_string(&text);
}

static void
put_in_chunks(const char *text, struct random *random, struct buffer *stream)
{
    while (*text) {
        int size = 1 + (int)random_below(random, strlen(text));
        buffer_printf(stream, "\n#%d\n%.*s", size, size, text);
        text += size;
    }
    buffer_printf(stream, "\n##\n");
}

Test(framing, finds_the_same_messages_however_the_stream_is_cut)
{
    struct random random = {1};
    for (unsigned round = 0; round < 2000; round++) {
        struct framing framing = {.chunked = round % 2};
        struct buffer stream = {0};
        char *sent[N_MESSAGES];
        for (size_t i = 0; i < N_MESSAGES; i++) {
            sent[i] = invent_message(&random);
            if (framing.chunked) {
                put_in_chunks(sent[i], &random, &stream);
            } else {
                framing_put(false, sent[i], &stream);
            }
        }

        struct buffer message = {0};
        size_t n_found = 0;
        for (size_t done = 0; done < stream.size;) {
            size_t size = 1 + random_below(&random, 1 + round % 64);
            size = MIN(size, stream.size - done);
            buffer_put(&framing.input, stream.data + done, size);
            done += size;
            for (bool found = true; found; n_found += found) {
                cr_assert_null(framing_next(&framing, &message, &found));
                cr_assert(!found ||
                          (n_found < N_MESSAGES &&
                           !strcmp(buffer_string(&message), sent[n_found])));
            }
        }
        cr_assert_eq(n_found, N_MESSAGES);
        for (size_t i = 0; i < N_MESSAGES; i++) {
            free(sent[i]);
        }
        buffer_free(&message);
        buffer_free(&stream);
        framing_free(&framing);
    }
}

Test(framing, refuses_bad_chunks)
{
    static const struct {
        const char *stream;
        int code;
    } cases[] = {
        {"<rpc/>", FRAMING_BROKEN},
        {"\n##\n", FRAMING_BROKEN},
        {"\n#\n", FRAMING_BROKEN},
        {"\n#0\n", FRAMING_BROKEN},
        {"\n#01\nx", FRAMING_BROKEN},
        {"\n#-1\n", FRAMING_BROKEN},
        {"\n#1\nxy\n##\n", FRAMING_BROKEN},
        {"\n#12345678901", FRAMING_BROKEN},
        {"\n#4294967296\n", FRAMING_TOO_BIG},
        {"\n#1\nx\n#4194304\n", FRAMING_TOO_BIG},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct framing framing = {.chunked = true};
        buffer_printf(&framing.input, "%s", cases[i].stream);
        bool found;
        struct error *error =
            framing_next(&framing, &(struct buffer){0}, &found);
        cr_assert(error && error->code == cases[i].code, "case %zu", i);
        error_free(error);
        framing_free(&framing);
    }
}
