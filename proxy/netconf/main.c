/* The command line of halvisor-netconf. */
#include <getopt.h>
#include <stdio.h>

#include "core/base/log.h"
#include "proxy/netconf/server.h"

#define EXIT_USAGE 2

static void
print_usage(FILE *out)
{
    fputs("halvisor-netconf, NETCONF over SSH for halvisor\n\n"
          "Usage: halvisor-netconf [OPTION...] FILE\n\n"
          "FILE is halvisor's configuration, with a \"netconf\" section.\n\n"
          "Options:\n"
          "  -v, --verbose               log in more detail\n"
          "  --log-level LEVEL           debug, info, warning or error\n"
          "  --log-format FORMAT         text or json\n"
          "  -h, --help                  print this help\n"
          "  -V, --version               print the version\n"
          "\nThe log goes to standard error. SIGHUP reads the users again, and "
          "SIGTERM stops.\n",
          out);
}

static int
usage_error(const char *problem, const char *word)
{
    fprintf(stderr,
            "halvisor-netconf: %s '%s'; try 'halvisor-netconf --help'\n",
            problem, word);
    return EXIT_USAGE;
}

int
main(int argc, char **argv)
{
    static const struct option options[] = {
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {"verbose", no_argument, NULL, 'v'},
        {"log-level", required_argument, NULL, 'l'},
        {"log-format", required_argument, NULL, 'f'},
        {0},
    };
    opterr = 0;
    for (int option;
         (option = getopt_long(argc, argv, ":hVv", options, NULL)) != -1;) {
        switch (option) {
        case 'h':
            print_usage(stdout);
            return EXIT_SUCCESS;
        case 'V':
            puts("halvisor-netconf " HALVISOR_VERSION);
            return EXIT_SUCCESS;
        case 'v':
            log_set_level(LOG_DEBUG);
            break;
        case 'l':
            if (!log_choose_level(optarg)) {
                return usage_error("unknown log level", optarg);
            }
            break;
        case 'f':
            if (!log_choose_format(optarg)) {
                return usage_error("unknown log format", optarg);
            }
            break;
        case ':':
            return usage_error("no value after", argv[optind - 1]);
        default:
            return usage_error("unknown option", argv[optind - 1]);
        }
    }
    if (optind != argc - 1) {
        print_usage(stderr);
        return EXIT_USAGE;
    }
    struct error *error = netconf_server_run(argv[optind]);
    if (!error) {
        return EXIT_SUCCESS;
    }
    log_print_failure(error->reason);
    error_free(error);
    return EXIT_FAILURE;
}
