/* The command line. */
#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <stdio.h>

#include "config/flowvisor.h"
#include "config/node.h"
#include "core/base/log.h"
#include "proxy/cluster/cluster.h"
#include "proxy/command/compile.h"
#include "proxy/command/complete.h"
#include "proxy/command/daemon.h"
#include "proxy/command/notify.h"
#include "proxy/http/http.h"
#include "proxy/manage/command_line.h"
#include "proxy/settings.h"

/* proxy/agent builds this file again. */
#ifdef HALVISOR_AGENT
#define PROGRAM "halvisor-agent"
#define PURPOSE "an OpenFlow switch on this machine's own ports"
#else
#define PROGRAM "halvisor"
#define PURPOSE "an OpenFlow proxy and hypervisor"
#endif

struct command {
    const char *name;
    const char *operands;
    int min_operands, max_operands;
    const char *summary;

    /* 'operands' ends with NULL. */
    struct error *(*run)(char **operands);
};

static struct error *
with_config(const char *path, struct error *(*use)(const struct config *))
{
    struct config *config;
    RETURN_IF_ERROR(config_load(path, &config));
    struct error *error = use(config);
    config_free(config);
    return error_prefix(error, "%s", path);
}

/* Refuses a section that this program would otherwise ignore. */
static struct error *
check_sections(const struct config *config)
{
#ifdef HALVISOR_AGENT
    if (config->http || config->cluster) {
        return error_new(0,
                         "%s: halvisor-agent does not have this section; "
                         "halvisor has",
                         config->http ? "http" : "cluster");
    }
#endif
    return NULL;
}

static struct error *
follow_sections(struct follower *follower, const struct config *config)
{
    return check_sections(config);
}

static struct follower sections = {.follow = follow_sections};

/* The last service: by now all the listeners are bound. */
static struct error *
finish_starting(struct proxy *proxy)
{
    /* What verbs changed counts as well as the file. */
    proxy_add_follower(proxy, &sections);
    RETURN_IF_ERROR(check_sections(proxy_config(proxy)));
    notify_ready();
    return NULL;
}

static void
begin_stopping(void)
{
    list_remove(&sections.node);
}

static struct error *
run_daemon(struct config *config)
{
    static const struct daemon_service services[] = {
#ifndef HALVISOR_AGENT
        {cluster_start, cluster_stop},
        {http_start, http_stop},
#endif
        {finish_starting, begin_stopping},
        {0},
    };
    RETURN_IF_ERROR(check_sections(config));
    return daemon_run(config, services);
}

static struct error *
check_config(const struct config *config)
{
    RETURN_IF_ERROR(check_sections(config));
    return proxy_check(config);
}

static struct error *
run(char **operands)
{
    /* The proxy takes over its contents, and leaves it fit only to free. */
    struct config *config;
    RETURN_IF_ERROR(config_load(operands[0], &config));
    struct error *error = run_daemon(config);
    config_free(config);
    return error_prefix(error, "%s", operands[0]);
}

static struct error *
check(char **operands)
{
    return with_config(operands[0], check_config);
}

static struct error *
forget_changes(char **operands)
{
    return with_config(operands[0], settings_forget_changes);
}

static struct error *
import_flowvisor(char **operands)
{
    struct buffer text = {0};
    struct error *error = flowvisor_import(operands[0], &text);
    if (!error && (fputs(buffer_string(&text), stdout) < 0 || fflush(stdout))) {
        error = error_new(0, "cannot write the result: %s", strerror(errno));
    }
    buffer_free(&text);
    return error;
}

static struct error *complete(char **operands);

static const struct command commands[] = {
    {"run", "FILE", 1, 1, "run the proxy in the foreground", run},
    {"check", "FILE", 1, 1, "check a configuration file; opens no socket",
     check},
    {"forget-changes", "FILE", 1, 1,
     "drop what verbs changed, while the proxy is stopped", forget_changes},
    {"compile", "RULES DEVICE", 2, 3,
     "print the entries for 1.0, 1.2, 1.3 or FILE BACKEND", compile_command},
    {"import-flowvisor", "FILE", 1, 1,
     "print a FlowVisor configuration as one of ours", import_flowvisor},
    {"complete", "WORD...", 0, INT_MAX - 1,
     "print what the last word may become, for a shell", complete},
};

static struct error *
complete(char **operands)
{
    const char *names[ARRAY_SIZE(commands) + 1] = {0};
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        names[i] = commands[i].name;
    }
    complete_print(operands, names,
                   NAMES("-c", "--config", "--help", "--version", "--verbose",
                         "--log-level", "--log-format"));
    return NULL;
}

static void
print_usage(FILE *out)
{
    fputs(PROGRAM ", " PURPOSE "\n\n"
                  "Usage: " PROGRAM " [OPTION...] COMMAND\n"
                  "       " PROGRAM " -c FILE VERB [--json]\n\nCommands:\n",
          out);
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        const struct command *command = &commands[i];
        char *synopsis = xasprintf("%s %s", command->name, command->operands);
        fprintf(out, "  %-27s %s\n", synopsis, command->summary);
        free(synopsis);
    }
    fputs("\nVerbs, for the proxy that runs with FILE:\n", out);
    manage_command_list(NULL, out);
    fputs("\nOptions:\n"
          "  -v, --verbose               log in more detail\n"
          "  --log-level LEVEL           debug, info, warning or error\n"
          "  --log-format FORMAT         text or json\n"
          "  -h, --help                  print this help\n"
          "  -V, --version               print the version\n"
          "\nThe log goes to standard error. SIGTERM stops the proxy and "
          "leaves the devices\nforwarding. The exit status is 0, 1 for a "
          "failure, or 2 for wrong usage.\n",
          out);
}

static int
usage_error(const char *problem, const char *word)
{
    fprintf(stderr, PROGRAM ": %s '%s'; try '" PROGRAM " --help'\n", problem,
            word);
    return EXIT_USAGE;
}

static int
run_command(int n_words, char **words)
{
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        const struct command *command = &commands[i];
        if (strcmp(words[0], command->name) != 0) {
            continue;
        }
        if (n_words <= command->min_operands ||
            n_words > command->max_operands + 1) {
            fprintf(stderr, "usage: " PROGRAM " %s %s\n", command->name,
                    command->operands);
            return EXIT_USAGE;
        }
        struct error *error = command->run(words + 1);
        if (!error) {
            return EXIT_SUCCESS;
        }
        log_print_failure(error->reason);
        error_free(error);
        return EXIT_FAILURE;
    }
    return usage_error("unknown command", words[0]);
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

    /* Its operands may look like options. */
    if (argc > 1 && !strcmp(argv[1], "complete")) {
        return run_command(argc - 1, argv + 1);
    }
    if (manage_command_is_meant(argc, argv)) {
        return manage_command_run(PROGRAM, argc, argv);
    }
    opterr = 0;
    for (int option;
         (option = getopt_long(argc, argv, ":hVv", options, NULL)) != -1;) {
        switch (option) {
        case 'h':
            print_usage(stdout);
            return EXIT_SUCCESS;
        case 'V':
            puts(PROGRAM " " HALVISOR_VERSION);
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
    if (optind == argc) {
        print_usage(stderr);
        return EXIT_USAGE;
    }
    return run_command(argc - optind, argv + optind);
}
