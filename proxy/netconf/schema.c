#include "proxy/netconf/schema.h"

static const uint8_t netconf[] = {
#include <ietf-netconf.inc>
};
static const uint8_t monitoring[] = {
#include <ietf-netconf-monitoring.inc>
};
static const uint8_t of_config[] = {
#include <of-config.inc>
};
static const uint8_t halvisor[] = {
#include <halvisor.inc>
};

static const char *features[] = {"writable-running", "rollback-on-error",
                                 "validate", NULL};

static const struct source {
    const char *name;
    const uint8_t *text;
    const char **features;
} sources[] = {
    {"ietf-netconf", netconf, features},
    {"ietf-netconf-monitoring", monitoring, NULL},
    {"of-config", of_config, NULL},
    {"halvisor", halvisor, NULL},
};

static struct error *
load(struct ly_ctx *context, const struct source *source)
{
    struct ly_in *in;
    if (ly_in_new_memory((const char *)source->text, &in)) {
        out_of_memory();
    }
    LY_ERR failed = lys_parse(context, in, LYS_IN_YANG, source->features, NULL);
    ly_in_free(in, false);
    return failed ? error_new(0, "the YANG module %s: %s", source->name,
                              ly_errmsg(context))
                  : NULL;
}

struct error *
schema_load(struct ly_ctx **context)
{
    ly_log_options(LY_LOSTORE_LAST);
    if (ly_ctx_new(NULL, LY_CTX_DISABLE_SEARCHDIRS, context)) {
        return error_new(0, "libyang cannot start");
    }
    struct error *error = NULL;
    for (size_t i = 0; i < ARRAY_SIZE(sources) && !error; i++) {
        error = load(*context, &sources[i]);
    }
    if (error) {
        ly_ctx_destroy(*context);
    }
    return error;
}

char *
schema_text(const struct lys_module *module)
{
    /* libyang would print them without comments, and with its own additions. */
    for (size_t i = 0; i < ARRAY_SIZE(sources); i++) {
        if (!strcmp(module->name, sources[i].name)) {
            return xstrdup((const char *)sources[i].text);
        }
    }
    char *text;
    if (lys_print_mem(&text, module, LYS_OUT_YANG, 0)) {
        out_of_memory();
    }
    return text;
}
