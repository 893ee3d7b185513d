/* Reads any message with the codec, and writes it again. */
#pragma once

#include <jansson.h>

#include "core/openflow/message.h"

static const enum of_version all_versions[] = {OF_10, OF_12, OF_13};

bool version_has_type(enum of_version, enum of_type);
bool version_has_part(enum of_version, enum of_part);

/* Whether 'version' has this kind of message. */
bool can_transcode(const struct of_message *, enum of_version version);

/* Appends the message to 'out' as 'version' has it, and sets 'body' to what was
 * read (see describe.h), for the caller to free. On failure does neither. */
struct error *transcode(const struct of_message *, enum of_version version,
                        struct buffer *out, json_t **body) MUST_USE;

/* Consumes one message from a run of whole ones, and opens it in the version
 * that it claims. */
struct error *open_next(struct cursor *stream, struct of_message *) MUST_USE;
