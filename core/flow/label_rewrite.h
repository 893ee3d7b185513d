/* The actions of labels.h, carried out on a frame. Private to this folder. */
#pragma once

#include "core/flow/packet.h"

/* The value of FIELD_MPLS_STACK. */
uint32_t label_read_stack(const struct packet *);

/* As packet_rewrite(), for LABEL_ACTIONS other than ACTION_VPORT. A push whose
 * TTL runs out leaves its label on, as a device's push and decrement do. */
enum rewrite_result label_rewrite(struct packet *, const struct action *);
