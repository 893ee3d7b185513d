/* A rule's instructions on the wire; in 1.0, the actions to apply. Internal to
 * the codec. */
#pragma once

#include "core/openflow/action_codec.h"

/* Reads all of 'in', for a rule in 'table'. The actions are put in 'scratch'.
 */
struct error *wire_get_instructions(struct cursor in, enum of_version,
                                    uint8_t table, struct instructions *,
                                    action_vector *scratch) MUST_USE;

/* Leaves out the actions that would make 'out' larger than 'limit'. */
void wire_put_instructions(struct buffer *out, enum of_version,
                           const struct rule_spec *, size_t limit);

/* Fails unless the version has each instruction and action just as it is. */
struct error *wire_check_instructions(enum of_version,
                                      const struct instructions *) MUST_USE;

/* Between a set of 'enum instruction' and one of their numbers, from 1.2. */
uint32_t wire_instruction_numbers(enum of_version, unsigned instructions);
unsigned wire_instruction_set(enum of_version, uint32_t numbers);
