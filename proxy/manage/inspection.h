/* The verbs that look at the proxy. inspection.c has their table. */
#pragma once

#include "proxy/manage/scope.h"

typedef struct error *verb_function(struct call *, struct proxy *,
                                    const json_t *arguments);
typedef void print_function(const json_t *, struct buffer *);

/* show_backends.c */
verb_function show_status, show_backends, show_links, show_subscribers;
print_function print_status;

/* An array with the "kind" and "details" of each datapath from 'top' down to,
 * but without, 'bottom'. */
json_t *layers_describe(struct datapath *top, const struct datapath *bottom);

/* show_tenants.c */
verb_function show_slices, show_switches, show_controllers, show_quotas,
    show_refusals;

/* show_ports.c */
verb_function show_ports, show_traffic;
json_t *port_describe(const struct port *);
size_t subject_count_ports(const struct subject *);

/* show_capabilities.c */
verb_function show_capabilities;
print_function print_capabilities;

/* show_flows.c */
verb_function show_flows, explain_flows;
print_function print_explanation;

/* show_entries.c */
verb_function show_entries;

/* What the arguments "match" and "table" pick. */
struct rule_filter {
    struct match match;
    uint8_t table; /* Or TABLE_ALL. */
};

struct error *rule_filter_read(const json_t *arguments, struct rule_filter *)
    MUST_USE;
bool rule_filter_passes(const struct rule_filter *, const struct rule *);

/* An object with "table", "priority", "match" and "actions". */
json_t *rule_describe(const struct rule *, uint16_t priority);

/* trace.c and trace_report.c */
verb_function trace_packet;
print_function print_trace_stage;

/* watch.c */
verb_function watch_events;
print_function print_event;

/* verbs_log.c */
verb_function run_log_level;
