#include "tests/unit/translators/offload/scene.h"

#include "core/base/log.h"
#include "core/flow/text.h"

struct chip chip;
struct twins twins;
static uint32_t n_groups;

void
finish_changes(void)
{
    twins_commit(&twins);
    while (stepper_step()) {
    }
}

void
pass_seconds(int seconds)
{
    for (int i = 0; i < seconds; i++) {
        time_warp(MS_PER_SECOND);
        while (stepper_step()) {
        }
    }
}

void
scene_set_up(void)
{
    log_set_level(LOG_ERROR);
    chip_init(&chip, 1);
}

void
start_twins(void)
{
    twins_init(&twins, &chip.hardware, 4);
}

void
scene_tear_down(void)
{
    while (twins.rules.n) {
        twins_remove_rule(&twins, twins.rules.n - 1);
    }
    while (n_groups) {
        twins_remove_group(&twins, n_groups--);
    }
    finish_changes();
    twins_uninit(&twins);
    chip_uninit(&chip);
    timers_close();
}

struct tally *
add_timed_flow(bool has_idle_timeout, const char *text)
{
    struct rule *rule;
    struct rule_spec spec;
    struct error *error = rule_parse(text, &rule);
    REQUIRE(!error, "%s: %s", text, error->reason);
    rule_unpack(rule, &spec);
    struct tally *tally = twins_add_rule(&twins, &spec, has_idle_timeout);
    rule_free(rule);
    return tally;
}

struct tally *
add_flow(const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&text, format, arguments);
    va_end(arguments);
    struct tally *tally = add_timed_flow(false, buffer_string(&text));
    buffer_free(&text);
    return tally;
}

void
add_group_text(const char *text)
{
    struct group *group;
    struct error *error = group_parse(text, &group);
    REQUIRE(!error, "%s: %s", text, error->reason);
    twins_set_group(&twins, group);
    n_groups = MAX(n_groups, group->id);
    group_free(group);
}

static void
print_place(const struct offload_rule_report *report, void *text)
{
    buffer_printf(text, "%s%s%s%s", ((struct buffer *)text)->size ? " " : "",
                  report->table ? report->table : report->cause,
                  report->trap ? "/" : "", report->trap ? report->trap : "");
}

void
expect_places(const char *expected)
{
    struct buffer text = {0};
    offload_report_rules(twins.layer, SIZE_MAX, print_place, &text);
    cr_expect_str_eq(buffer_string(&text), expected);
    buffer_free(&text);
}

struct offload_report
current_report(void)
{
    struct offload_report result;
    offload_get_report(twins.layer, &result);
    return result;
}

bool
send_frames(uint32_t port, uint64_t destination, unsigned n)
{
    struct buffer frame = {0};
    store_be(buffer_extend(&frame, 6), 6, destination);
    buffer_put_zeros(&frame, 6);
    buffer_put_u16(&frame, 0x88b5);
    buffer_put_zeros(&frame, 46);
    bool forwarded = false;
    for (unsigned i = 0; i < n; i++) {
        sent_frames sent = {0};
        uint32_t counted;
        forwarded = chip.hardware.inject(&chip.hardware, port, frame.data,
                                         frame.size, &sent, &counted);
        if (!forwarded) {
            sent = twins_trap(&twins, port, &frame);
        }
        sent_frames_free(&sent);
    }
    buffer_free(&frame);
    return forwarded;
}

void
refresh_all(void)
{
    VECTOR_FOR_EACH (rule, &twins.rules) {
        datapath_refresh_rule(twins_open(&twins), rule->offloaded);
    }
    finish_changes();
}

void
add_four_rules(void)
{
    start_twins();
    for (int i = 1; i <= 4; i++) {
        add_flow("priority=%d,eth_dst=00:00:00:00:00:0%d,actions=output:2",
                 9 - i, i);
    }
    finish_changes();
}
