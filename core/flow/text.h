/* Rules and groups as text, in the form that ovs-ofctl reads and prints.
 * Printers append to 'out'. */
#pragma once

#include "core/base/buffer.h"
#include "core/flow/capabilities.h"

/* Appends "VALUE" or "VALUE/MASK". 'mask' may be NULL for the whole field. */
void field_print(enum field_id, const uint8_t *value, const uint8_t *mask,
                 struct buffer *out);
void port_print(uint32_t port, struct buffer *out);
void match_print(const struct match *, struct buffer *out);
void actions_print(struct actions, struct buffer *out);
void instructions_print(const struct instructions *, struct buffer *out);
void rule_print(const struct rule_spec *, struct buffer *out);
void group_print(const struct group *, struct buffer *out);

/* Reads "VALUE", "VALUE/MASK" or, for an IP address, "VALUE/LENGTH" into the
 * field's size of 'value' and 'mask'. */
struct error *field_parse(enum field_id, const char *text, uint8_t *value,
                          uint8_t *mask) MUST_USE;

/* Reads "in_port=1,ip,nw_dst=10.0.0.0/8" and the like, with ovs-ofctl's or
 * OXM's names. Refuses a field whose prerequisites are missing. */
struct error *match_parse(const char *text, struct match *) MUST_USE;

/* Reads "table=1,priority=5,in_port=1,actions=output:2" into a new rule. Skips
 * the cookie, time-outs and counters of a dump. */
struct error *rule_parse(const char *text, struct rule **) MUST_USE;

/* Reads "group_id=1,type=all,bucket=output:1" into a group for group_free(). */
struct error *group_parse(const char *text, struct group **) MUST_USE;
