/* A file that an operator writes: the configuration, one that FlowVisor saved,
 * or an XML FIB. It is read and checked, and nothing is opened. */
#include "config/amendments.h"
#include "config/fib.h"
#include "config/flowvisor.h"
#include "config/succession.h"
#include "proxy/plan.h"
#include "tests/fuzz/support/files.h"
#include "tests/fuzz/support/json_mutation.h"

static const char small_fib[] =
    "<MPLS_FIB><ILM_Table><ILM><mpls_label>100</mpls_label><NHLFE><pop/>"
    "<out_port>1</out_port></NHLFE></ILM></ILM_Table></MPLS_FIB>";

/* A reload of the same file must disturb nothing. */
static void
require_no_difference(const struct config *config)
{
    char *text = json_dumps(config->document, 0);
    struct config *again;
    REQUIRE_SUCCESS(config_parse("file", text, strlen(text), &again));
    json_t *report = config_compare(config, again);
    REQUIRE(!json_array_size(report), "it differs from itself: %s",
            json_dumps(report, 0));
    json_decref(report);
    config_free(again);
    free(text);
}

/* What is stored of a change while running must bring that change back. */
static void
require_amendable(json_t *document)
{
    json_t *file = json_pack("{s{s{}}s[]}", "slices", "red", "listen");
    json_t *amendments = amendments_between(file, document);
    json_t *amended = amendments_apply(file, amendments);
    json_t *rest = amendments_between(amended, document);
    REQUIRE(amendments_are_valid(amendments) && !json_array_size(rest),
            "amendments lose %s", json_dumps(rest, 0));
    json_decref(rest);
    json_decref(amended);
    json_decref(amendments);
    json_decref(file);
}

static void
read_config(struct cursor text)
{
    struct config *config;
    only_file_write(cursor_over(small_fib, strlen(small_fib)));
    if (!fuzz_refused_printably(
            config_parse("file", text.data, text.left, &config))) {
        fuzz_refused(plans_check(config));
        require_no_difference(config);
        require_amendable(config->document);
        config_free(config);
    }
}

static void
import_flowvisor(struct cursor text)
{
    struct buffer out = {0};
    if (!fuzz_refused_printably(
            flowvisor_import(only_file_write(text), &out))) {
        struct config *config;
        REQUIRE_SUCCESS(config_parse("file", out.data, out.size, &config));
        config_free(config);
    }
    buffer_free(&out);
}

static void
read_xml(struct cursor text)
{
    struct fib *fib;
    struct fib *again;
    if (!fuzz_refused(fib_parse("file", text.data, text.left, 1, &fib))) {
        REQUIRE_SUCCESS(fib_parse("other", text.data, text.left, 1, &again));
        REQUIRE(fib_equal(fib, again), "a FIB differs from itself");
        VECTOR_FOR_EACH (a, &fib->entries) {
            for (const struct fib_entry *b = fib->entries.items; b < a; b++) {
                REQUIRE(a->priority != b->priority ||
                            !match_overlaps(&a->match, &b->match),
                        "lines %ld and %ld tie", a->line, b->line);
            }
        }
        fib_free(again);
        fib_free(fib);
    }
}

void
fuzz_one(struct cursor text)
{
    if (text.left && *text.data == '<') {
        read_xml(text);
    } else if (memmem(text.data, text.left, "Slice", strlen("Slice"))) {
        import_flowvisor(text);
    } else {
        read_config(text);
    }
}

bool
fuzz_mutate(struct buffer *input, struct random *random)
{
    return mutate_json(input, random);
}
