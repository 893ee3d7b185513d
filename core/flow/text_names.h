/* What the printer and the parsers of text.h share. Private to them. */
#pragma once

#include "core/flow/text.h"

/* A word such as "tcp", which stands for an Ethernet type and an IP protocol.
 */
struct shorthand {
    const char *name;
    uint16_t eth_type;
    uint8_t ip_proto; /* 0 for any. */
};

/* Each returns NULL if there is none. The second finds the most specific. */
const struct shorthand *shorthand_by_name(const char *name);
const struct shorthand *shorthand_for_match(const struct match *);

/* What ovs-ofctl calls the field in a match, and in a set_field. */
const char *field_match_name(enum field_id);
const char *field_set_name(enum field_id);

/* The field with that OXM or ovs-ofctl name, or N_FIELDS. */
enum field_id field_by_any_name(const char *name);

/* These are for reserved ports, and return NULL and 0 for others. */
const char *port_reserved_name(uint32_t port);
uint32_t port_by_reserved_name(const char *name);

const char *group_type_name(enum group_type);

/* Reads a decimal or hexadecimal number that is all of 'text'. */
struct error *text_parse_number(const char *text, uint64_t max, uint64_t *)
    MUST_USE;
struct error *text_parse_port(const char *text, uint32_t *) MUST_USE;

/* Cuts the next "KEY", "KEY=VALUE", "KEY:VALUE" or "KEY(VALUE)" off '*text',
 * which it writes into. Returns false at the end. */
bool text_next_pair(char **text, char **key, char **value);
