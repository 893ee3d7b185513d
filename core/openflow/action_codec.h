/* Lists of actions on the wire. Internal to the codec. */
#pragma once

#include "core/flow/capabilities.h"
#include "core/openflow/wire.h"

/* No action takes more bytes, whatever it is written as. */
#define WIRE_MAX_ACTION_SIZE (8 + FIELD_MAX_SIZE)

/* Appends all the actions of 'in' to 'actions'. */
struct error *wire_get_actions(struct cursor in, enum of_version,
                               bool in_packet_out, action_vector *actions)
    MUST_USE;

struct action_writer {
    struct buffer *out;
    enum of_version version;

    /* Actions that would make 'out' larger than this are left out. */
    size_t limit;

    /* What is known of the packet, which decides the standard actions that
     * stand for a legacy one. The writer keeps it up to date. */
    bool tagged;
    uint8_t ip_proto;
};

void wire_put_actions(struct action_writer *, struct actions);

/* Fails unless the version has each action just as it is. */
struct error *wire_check_actions(enum of_version, struct actions) MUST_USE;

/* Between a set of action types and one of their numbers, from 1.2. */
uint32_t wire_action_numbers(enum of_version, uint32_t types);
uint32_t wire_action_types(enum of_version, uint32_t numbers);
