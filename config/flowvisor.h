/* Turns a configuration that FlowVisor saved into one of ours. What it cannot
 * carry over it leaves out, so that no slice gains packets. docs/flowvisor.md
 * has the rules. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/error.h"

/* Appends the text of the new file, or on failure nothing. Each warning is both
 * logged and a comment in the text. */
struct error *flowvisor_import(const char *path, struct buffer *out) MUST_USE;
