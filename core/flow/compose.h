/* Making a frame from a description of it. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/error.h"
#include "core/flow/match.h"

/* Writes a frame that 'match' accepts into the empty 'frame', or says why there
 * is none. What the match leaves open is zero, but for the types, which are the
 * experimental ones, and TTLs of 64. Checksums are not filled in. */
struct error *frame_compose(const struct match *, struct buffer *frame)
    MUST_USE;
