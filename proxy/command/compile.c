#include "proxy/command/compile.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "backends/openflow/dialect.h"
#include "backends/openflow/profile.h"
#include "core/base/idmap.h"
#include "core/base/timer.h"
#include "core/flow/consistency.h"
#include "core/flow/text.h"
#include "translators/pipeline/ledger.h"
#include "translators/pipeline/pipeline.h"

#define MAX_LINE (1 << 20)

#define SETTABLE_10                                                            \
    (BIT(FIELD_ETH_SRC) | BIT(FIELD_ETH_DST) | BIT(FIELD_IPV4_SRC) |           \
     BIT(FIELD_IPV4_DST) | BIT(FIELD_IP_DSCP) | BIT(FIELD_TCP_SRC) |           \
     BIT(FIELD_TCP_DST))

struct line {
    struct rule *rule;
    size_t number;
};

struct compilation {
    struct profile *profile;
    struct ledger device;
    struct datapath *top; /* The pipeline layer, or else the device. */
    struct transaction transaction;

    VECTOR(struct line) lines;
    VECTOR(struct group *) groups; /* Each names only earlier ones. */
    struct hmap group_ids;
    struct hmap meter_ids;
    action_vector scratch;
};

/* A switch that has all that its version offers, but for what 'config' says. */
static struct profile *
assume_profile(enum of_version version, const struct openflow_config *config)
{
    struct of_features features = {
        .n_tables = TABLE_MAX,
        .action_types = LEGACY_ACTIONS,
        .set_fields = SETTABLE_10,
    };
    struct profile *profile = profile_new(version, &features, config);
    if (version != OF_10) {
        profile->capabilities.groups = (struct group_capabilities){
            .types = low_bits(N_GROUP_TYPES),
            .features = GROUP_WEIGHTS | GROUP_LIVENESS | GROUP_CHAINING,
            .max_groups = GROUP_MAX,
            .actions = profile->tables->apply,
        };
    }
    profile->capabilities.meters.max_meters = version == OF_13 ? METER_MAX : 0;
    profile_finish(profile);
    return profile;
}

static struct error *
check_entry(struct ledger *device, const struct rule *entry)
{
    struct compilation *c = CONTAINER_OF(device, struct compilation, device);
    struct rule_spec spec;
    rule_unpack(entry, &spec);
    return dialect_rule(c->profile->version, &spec, &c->scratch);
}

static struct error *
require_group(const struct compilation *c, uint32_t id)
{
    return idmap_find(&c->group_ids, id)
               ? NULL
               : error_new(0, "no earlier line defines group %" PRIu32, id);
}

static struct error *
require_groups(const struct compilation *c, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP) {
            RETURN_IF_ERROR(require_group(c, action->group));
        }
    }
    return NULL;
}

/* Every port that a bucket watches is taken to be up. */
static struct error *
add_group(struct compilation *c, const struct group *group)
{
    if (idmap_find(&c->group_ids, group->id)) {
        return error_new(0, "group %" PRIu32 " is defined twice", group->id);
    }
    RETURN_IF_ERROR(capabilities_check_group(&c->top->capabilities, group));
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        RETURN_IF_ERROR(require_groups(c, bucket->actions));
        if (bucket->watch_group != GROUP_ANY) {
            RETURN_IF_ERROR(require_group(c, bucket->watch_group));
        }
        if (port_is_real(bucket->watch_port)) {
            datapath_update_port(&c->device.datapath,
                                 &(struct port){.number = bucket->watch_port});
        }
    }
    RETURN_IF_ERROR(datapath_set_group(c->top, &c->transaction, group));
    idset_put(&c->group_ids, group->id, true);
    VECTOR_PUSH(&c->groups, group_clone(group));
    return NULL;
}

static struct error *
read_group(struct compilation *c, const char *text)
{
    struct group *group;
    RETURN_IF_ERROR(group_parse(text, &group));
    struct error *error = add_group(c, group);
    group_free(group);
    return error;
}

static struct error *
read_rule(struct compilation *c, const char *text, size_t number)
{
    struct rule *rule;
    RETURN_IF_ERROR(rule_parse(text, &rule));
    VECTOR_PUSH(&c->lines, (struct line){rule, number});

    struct rule_spec spec;
    rule_unpack(rule, &spec);
    RETURN_IF_ERROR(capabilities_check_rule(&c->top->capabilities, rule));
    RETURN_IF_ERROR(
        instructions_check_consistency(&spec.instructions, &spec.match));
    RETURN_IF_ERROR(require_groups(c, spec.instructions.apply));
    RETURN_IF_ERROR(require_groups(c, spec.instructions.write));

    struct meter meter = {.id = spec.instructions.meter};
    return meter.id && idset_put(&c->meter_ids, meter.id, true)
               ? datapath_set_meter(c->top, &c->transaction, &meter)
               : NULL;
}

static bool
starts_with(const char *text, const char *start)
{
    return !strncmp(text, start, strlen(start));
}

/* Skips comments, and the headings in the output of ovs-ofctl. */
static struct error *
read_line(struct compilation *c, char *text, size_t number)
{
    text[strcspn(text, "#\r")] = '\0';
    text += strspn(text, " \t");
    if (!*text || starts_with(text, "OFPST_") || starts_with(text, "NXST_")) {
        return NULL;
    }
    return starts_with(text, "group_id=") ? read_group(c, text)
                                          : read_rule(c, text, number);
}

static struct error *
read_lines(struct compilation *c, FILE *file, const char *path)
{
    struct buffer text = {0};
    struct error *error = NULL;
    size_t number = 0;
    for (int byte = 0; !error && byte != EOF;) {
        text.size = 0;
        number++;
        while ((byte = getc(file)) > 0 && byte != '\n' &&
               text.size < MAX_LINE) {
            buffer_put_u8(&text, byte);
        }
        buffer_put_u8(&text, 0);
        error = byte == '\n' || byte == EOF
                    ? read_line(c, (char *)text.data, number)
                    : error_new(0, "this is not a line of text");
        error = error_prefix(error, "%s: line %zu", path, number);
    }
    buffer_free(&text);
    return !error && ferror(file)
               ? error_new(0, "%s: %s", path, strerror(errno))
               : error;
}

static struct error *
read_file(struct compilation *c, const char *path)
{
    if (!strcmp(path, "-")) {
        return read_lines(c, stdin, path);
    }
    FILE *file = fopen(path, "re");
    if (!file) {
        return error_new(0, "%s: %s", path, strerror(errno));
    }
    struct error *error = read_lines(c, file, path);
    fclose(file);
    return error;
}

static int
compare_lines(const void *a_, const void *b_)
{
    const struct line *a = a_;
    const struct line *b = b_;
    if (a->rule->table != b->rule->table) {
        return a->rule->table - b->rule->table;
    }
    if (a->rule->priority != b->rule->priority) {
        return b->rule->priority - a->rule->priority;
    }
    return a->number < b->number ? -1 : 1;
}

static void
sort_lines(struct line *lines, size_t n)
{
    if (n) {
        qsort(lines, n, sizeof *lines, compare_lines);
    }
}

/* In the order in which a packet meets them, so that no entry is made only to
 * be covered by a later one. */
static struct error *
add_rules(struct compilation *c, const char *path)
{
    sort_lines(c->lines.items, c->lines.n);
    VECTOR_FOR_EACH (line, &c->lines) {
        RETURN_IF_ERROR(
            error_prefix(datapath_add_rule(c->top, &c->transaction, line->rule),
                         "%s: line %zu", path, line->number));
    }
    return NULL;
}

static void
print_entries(const struct compilation *c, struct buffer *out)
{
    const rule_set *rules = &c->device.rules;
    struct line *entries = xcalloc(rules->n + 1, sizeof *entries);
    for (size_t i = 0; i < rules->n; i++) {
        entries[i] = (struct line){rules->items[i], i};
    }
    sort_lines(entries, rules->n);

    action_vector scratch = {0};
    for (size_t i = 0; i < rules->n; i++) {
        struct rule_spec spec;
        rule_unpack(entries[i].rule, &spec);
        error_free(dialect_rule(c->profile->version, &spec, &scratch));
        rule_print(&spec, out);
        buffer_printf(out, pipeline_entry_is_software(entries[i].rule)
                               ? " # in software\n"
                               : "\n");
    }
    VECTOR_FREE(&scratch);
    free(entries);
}

static struct error *
print_result(const struct compilation *c)
{
    size_t n_software = 0;
    VECTOR_FOR_EACH (entry, &c->device.rules) {
        n_software += pipeline_entry_is_software(*entry);
    }
    struct buffer out = {0};
    print_entries(c, &out);
    buffer_printf(&out, "# rules: %zu, entries: %zu, in software: %zu\n",
                  c->lines.n, c->device.rules.n, n_software);

    bool failed = fputs(buffer_string(&out), stdout) < 0 || fflush(stdout);
    buffer_free(&out);
    return failed ? error_new(0, "cannot write the result: %s", strerror(errno))
                  : NULL;
}

static void
tear_down(struct compilation *c)
{
    for (size_t i = c->lines.n; i--;) {
        struct rule *rule = c->lines.items[i].rule;
        if (rule->holder) {
            datapath_remove_rule(&c->transaction, rule);
        }
        rule_free(rule);
    }
    for (size_t i = c->groups.n; i--;) {
        datapath_remove_group(c->top, &c->transaction, c->groups.items[i]->id);
        group_free(c->groups.items[i]);
    }
    HMAP_FOR_EACH (meter, struct id_node, node, &c->meter_ids) {
        datapath_remove_meter(c->top, &c->transaction, meter->id);
    }
    if (c->top != &c->device.datapath) {
        datapath_destroy(c->top, &c->transaction);
    }
    ledger_uninit(&c->device);
    profile_free(c->profile);
    idset_free(&c->group_ids);
    idset_free(&c->meter_ids);
    VECTOR_FREE(&c->lines);
    VECTOR_FREE(&c->groups);
    VECTOR_FREE(&c->scratch);
    timers_close();
}

static struct error *
compile(const char *path, const char *name,
        const struct openflow_config *config)
{
    enum of_version newest = 31 - __builtin_clz(config->versions);
    struct compilation c = {.profile = assume_profile(newest, config)};
    ledger_init(&c.device, name, &c.profile->capabilities);
    c.device.check = check_entry;
    c.top = &c.device.datapath;

    struct error *error =
        pipeline_is_wanted(&c.top->capabilities, &config->pipeline)
            ? pipeline_new_configured(c.top, &config->pipeline, &c.transaction,
                                      &c.top)
            : NULL;
    error = error ? error : read_file(&c, path);
    error = error ? error : add_rules(&c, path);
    error = error ? error : print_result(&c);
    tear_down(&c);
    return error;
}

static struct error *
compile_for_version(const char *path, const char *name)
{
    static const enum of_version versions[] = {OF_10, OF_12, OF_13};
    for (size_t i = 0; i < ARRAY_SIZE(versions); i++) {
        if (!strcmp(name, of_version_name(versions[i]))) {
            return compile(path, name,
                           &(struct openflow_config){
                               .versions = BIT(versions[i]),
                               .max_tables = 1,
                               .stacks_vlans = -1,
                           });
        }
    }
    return error_new(0,
                     "'%s' is no device: give 1.0, 1.2 or 1.3, or a "
                     "configuration file and a backend in it",
                     name);
}

static struct error *
compile_for_backend(const char *path, const struct config *config,
                    const char *name)
{
    VECTOR_FOR_EACH (backend, &config->backends) {
        if (!strcmp((*backend)->name, name) &&
            (*backend)->type == BACKEND_OPENFLOW) {
            return compile(path, name, &(*backend)->openflow);
        }
    }
    return error_new(0, "there is no OpenFlow backend '%s'", name);
}

struct error *
compile_command(char **operands)
{
    if (!operands[2]) {
        return compile_for_version(operands[0], operands[1]);
    }
    struct config *config;
    RETURN_IF_ERROR(config_load(operands[1], &config));
    struct error *error = compile_for_backend(operands[0], config, operands[2]);
    config_free(config);
    return error;
}
