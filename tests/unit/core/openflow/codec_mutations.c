/* Damaged messages of every kind, under the sanitizers. */
#include "tests/codec/samples.h"
#include "tests/codec/transcode.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define ROUNDS 300

static void
damage(struct random *random, struct buffer *bytes)
{
    static const uint8_t edges[] = {0, 1, 4, 8, 16, 24, 0x7f, 0x80, 0xfe, 0xff};
    uint8_t *byte = &bytes->data[1 + random_below(random, bytes->size - 1)];
    size_t size = random_one_in(random, 2) ? 8 : 1 + random_below(random, 24);
    switch (random_below(random, 8)) {
    case 0:
        bytes->size -= MIN(size, bytes->size - OF_HEADER_SIZE);
        break;
    case 1: /* Repeats the end, which is often an action. */
        size = MIN(size, bytes->size);
        buffer_reserve(bytes, size + 1);
        buffer_put(bytes, bytes->data + bytes->size - size, size);
        break;
    case 2:
        *byte = random_next(random);
        break;
    case 3:
    case 4:
        *byte ^= BIT(random_below(random, 8));
        break;
    default:
        *byte = edges[random_below(random, sizeof edges)];
        break;
    }
    store_be(bytes->data + 2, 2, bytes->size);
}

static struct buffer
rewrite(struct cursor stream, enum of_version version)
{
    struct buffer out = {0};
    while (stream.left) {
        struct of_message message;
        json_t *body = NULL;
        struct error *error = open_next(&stream, &message);
        error = error ? error : transcode(&message, version, &out, &body);
        REQUIRE(!error, "refused its own %s: %s", of_type_name(message.type),
                error->reason);
        json_decref(body);
    }
    return out;
}

/* What is read must be writable, and then be read as the same again. */
static bool
is_accepted(const uint8_t *data, size_t size, enum of_version version,
            enum of_version other)
{
    struct of_message message;
    struct buffer once = {0};
    json_t *body = NULL;
    struct error *error = of_open(&message, version, data, size);
    error = error ? error : transcode(&message, version, &once, &body);
    if (error) {
        REQUIRE(error->code && *error->reason, "an error without a code");
        error_free(error);
        buffer_free(&once);
        return false;
    }
    json_decref(body);

    struct buffer twice = rewrite(cursor_over(once.data, once.size), version);
    REQUIRE(once.size == twice.size &&
                !memcmp(once.data, twice.data, once.size),
            "a %s (part %d) in %s changes when read again",
            of_type_name(message.type), message.part, of_version_name(version));
    if (can_transcode(&message, other)) {
        error_free(transcode(&message, other, &twice, &body));
        json_decref(body);
    }
    buffer_free(&once);
    buffer_free(&twice);
    return true;
}

static void
mutate_samples(enum of_version version)
{
    struct random random = {version};
    struct buffer samples = {0};
    struct buffer bytes = {0};
    put_samples(&samples, version);

    size_t n_tried = 0;
    size_t n_accepted = 0;
    for (struct cursor in = cursor_over(samples.data, samples.size); in.left;) {
        struct of_message sample;
        cr_assert_null(open_next(&in, &sample));
        cr_assert(is_accepted(sample.data, sample.size, version, version));
        for (int round = 0; round < ROUNDS; round++, n_tried++) {
            bytes.size = 0;
            buffer_put(&bytes, sample.data, sample.size);
            do {
                damage(&random, &bytes);
            } while (random_one_in(&random, 2));

            /* Of just the right size, so that a stray read shows. */
            uint8_t *copy = xmemdup(bytes.data, bytes.size);
            n_accepted +=
                is_accepted(copy, bytes.size, version, all_versions[round % 3]);
            free(copy);
        }
    }
    cr_assert_gt(n_accepted, n_tried / 5);
    cr_assert_lt(n_accepted, n_tried * 4 / 5);
    buffer_free(&bytes);
    buffer_free(&samples);
}

Test(codec_mutations, version_10)
{
    mutate_samples(OF_10);
}

Test(codec_mutations, version_12)
{
    mutate_samples(OF_12);
}

Test(codec_mutations, version_13)
{
    mutate_samples(OF_13);
}
