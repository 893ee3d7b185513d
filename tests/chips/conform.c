#include "backends/conformance/conformance.h"
#include "tests/chips/jig.h"

static void
inject(struct conformance_wire *wire, struct conformance *conformance,
       uint32_t port, const uint8_t *frame, size_t size)
{
    jig_inject(CHIP_WIRE, port, frame, size);
    for (size_t i = 0; i < jig.outcome.n; i++) {
        const __typeof__(*jig.outcome.copies) *copy = &jig.outcome.copies[i];
        conformance_see(conformance, copy->port, copy->side == CHIP_HOST,
                        copy->frame, copy->size);
    }
}

static void
report(void *n_passed, const char *check, const char *table,
       enum conformance_verdict verdict, const char *detail)
{
    cr_expect_neq(verdict, CONFORMANCE_FAILED, "%s, in table %s: %s", check,
                  table ? table : "none", detail);
    *(unsigned *)n_passed += verdict == CONFORMANCE_PASSED;
}

void
jig_conform(const struct hv_driver *driver, const char *const *options)
{
    static const char *const odd_frames[] = {"odd-frames", NULL};
    bool has_fragments = true;
    for (const char *const *option = options; *option; option++) {
        has_fragments &= strcmp(*option, "assume_no_fragments=true") != 0;
    }

    unsigned n_passed = 0;
    struct conformance_setup setup = {
        .ports = jig.ports,
        .n_ports = JIG_PORTS,
        .options = options,
        .wire = &(struct conformance_wire){.inject = inject},
        .skipped = has_fragments ? NULL : odd_frames,
        .max_fill = 120,
        .seed = 1,
        .report = report,
        .aux = &n_passed,
    };
    cr_expect_eq(conformance_run(driver, &setup), 0);
    cr_expect_gt(n_passed, 5);
}
