/* The codec as a filter, for tests/system/test_codec.py.
 *
 *     transcode                   messages in, a line of JSON for each out
 *     transcode samples VERSION   every kind of message out
 *     transcode refusals VERSION  every error out
 */
#include <stdio.h>

#include "tests/codec/describe.h"
#include "tests/codec/samples.h"
#include "tests/codec/transcode.h"

/* Adds what was read, and how it is written in each version that has it. */
static struct error *
report_message(const struct of_message *message, json_t *report)
{
    json_t *written = json_object();
    json_object_set_new(report, "written", written);
    for (size_t i = 0; i < ARRAY_SIZE(all_versions); i++) {
        enum of_version version = all_versions[i];
        if (can_transcode(message, version)) {
            struct buffer out = {0};
            json_t *body;
            struct error *error = transcode(message, version, &out, &body);
            json_object_set_new(written, of_version_name(version),
                                describe_bytes(out.data, out.size));
            buffer_free(&out);
            RETURN_IF_ERROR(error);
            json_object_set_new(report, "body", body);
        }
    }
    return NULL;
}

static void
report_all(struct cursor stream)
{
    while (stream.left) {
        struct of_message message;
        json_t *report = json_object();
        struct error *error = open_next(&stream, &message);
        if (!error) {
            error = report_message(&message, report);
        }
        if (error) {
            json_decref(report);
            report =
                json_pack("{s[ii]ss}", "refusal", REFUSAL_TYPE(error->code),
                          REFUSAL_CODE(error->code), "reason", error->reason);
            error_free(error);
        }
        json_dumpf(report, stdout, 0);
        putchar('\n');
        json_decref(report);
    }
}

static void
read_input(struct buffer *bytes)
{
    uint8_t block[4096];
    for (size_t n; (n = fread(block, 1, sizeof block, stdin));) {
        buffer_put(bytes, block, n);
    }
}

static bool
put_messages(struct buffer *out, const char *what, const char *version_name)
{
    for (size_t i = 0; i < ARRAY_SIZE(all_versions); i++) {
        if (!strcmp(version_name, of_version_name(all_versions[i]))) {
            if (!strcmp(what, "samples")) {
                put_samples(out, all_versions[i]);
            } else if (!strcmp(what, "refusals")) {
                put_all_refusals(out, all_versions[i]);
            }
        }
    }
    return out->size;
}

int
main(int argc, char *argv[])
{
    struct buffer bytes = {0};
    if (argc == 1) {
        read_input(&bytes);
        report_all(cursor_over(bytes.data, bytes.size));
    } else if (argc == 3 && put_messages(&bytes, argv[1], argv[2])) {
        fwrite(bytes.data, 1, bytes.size, stdout);
    } else {
        fputs("usage: transcode [samples|refusals 1.0|1.2|1.3]\n", stderr);
        return EXIT_FAILURE;
    }
    buffer_free(&bytes);
    return EXIT_SUCCESS;
}
