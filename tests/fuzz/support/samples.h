/* Random frames, rules and messages for seeds, from the unit tests' generator.
 */
#pragma once

#include "core/openflow/message.h"
#include "tests/unit/support/generate.h"

/* For a switch with four tables, whose ports are 1 to 4 and whose groups and
 * meters are 1 and 2. A 'legacy' one is like a switch of OpenFlow 1.0. */
struct generator sample_generator(struct random *, bool legacy);

/* One of the MPLS extension's. */
struct action sample_label_action(struct random *);

/* Each appends a message. The first is from a controller, and most likely a
 * change. The second is of any kind that the codec writes. */
void sample_request(struct random *, enum of_version, struct buffer *);
void sample_any_message(struct random *, enum of_version, struct buffer *);
