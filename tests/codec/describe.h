/* What the codec read, as JSON, under the names of the specification's structs.
 * Each function returns a new reference. A 64-bit number may come out negative,
 * and bytes come out in hexadecimal. */
#pragma once

#include <jansson.h>

#include "core/openflow/flow_messages.h"
#include "core/openflow/meter_messages.h"
#include "core/openflow/table_messages.h"

/* Builds an object from NUMBER() and VALUE() members. */
#define OBJECT(...) describe_object(__VA_ARGS__, NULL)
#define NUMBER(KEY, N) KEY, json_integer((json_int_t)(N))
#define VALUE(KEY, JSON) KEY, (JSON)

json_t *describe_object(const char *key, ...);

/* Moves the members of 'more' into 'object', and returns that. */
json_t *describe_merge(json_t *object, json_t *more);

json_t *describe_bytes(const void *, size_t size);
json_t *describe_string(const char *);
json_t *describe_pair(const uint32_t numbers[2]);
json_t *describe_count(struct of_count);
json_t *describe_counts(const struct of_count *, size_t n);
json_t *describe_action_types(uint32_t types);
json_t *describe_match(const struct match *);
json_t *describe_actions(struct actions);
json_t *describe_flow(const struct of_flow *);
json_t *describe_flow_counters(const struct of_flow_counters *);
json_t *describe_filter(const struct of_filter *);
json_t *describe_group(const struct group *);
json_t *describe_meter(const struct meter *);
json_t *describe_port(const struct port *);
json_t *describe_port_counters(const struct port_counters *);
json_t *describe_queue(const struct queue *);
json_t *describe_table(const struct of_table *);
