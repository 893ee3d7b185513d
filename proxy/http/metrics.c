#include <sys/resource.h>
#include <sys/time.h>
#include <uv.h>

#include "config/node.h"
#include "proxy/http/private.h"
#include "proxy/manage/print.h"

/* One that ends in "_total" is a counter, and any other a gauge. */
struct family {
    const char *name;
    const char *help;

    /* A member of the row, of its "details", or of those of its "layers". A row
     * without it has no sample. If this is NULL, the rows are counted. */
    const char *member;
    const char *good; /* For a text: the one that is 1, where others are 0. */
};

struct source {
    const char *verb;
    const char *const *labels;
    const struct family *families;
};

#define FAMILIES(...) ((const struct family[]){__VA_ARGS__, {0}})
#define SWITCH_LABELS "slice", "dpid", "backend"

/* clang-format off */
static const struct source general_sources[] = {
    {"show status", NAMES("version"), FAMILIES(
        {"build_info", "The version that is running.", NULL, NULL})},
    {"show status", NAMES(NULL), FAMILIES(
        {"healthy", "Whether there is no problem to report.", "healthy", NULL})},
    {"show backends", NAMES("backend", "type"), FAMILIES(
        {"backend_up", "Whether the backend is up.", "state", "up"},
        {"backend_ports", "Its ports.", "ports", NULL},
        {"backend_entries", "The entries that its device should have.",
         "entries", NULL},
        {"backend_head_end_up", "Whether its OLT or CMTS answers.",
         "head_end", "answering"},
        {"backend_software_packets_total",
         "Packets that the proxy forwarded for it.", "software_packets", NULL},
        {"backend_software_drops_total",
         "Packets that the proxy could not forward for it.",
         "software_drops", NULL})},
    {"show slices", NAMES("slice"), FAMILIES(
        {"slice_enabled", "Whether the slice is enabled.", "enabled", NULL})},
    {"show switches", NAMES(SWITCH_LABELS), FAMILIES(
        {"switch_up", "Whether the virtual switch is up.", "state", "up"},
        {"switch_ports", "Its ports.", "ports", NULL},
        {"switch_controllers", "The controllers that are connected to it.",
         "controllers", NULL},
        {"switch_refusals_total", "Requests that it has refused.",
         "refusals", NULL})},
    {"show quotas", NAMES(SWITCH_LABELS, "resource"), FAMILIES(
        {"quota_used", "What a virtual switch has of a resource.", "used", NULL},
        {"quota_limit", "What it may have.", "limit", NULL})},
    {"show subscribers", NAMES("backend", "state"), FAMILIES(
        {"subscribers", "ONUs and modems.", NULL, NULL})},
    {"show links", NAMES("from", "to"), FAMILIES(
        {"links", "Links that probes have found.", NULL, NULL})},
    {0},
};

static const struct source port_sources[] = {
    {"show ports", NAMES("backend", "port"), FAMILIES(
        {"port_up", "Whether the port has its link.", "link", "up"})},
    {"show traffic", NAMES("backend", "port"), FAMILIES(
        {"port_receive_packets_total", "Packets in.", "rx_packets", NULL},
        {"port_receive_bytes_total", "Bytes in.", "rx_bytes", NULL},
        {"port_receive_drops_total", "Drops on the way in.", "rx_dropped", NULL},
        {"port_receive_errors_total", "Errors on the way in.",
         "rx_errors", NULL},
        {"port_transmit_packets_total", "Packets out.", "tx_packets", NULL},
        {"port_transmit_bytes_total", "Bytes out.", "tx_bytes", NULL},
        {"port_transmit_drops_total", "Drops on the way out.",
         "tx_dropped", NULL},
        {"port_transmit_errors_total", "Errors on the way out.",
         "tx_errors", NULL})},
    {0},
};
/* clang-format on */

struct scrape {
    const struct source *sources;
    size_t n_started;
    json_t *samples; /* By family, and then by the text of the labels. */
};

struct scrape *
scrape_new(bool of_ports)
{
    struct scrape *scrape = xmalloc(sizeof *scrape);
    *scrape = (struct scrape){of_ports ? port_sources : general_sources, 0,
                              json_object()};
    return scrape;
}

void
scrape_free(struct scrape *scrape)
{
    if (scrape) {
        json_decref(scrape->samples);
        free(scrape);
    }
}

const char *
scrape_next_verb(struct scrape *scrape)
{
    return scrape->sources[scrape->n_started++].verb;
}

/* Taking samples. */

static void
put_labels(const json_t *row, const char *const *labels, struct buffer *out)
{
    for (const char *const *label = labels; *label; label++) {
        const json_t *value = json_object_get(row, *label);
        struct buffer text = {0};
        print_text(value, &text);
        buffer_printf(out, "%c%s=\"", label == labels ? '{' : ',', *label);
        for (size_t i = 0; i < text.size; i++) {
            if (text.data[i] == '"' || text.data[i] == '\\') {
                buffer_put_u8(out, '\\');
            }
            buffer_put_u8(out, text.data[i]);
        }
        buffer_printf(out, "\"%s", label[1] ? "" : "}");
        buffer_free(&text);
    }
}

static const json_t *
find_member(const json_t *row, const char *name)
{
    const json_t *layers = json_object_get(row, "layers");
    const json_t *value = json_object_get(row, name);
    if (!value) {
        value = json_object_get(json_object_get(row, "details"), name);
    }
    for (size_t i = 0; !value && i < json_array_size(layers); i++) {
        value = find_member(json_array_get(layers, i), name);
    }
    return json_is_null(value) ? NULL : value;
}

static json_int_t
sample_value(const struct family *family, const json_t *value)
{
    if (json_is_string(value)) {
        return family->good && !strcmp(json_string_value(value), family->good);
    }
    return json_is_true(value) ? 1 : json_integer_value(value);
}

static void
take_sample(struct scrape *scrape, const struct family *family,
            const json_t *row, const char *labels)
{
    const json_t *value =
        family->member ? find_member(row, family->member) : NULL;
    if (family->member && !value) {
        return;
    }
    json_t *samples = json_object_get(scrape->samples, family->name);
    if (!samples) {
        samples = json_object();
        json_object_set_new(scrape->samples, family->name, samples);
    }
    json_int_t number =
        value ? sample_value(family, value)
              : json_integer_value(json_object_get(samples, labels)) + 1;
    json_object_set_new(samples, labels, json_integer(number));
}

static void
take_row(struct scrape *scrape, const json_t *row)
{
    const struct source *source = &scrape->sources[scrape->n_started - 1];
    struct buffer labels = {0};
    put_labels(row, source->labels, &labels);
    for (const struct family *family = source->families; family->name;
         family++) {
        take_sample(scrape, family, row, buffer_string(&labels));
    }
    buffer_free(&labels);
}

void
scrape_take(struct scrape *scrape, const json_t *rows)
{
    if (json_is_object(rows)) {
        take_row(scrape, rows);
    }
    for (size_t i = 0; i < json_array_size(rows); i++) {
        take_row(scrape, json_array_get(rows, i));
    }
}

/* Printing. */

static void
put_heading(const char *prefix, const char *name, const char *help,
            struct buffer *out)
{
    buffer_printf(out, "# HELP %s%s %s\n# TYPE %s%s %s\n", prefix, name, help,
                  prefix, name, strstr(name, "_total") ? "counter" : "gauge");
}

static void
put_family(const struct family *family, json_t *samples, struct buffer *out)
{
    const char *labels;
    json_t *value;
    if (samples) {
        put_heading("halvisor_", family->name, family->help, out);
    }
    json_object_foreach (samples, labels, value) {
        buffer_printf(out, "halvisor_%s%s %lld\n", family->name, labels,
                      json_integer_value(value));
    }
}

static void
put_process(struct buffer *out)
{
    struct rusage usage;
    struct timeval time;
    getrusage(RUSAGE_SELF, &usage);
    timeradd(&usage.ru_utime, &usage.ru_stime, &time);
    put_heading("process_", "cpu_seconds_total", "CPU time used.", out);
    buffer_printf(out, "process_cpu_seconds_total %ld.%06ld\n",
                  (long)time.tv_sec, (long)time.tv_usec);

    size_t resident;
    if (!uv_resident_set_memory(&resident)) {
        put_heading("process_", "resident_memory_bytes", "Memory in use.", out);
        buffer_printf(out, "process_resident_memory_bytes %zu\n", resident);
    }
}

void
scrape_print(const struct scrape *scrape, struct buffer *out)
{
    for (const struct source *source = scrape->sources; source->verb;
         source++) {
        for (const struct family *family = source->families; family->name;
             family++) {
            put_family(family, json_object_get(scrape->samples, family->name),
                       out);
        }
    }
    if (scrape->sources == general_sources) {
        put_process(out);
    }
}
