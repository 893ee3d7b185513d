#include "config/flowvisor.h"

#include <inttypes.h>

#include "config/document.h"
#include "config/flowvisor_private.h"
#include "core/base/log.h"

#define BACKEND_NAME "\"switch-%" PRIx64 "\""

void
fv_warn(struct fv_import *import, const char *format, ...)
{
    struct buffer text = {0};
    va_list args;
    va_start(args, format);
    buffer_vprintf(&text, format, args);
    va_end(args);

    /* A line break in a name would end the comment. */
    struct error *warning =
        error_make_printable(error_new(0, "%s", buffer_string(&text)));
    log_write(LOG_WARNING, "%s", warning->reason);
    buffer_printf(&import->warnings, "// Warning: %s\n", warning->reason);
    error_free(warning);
    buffer_free(&text);
}

static int64_t
forced_queue_of(const struct fv_rule *rule)
{
    const json_t *id = json_object_get(rule->json, "forced_queue");
    return json_is_number(id) ? (int64_t)json_number_value(id) : FV_UNSET;
}

static bool
allows_queue(const json_t *queues, uint32_t id)
{
    for (size_t i = 0; i < json_array_size(queues); i++) {
        if (json_number_value(json_array_get(queues, i)) == id) {
            return true;
        }
    }
    return !queues;
}

/* Narrows the slice's queues to those in 'queues', which it starts from. */
static void
narrow_queues(struct fv_slice *slice, const json_t *queues)
{
    if (!slice->limits_queues) {
        slice->limits_queues = true;
        for (size_t i = 0; i < json_array_size(queues); i++) {
            const json_t *id = json_array_get(queues, i);
            bool known = !json_is_number(id) || json_number_value(id) < 0;
            VECTOR_FOR_EACH (other, &slice->queues) {
                known |= *other == json_number_value(id);
            }
            if (!known) {
                VECTOR_PUSH(&slice->queues, (uint32_t)json_number_value(id));
            }
        }
    }
    size_t n_kept = 0;
    VECTOR_FOR_EACH (id, &slice->queues) {
        if (allows_queue(queues, *id)) {
            slice->queues.items[n_kept++] = *id;
        }
    }
    slice->queues.n = n_kept;
}

/* FlowVisor has queues for each rule, and we for each slice. */
static void
merge_queues(struct fv_import *import, struct fv_slice *slice)
{
    const struct fv_rule *first = slice->rules.items[0];
    const json_t *first_queues = json_object_get(first->json, "queue_id");
    bool lists_differ = false;
    bool forced_differ = false;
    VECTOR_FOR_EACH (rule, &slice->rules) {
        const json_t *queues = json_object_get((*rule)->json, "queue_id");
        if (queues) {
            narrow_queues(slice, queues);
        }
        lists_differ |=
            queues != first_queues && !json_equal(queues, first_queues);
        forced_differ |= forced_queue_of(*rule) != forced_queue_of(first);
    }
    slice->forced_queue = forced_differ ? FV_UNSET : forced_queue_of(first);
    if (lists_differ) {
        fv_warn(import,
                "slice %s may use only the queues that all its rules "
                "allow",
                slice->name);
    }
    if (forced_differ) {
        fv_warn(import,
                "slice %s has no forced queue, since its rules disagree",
                slice->name);
    }
}

static bool
has_rule_for(const struct fv_slice *slice, uint64_t dpid)
{
    VECTOR_FOR_EACH (rule, &slice->rules) {
        if ((*rule)->dpid == dpid) {
            return true;
        }
    }
    return false;
}

/* On a backend that a slice names, its "*" does not count. So the rules for
 * every switch are repeated there. */
static void
put_switch(const struct fv_slice *slice, uint64_t dpid, struct buffer *out)
{
    /* Past that size the result is refused anyway. */
    if (out->size > DOCUMENT_MAX_SIZE || !has_rule_for(slice, dpid)) {
        return;
    }
    buffer_printf(out, "        {\n          \"backend\": ");
    if (dpid == FV_EVERY_SWITCH) {
        buffer_printf(out, "\"*\"");
    } else {
        buffer_printf(out, BACKEND_NAME, dpid);
    }
    buffer_printf(out, ",\n          \"flowspace\": [\n");

    VECTOR_FOR_EACH (each, &slice->rules) {
        const struct fv_rule *rule = *each;
        if (rule->dpid == dpid || rule->dpid == FV_EVERY_SWITCH) {
            buffer_printf(out, "            ");
            fv_print_match(&rule->match, out);
            buffer_printf(out, ", // FlowSpaceRule[%zu]\n", rule->index);
        }
    }
    buffer_printf(out, "          ],\n        },\n");
}

static void
put_rights(const struct fv_slice *slice, struct buffer *out)
{
    if (slice->writes) {
        buffer_printf(out, "      \"rank\": %" PRIu32 ",\n", slice->rank);
    } else {
        buffer_printf(out, "      \"read_only\": true,\n");
    }
    if (slice->limits_queues) {
        buffer_printf(out, "      \"queues\": [");
        for (size_t i = 0; i < slice->queues.n; i++) {
            buffer_printf(out, "%s%" PRIu32, i ? ", " : "",
                          slice->queues.items[i]);
        }
        buffer_printf(out, "],\n");
    }
    if (slice->forced_queue != FV_UNSET) {
        buffer_printf(out, "      \"forced_queue\": %" PRId64 ",\n",
                      slice->forced_queue);
    }
}

static void
put_limits(const struct fv_slice *slice, struct buffer *out)
{
    if (slice->max_rules == FV_UNSET && slice->max_rate == FV_UNSET) {
        return;
    }
    buffer_printf(out, "      \"limits\": {\n");
    if (slice->max_rules != FV_UNSET) {
        buffer_printf(out, "        \"rules\": %" PRId64 ",\n",
                      slice->max_rules);
    }
    if (slice->max_rate != FV_UNSET) {
        /* To us 0 would be no limit. */
        buffer_printf(out, "        \"messages_per_second\": %" PRId64 ",\n",
                      MAX(slice->max_rate, 1));
    }
    buffer_printf(out, "      },\n");
}

static void
put_slice(const struct fv_import *import, const struct fv_slice *slice,
          struct buffer *out)
{
    json_t *name = json_string(slice->name);
    char *quoted = json_dumps(name, JSON_ENCODE_ANY);
    buffer_printf(out, "    %s: {\n", quoted);
    free(quoted);
    json_decref(name);

    if (slice->controller.port) {
        buffer_printf(out, "      \"controllers\": [\"%s\"],\n",
                      slice->controller.text);
    }
    if (!slice->enabled) {
        buffer_printf(out, "      \"enabled\": false,\n");
    }
    if (slice->rules.n) {
        put_rights(slice, out);
    }
    put_limits(slice, out);

    buffer_printf(out, "      \"switches\": [\n");
    put_switch(slice, FV_EVERY_SWITCH, out);
    VECTOR_FOR_EACH (dpid, &import->dpids) {
        put_switch(slice, *dpid, out);
    }
    buffer_printf(out, "      ],\n    },\n");
}

static int
compare_dpids(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a;
    uint64_t second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

static void
put_backends(struct fv_import *import, struct buffer *out)
{
    if (!import->dpids.n) {
        return;
    }
    uint64_t *dpids = import->dpids.items;
    qsort(dpids, import->dpids.n, sizeof *dpids, compare_dpids);
    size_t n_distinct = 1;
    for (size_t i = 1; i < import->dpids.n; i++) {
        if (dpids[i] != dpids[n_distinct - 1]) {
            dpids[n_distinct++] = dpids[i];
        }
    }
    import->dpids.n = n_distinct;

    buffer_printf(out, "  \"backends\": {\n");
    VECTOR_FOR_EACH (dpid, &import->dpids) {
        buffer_printf(out,
                      "    " BACKEND_NAME ": { \"type\": \"openflow\", "
                      "\"dpid\": \"0x%" PRIx64 "\" },\n",
                      *dpid, *dpid);
    }
    buffer_printf(out, "  },\n");
}

static void
put_config(struct fv_import *import, struct buffer *out)
{
    fv_warn(import, "halvisor will listen on loopback only: put the address "
                    "that the switches dial in \"listen\"");
    buffer_printf(out, "{\n  \"listen\": [\"ptcp:%" PRId64 ":127.0.0.1\"],\n",
                  import->listen_port);
    put_backends(import, out);

    buffer_printf(out, "  \"slices\": {\n");
    VECTOR_FOR_EACH (slice, &import->slices) {
        if (slice->rules.n) {
            merge_queues(import, slice);
        }
        if (!slice->rules.n && !slice->controller.port) {
            fv_warn(import,
                    "slice %s is left out: it has neither a controller "
                    "nor flowspace",
                    slice->name);
        } else {
            put_slice(import, slice, out);
        }
    }
    buffer_printf(out, "  },\n}\n");
}

static struct error *
convert(struct fv_import *import, json_t *json, struct buffer *out)
{
    RETURN_IF_ERROR(fv_read(import, &(struct node){.json = json}));
    fv_rank(import);
    struct buffer text = {0};
    put_config(import, &text);

    struct config *config;
    struct error *error =
        config_parse("the result", text.data, text.size, &config);
    config_free(config);
    if (!error) {
        buffer_printf(out, "// Imported from FlowVisor.\n%s%s",
                      buffer_string(&import->warnings), buffer_string(&text));
    }
    buffer_free(&text);
    return error;
}

static void
import_destroy(struct fv_import *import)
{
    VECTOR_FOR_EACH (slice, &import->slices) {
        VECTOR_FREE(&slice->rules);
        VECTOR_FREE(&slice->queues);
    }
    VECTOR_FOR_EACH (rule, &import->rules) {
        VECTOR_FREE(&rule->grants);
    }
    VECTOR_FREE(&import->slices);
    VECTOR_FREE(&import->rules);
    VECTOR_FREE(&import->dpids);
    buffer_free(&import->warnings);
}

struct error *
flowvisor_import(const char *path, struct buffer *out)
{
    json_t *json;
    struct error *error = document_read(path, &json);
    if (!error) {
        struct fv_import import = {0};
        error = error_prefix(convert(&import, json, out), "%s", path);
        import_destroy(&import);
        json_decref(json);
    }
    return error_make_printable(error);
}
