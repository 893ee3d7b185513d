/* halvisor-driver-check: the conformance check as a program. */
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>

#include "backends/agent/loader.h"
#include "backends/conformance/sockets.h"
#include "backends/netfpga/netfpga.h"
#include "backends/nxp/nxp.h"
#include "core/base/unicode.h"
#include "core/flow/port.h"

#define EXIT_USAGE 2

static const char usage[] =
    "Usage: halvisor-driver-check [OPTION...] DRIVER PORT PORT...\n"
    "Checks that a driver keeps to the driver API. It writes to the hardware.\n"
    "\n"
    "DRIVER is a shared object, or nxp or netfpga. A PORT is NUMBER=NAME, or\n"
    "NUMBER=NAME,FAR to send frames from the interface FAR that is cabled to\n"
    "it. A FAR with a slash is a Unix datagram socket that answers to "
    "FAR.far.\n"
    "\n"
    "  -o, --option NAME=VALUE  an option for the driver\n"
    "      --skip CHECK         leave a check out\n"
    "      --fill N             put at most N entries in a table (4096)\n"
    "      --seed N             try other entries\n"
    "  -h, --help\n";

struct request {
    struct conformance_setup setup;
    const char *driver;
    VECTOR(struct hv_port) ports;
    VECTOR(const char *) far_ends;
    VECTOR(const char *) options;
    VECTOR(const char *) skipped;
    bool wants_help;
};

static struct error *
read_number(const char *what, const char *text, uint64_t min, uint64_t max,
            uint64_t *number)
{
    char *end;
    errno = 0;
    *number = strtoull(text, &end, 10);
    if (*text < '0' || *text > '9' || *end || errno || *number < min ||
        *number > max) {
        return error_new(0,
                         "%s must be from %" PRIu64 " to %" PRIu64 ", not '%s'",
                         what, min, max, text);
    }
    return NULL;
}

static struct error *
read_port(struct request *request, char *text)
{
    char *name = strchr(text, '=');
    if (!name || !name[1] || name[1] == ',') {
        return error_new(0, "'%s' is not NUMBER=NAME or NUMBER=NAME,FAR", text);
    }
    *name++ = '\0';
    char *far = strchr(name, ',');
    if (far) {
        *far++ = '\0';
        VECTOR_PUSH(&request->far_ends, far);
    }

    uint64_t number;
    RETURN_IF_ERROR(read_number("a port's number", text, 1, PORT_MAX, &number));
    VECTOR_FOR_EACH (port, &request->ports) {
        if (port->number == number) {
            return error_new(0, "port %s is given twice", text);
        }
    }
    VECTOR_PUSH(&request->ports, (struct hv_port){number, name});
    return NULL;
}

static struct error *
read_option(struct request *request, int option, const char *word)
{
    uint64_t number;
    switch (option) {
    case 'o':
        VECTOR_PUSH(&request->options, optarg);
        return strchr(optarg, '=')
                   ? NULL
                   : error_new(0, "'%s' is not NAME=VALUE", optarg);
    case 'k':
        VECTOR_PUSH(&request->skipped, optarg);
        return conformance_has_check(optarg)
                   ? NULL
                   : error_new(0, "'%s' is no check that can be skipped",
                               optarg);
    case 'f':
        RETURN_IF_ERROR(read_number("--fill", optarg, 1, 1 << 20, &number));
        request->setup.max_fill = number;
        return NULL;
    case 's':
        return read_number("--seed", optarg, 0, UINT64_MAX,
                           &request->setup.seed);
    case 'h':
        request->wants_help = true;
        return NULL;
    default:
        return error_new(0, "%s is unknown, or lacks its value", word);
    }
}

static struct error *
read_arguments(struct request *request, int argc, char **argv)
{
    static const struct option options[] = {
        {"option", required_argument, NULL, 'o'},
        {"skip", required_argument, NULL, 'k'},
        {"fill", required_argument, NULL, 'f'},
        {"seed", required_argument, NULL, 's'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    opterr = 0;
    for (int option;
         (option = getopt_long(argc, argv, "o:h", options, NULL)) != -1;) {
        RETURN_IF_ERROR(read_option(request, option, argv[optind - 1]));
    }
    if (request->wants_help) {
        return NULL;
    }
    if (argc - optind < 3) {
        return error_new(0, "a driver and two ports are needed; see --help");
    }
    request->driver = argv[optind];
    for (int i = optind + 1; i < argc; i++) {
        RETURN_IF_ERROR(read_port(request, argv[i]));
    }
    if (request->far_ends.n && request->far_ends.n != request->ports.n) {
        return error_new(0, "either all ports or none must have a far end");
    }
    VECTOR_PUSH(&request->options, NULL);
    VECTOR_PUSH(&request->skipped, NULL);
    return NULL;
}

static struct error *
find_driver(const char *name, const struct hv_driver **driver)
{
    static const struct hv_driver *const built_in[] = {&nxp_driver,
                                                       &netfpga_driver};
    for (size_t i = 0; i < ARRAY_SIZE(built_in); i++) {
        if (!strcmp(built_in[i]->name, name)) {
            *driver = built_in[i];
            return NULL;
        }
    }
    return driver_load(name, driver);
}

static void
print_line(FILE *file, const char *prefix, const char *text)
{
    struct buffer line = {0};
    unicode_put_printable(&line, text);
    fprintf(file, "%s%s\n", prefix, buffer_string(&line));
    fflush(file);
    buffer_free(&line);
}

static void
print_verdict(void *aux, const char *check, const char *table,
              enum conformance_verdict verdict, const char *detail)
{
    static const char *const words[] = {"ok    ", "FAIL  ", "skip  "};
    char *text = xasprintf("%s%s%s: %s", check, table ? " " : "",
                           table ? table : "", detail);
    print_line(stdout, words[verdict], text);
    free(text);
}

static int
run(struct request *request, const struct hv_driver *driver)
{
    struct socket_wire wire;
    socket_wire_init(&wire, request->ports.items, request->far_ends.items,
                     request->far_ends.n);
    struct conformance_setup *setup = &request->setup;
    setup->ports = request->ports.items;
    setup->n_ports = request->ports.n;
    setup->options = request->options.items;
    setup->skipped = request->skipped.items;
    setup->wire = request->far_ends.n ? &wire.wire : NULL;
    setup->report = print_verdict;

    size_t n_failed = conformance_run(driver, setup);
    if (n_failed) {
        printf("%zu failed\n", n_failed);
    } else {
        printf("none failed%s\n",
               setup->wire ? "" : ", but no frame was tried");
    }
    setup->wire = NULL;
    socket_wire_uninit(&wire);
    return n_failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

int
main(int argc, char **argv)
{
    struct request request = {0};
    const struct hv_driver *driver = NULL;
    struct error *error = read_arguments(&request, argc, argv);
    int status = error ? EXIT_USAGE : EXIT_FAILURE;
    if (!error && !request.driver) {
        fputs(usage, stdout);
        status = EXIT_SUCCESS;
    } else if (!error && !(error = find_driver(request.driver, &driver))) {
        status = run(&request, driver);
    }
    if (error) {
        print_line(stderr, "halvisor-driver-check: ", error->reason);
        error_free(error);
    }
    VECTOR_FREE(&request.ports);
    VECTOR_FREE(&request.far_ends);
    VECTOR_FREE(&request.options);
    VECTOR_FREE(&request.skipped);
    return status;
}
