/* Usage: bench_load VERSION LISTEN DIAL SWITCHES FIRST-DPID TAILS KEEPS-RULES
 *
 * The operands are numbers; see 'struct load_options'. Each line of standard
 * input is one of 'commands', and gets one line of JSON when it is done. */
#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "tools/benchmarks/load/responder.h"
#include "tools/benchmarks/load/stream.h"

#define MAX_OPERANDS 7
#define PATIENCE_SECONDS 120

struct load_options load_options;
static struct emulator *emulators;
static int64_t started; /* The command in hand. */

int64_t
load_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

void
load_fail(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    fputs("bench_load: ", stderr);
    vfprintf(stderr, format, args);
    fputc('\n', stderr);
    va_end(args);
    _Exit(EXIT_FAILURE);
}

void
load_require(struct error *error)
{
    if (error) {
        load_fail("%s", error->reason);
    }
}

static void
turn(void)
{
    if (load_now() - started > PATIENCE_SECONDS * NS_PER_SECOND) {
        load_fail("something is still unanswered after %d s", PATIENCE_SECONDS);
    }
    peers_turn();
}

static void
await_replies(void)
{
    while (responder_totals.n_awaited) {
        turn();
    }
}

static void
do_connect(const uint64_t *operands)
{
    for (size_t i = 0; i < load_options.n_switches; i++) {
        peer_dial(&emulators[i].peer, load_options.dial_port);
    }
    while (responder_totals.n_ready < operands[0]) {
        turn();
    }
}

static void
do_disconnect(const uint64_t *operands)
{
    for (size_t i = 0; i < load_options.n_switches; i++) {
        peer_close(&emulators[i].peer);
        if (operands[0]) {
            table_clear(&emulators[i].table);
        }
    }
}

static void
do_dismiss(const uint64_t *operands)
{
    responders_dismiss();
}

static void
do_stream(const uint64_t *operands)
{
    if (operands[0] >= load_options.n_switches) {
        load_fail("there is no switch %" PRIu64, operands[0]);
    }
    streams_add(&emulators[operands[0]],
                (struct stream_shape){operands[1], operands[2], operands[3],
                                      operands[4]});
}

static void
do_slow(const uint64_t *operands)
{
    load_options.rule_ns = (int64_t)operands[0];
}

static void
do_plan(const uint64_t *operands)
{
    streams_plan(operands[0], operands[1], operands[2], operands[3]);
}

static void
do_run(const uint64_t *operands)
{
    responders_add(operands[0], operands[1], (struct flow_timeouts){0});
    while (streams_send()) {
        turn();
    }
    responders_stop();
    streams_stop();
}

static void
do_settle(const uint64_t *operands)
{
    while (streams_send()) {
        turn();
    }
    responders_fence();
    await_replies();
}

static void
do_add(const uint64_t *operands)
{
    responders_add(operands[0], operands[0],
                   (struct flow_timeouts){operands[1], operands[2]});
    await_replies();
}

static void
do_confirm(const uint64_t *operands)
{
    for (uint64_t i = 0; i < operands[0]; i++) {
        int64_t sent = load_now();
        responders_add_one(i);
        await_replies();
        VECTOR_PUSH(&stream_totals.round_trips, load_now() - sent);
    }
}

static void
do_delete(const uint64_t *operands)
{
    responders_delete();
    await_replies();
}

static void
do_dump(const uint64_t *operands)
{
    responders_ask(OF_PART_FLOWS);
    await_replies();
}

static void
do_count(const uint64_t *operands)
{
    responders_ask(OF_PART_AGGREGATE);
    await_replies();
}

static void
do_expire(const uint64_t *operands)
{
    while (responder_totals.n_removed < operands[0]) {
        for (size_t i = 0; i < load_options.n_switches; i++) {
            table_expire(&emulators[i].table);
        }
        turn();
    }
}

static const struct command {
    const char *name;
    const char *operands; /* Those left out are 0. */
    void (*run)(const uint64_t *operands);
} commands[] = {
    {"connect", "CONTROLLERS-TO-AWAIT", do_connect},
    {"disconnect", "LOSES-RULES", do_disconnect},
    {"dismiss", "", do_dismiss},
    {"stream", "SWITCH FLOWS FIRST-VLAN VLANS PREFIXES", do_stream},
    {"slow", "NS-FOR-EACH-RULE", do_slow},
    {"plan", "STREAM COUNT WINDOW IN-BACKGROUND", do_plan},
    {"run", "BACKGROUND-RULES DISTINCT-RULES", do_run},
    {"settle", "", do_settle},
    {"add", "RULES IDLE-TIMEOUT HARD-TIMEOUT", do_add},
    {"confirm", "RULES-ONE-BY-ONE", do_confirm},
    {"delete", "", do_delete},
    {"dump", "", do_dump},
    {"count", "", do_count},
    {"expire", "REMOVALS-TO-AWAIT", do_expire},
};

static int
compare_durations(const void *a, const void *b)
{
    int64_t x = *(const int64_t *)a;
    int64_t y = *(const int64_t *)b;
    return (x > y) - (x < y);
}

static void
print_figure(const char *name, uint64_t value)
{
    printf(", \"%s\": %" PRIu64, name, value);
}

/* Prints what has happened since the last report. */
static void
report(void)
{
    printf("{\"ns\": %" PRId64, load_now() - started);
    uint64_t n_entries = 0;
    uint64_t n_flow_mods = 0;
    for (size_t i = 0; i < load_options.n_switches; i++) {
        n_entries += table_count(&emulators[i].table);
        n_flow_mods += emulators[i].n_flow_mods;
        emulators[i].n_flow_mods = 0;
    }
    print_figure("entries", n_entries);
    print_figure("flow_mods", n_flow_mods);
    print_figure("answers", stream_totals.n_answers);
    print_figure("background", stream_totals.n_background);
    print_figure("added", responder_totals.n_added);
    print_figure("removed", responder_totals.n_removed);
    print_figure("listed", responder_totals.n_listed);
    print_figure("packets", responder_totals.n_packets);

    duration_vector *trips = &stream_totals.round_trips;
    if (trips->n) {
        qsort(trips->items, trips->n, sizeof *trips->items, compare_durations);
        print_figure("median_ns", trips->items[trips->n / 2]);
        print_figure("p99_ns", trips->items[trips->n * 99 / 100]);
    }
    puts("}");
    fflush(stdout);

    VECTOR_FREE(trips);
    stream_totals = (struct stream_totals){0};
    responder_totals = (struct responder_totals){
        .n_ready = responder_totals.n_ready,
        .n_awaited = responder_totals.n_awaited,
    };
}

static uint64_t
parse_number(const char *word)
{
    char *end;
    uint64_t number = strtoull(word, &end, 10);
    if (end == word || *end) {
        load_fail("'%s' is not a number", word);
    }
    return number;
}

static void
run_line(char *line)
{
    const char *name = strtok(line, " \n");
    uint64_t operands[MAX_OPERANDS] = {0};
    const char *word;
    for (size_t i = 0; i < MAX_OPERANDS && (word = strtok(NULL, " \n")); i++) {
        operands[i] = parse_number(word);
    }
    for (size_t i = 0; name && i < ARRAY_SIZE(commands); i++) {
        if (!strcmp(name, commands[i].name)) {
            started = load_now();
            commands[i].run(operands);
            report();
            return;
        }
    }
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        fprintf(stderr, "%s %s\n", commands[i].name, commands[i].operands);
    }
    load_fail("those are the commands");
}

int
main(int argc, char **argv)
{
    if (argc != MAX_OPERANDS + 1) {
        load_fail("this program is run by tools/bench");
    }
    load_options = (struct load_options){
        .version = parse_number(argv[1]) == OF_10 ? OF_10 : OF_13,
        .listen_port = parse_number(argv[2]),
        .dial_port = parse_number(argv[3]),
        .n_switches = parse_number(argv[4]),
        .first_dpid = parse_number(argv[5]),
        .n_tails = parse_number(argv[6]),
        .keeps_rules = parse_number(argv[7]),
    };
    peers_init();
    peers_listen(load_options.listen_port, responders_accept);
    emulators = xcalloc(load_options.n_switches, sizeof *emulators);
    for (size_t i = 0; i < load_options.n_switches; i++) {
        emulator_init(&emulators[i], load_options.first_dpid + i);
    }

    /* Unbuffered, so that no command hides from poll(). */
    setvbuf(stdin, NULL, _IONBF, 0);
    char line[256];
    for (peers_await_command(); fgets(line, sizeof line, stdin);
         peers_await_command()) {
        run_line(line);
    }
    return EXIT_SUCCESS;
}
