/* snmp-probe FILE STEP...
 *
 * Takes the steps in turn with the OLT of FILE's last backend, and prints what
 * comes of each. A step is one argument:
 *
 *     get OID...    walk OID    set OID=INTEGER|OID=TEXT...    traps COUNT
 *     abandon OID   A walk, in which the client is closed at the first value.
 */
#include <inttypes.h>
#include <stdio.h>
#include <uv.h>

#include "backends/snmp/snmp.h"
#include "config/config.h"
#include "core/base/timer.h"

#define MAX_WORDS 100

static struct snmp_client *client;
static char **steps;
static long n_awaited;

static void take_step(void);

static void
print_oid(const struct snmp_oid *name)
{
    char *text = snmp_oid_text(name);
    printf("%s", text);
    free(text);
}

static void
print_value(void *context, const struct snmp_value *value)
{
    static const char *const types[] = {"absent",    "integer",   "gauge",
                                        "counter32", "counter64", "octets",
                                        "object"};
    print_oid(value->name);
    printf(" %s ", types[value->type]);
    if (value->type == SNMP_INTEGER) {
        printf("%" PRId64, value->integer);
    } else if (value->type == SNMP_OBJECT) {
        print_oid(value->object);
    } else if (value->type == SNMP_OCTETS) {
        for (size_t i = 0; i < value->n_octets; i++) {
            printf("%02x", value->octets[i]);
        }
    } else {
        printf("%" PRIu64, value->count);
    }
    printf("\n");
}

static void
abandon(void *context, const struct snmp_value *value)
{
    print_value(context, value);
    snmp_client_close(client);
}

static void
on_done(void *context, const struct error *error)
{
    printf("%s%s\n", error ? "error: " : "done", error ? error->reason : "");
    take_step();
}

static void
on_trap(void *context, const struct snmp_oid *trap,
        const struct snmp_value *values, size_t n)
{
    printf("trap ");
    print_oid(trap);
    printf("\n");
    for (size_t i = 0; i < n; i++) {
        print_value(NULL, &values[i]);
    }
    if (!--n_awaited) {
        take_step();
    }
}

static void
parse_word(char *word, struct snmp_oid *name, struct snmp_value *value)
{
    name->n = 0;
    do {
        name->ids[name->n++] = strtoul(word, &word, 10);
    } while (*word && *word++ == '.');

    char *end;
    *value = (struct snmp_value){.name = name,
                                 .integer = strtol(word, &end, 10),
                                 .octets = (uint8_t *)word,
                                 .n_octets = strlen(word)};
    value->type = *end ? SNMP_OCTETS : SNMP_INTEGER;
}

static void
take_step(void)
{
    static struct snmp_oid names[MAX_WORDS];
    struct snmp_value values[MAX_WORDS];
    char *rest = *steps++;
    if (!rest) {
        snmp_client_close(client);
        return;
    }
    const char *verb = strsep(&rest, " ");
    size_t n = 0;
    for (; rest && n < MAX_WORDS; n++) {
        parse_word(strsep(&rest, " "), &names[n], &values[n]);
    }

    if (!strcmp(verb, "get")) {
        snmp_client_get(client, names, n, print_value, on_done, NULL);
    } else if (!strcmp(verb, "set")) {
        snmp_client_set(client, values, n, on_done, NULL);
    } else if (!strcmp(verb, "traps")) {
        n_awaited += names[0].ids[0];
    } else {
        snmp_client_walk(client, names,
                         strcmp(verb, "walk") ? abandon : print_value, on_done,
                         NULL);
    }
}

static struct error *
probe(const char *path, struct config **config)
{
    RETURN_IF_ERROR(config_load(path, config));
    const struct backend_config *backend =
        (*config)->backends.items[(*config)->backends.n - 1];
    RETURN_IF_ERROR(snmp_client_open("probe", &backend->olt->snmp, &client));
    struct error *error = snmp_client_listen(client, on_trap, NULL);
    if (error) {
        snmp_client_close(client);
    } else {
        take_step();
    }
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    timers_close();
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    return error;
}

int
main(int argc, char **argv)
{
    assert(argc > 1);
    setlinebuf(stdout);
    steps = argv + 2;
    struct config *config;
    struct error *error = probe(argv[1], &config);
    config_free(config);
    if (!error) {
        return EXIT_SUCCESS;
    }
    printf("error: %s\n", error->reason);
    error_free(error);
    return EXIT_FAILURE;
}
