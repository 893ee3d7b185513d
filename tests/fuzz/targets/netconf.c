/* A NETCONF client's stream, in both framings. However it is cut up, it must
 * come to the same messages, with little held beside the one in hand. */
#include "proxy/netconf/framing.h"
#include "tests/fuzz/support/fuzz.h"

#define MAX_HELD 16

/* Appends each message after its size. */
static void
read_stream(struct cursor stream, bool chunked, size_t step, struct buffer *out)
{
    struct framing framing = {.chunked = chunked};
    struct buffer message = {0};
    struct error *error = NULL;
    while (stream.left && !error) {
        size_t size = MIN(step, stream.left);
        buffer_put(&framing.input, cursor_take(&stream, size), size);
        bool found;
        while (!(error = framing_next(&framing, &message, &found)) && found) {
            buffer_put_u32(out, message.size);
            buffer_put(out, message.data, message.size);
        }
        REQUIRE(error || framing.input.size <= MAX_HELD, "input piles up");
    }
    fuzz_refused(error);
    buffer_free(&message);
    framing_free(&framing);
}

void
fuzz_one(struct cursor stream)
{
    for (int chunked = 0; chunked < 2; chunked++) {
        struct buffer whole = {0};
        struct buffer cut = {0};
        read_stream(stream, chunked, SIZE_MAX, &whole);
        read_stream(stream, chunked, 1 + stream.left % 5, &cut);
        REQUIRE(fuzz_same_bytes(&whole, &cut),
                "the messages depend on where a read ends");
        buffer_free(&whole);
        buffer_free(&cut);
    }
}

void
fuzz_make_seeds(void)
{
    struct buffer seed = {0};
    for (int chunked = 0; chunked < 2; chunked++) {
        framing_put(chunked, "<rpc><get/></rpc>", &seed);
        framing_put(chunked, "]]>\n#1\n", &seed);
        fuzz_seed(&seed);
    }
    buffer_free(&seed);
}
