/* Entries, options and frames for tests of drivers, written as text. Text that
 * does not parse ends the program. */
#pragma once

#include "core/base/buffer.h"
#include "core/flow/match.h"
#include "include/halvisor/driver.h"

struct written_entry {
    struct hv_entry entry;
    struct hv_term terms[N_FIELDS];
    struct hv_action actions[16];
};

/* Reads a rule as ovs-ofctl does. An output to the controller makes a trap. */
const struct hv_entry *write_entry(struct written_entry *, uint64_t id,
                                   const char *text);

/* The value in "name=value name=value", until the next call; or NULL. */
const char *written_option(const char *options, const char *name);

#define FRAME_SIZE 64

/* Replaces the content of 'frame' with one that has the fields of a match, and
 * is FRAME_SIZE long without its tag. Its checksums are arbitrary. */
void write_frame(struct buffer *frame, const char *text);

/* The same, from hexadecimal digits and spaces. */
void write_hex(struct buffer *frame, const char *hex);

/* Puts a tag in front of any that it has. */
void add_tag(struct buffer *frame, uint16_t type, uint16_t control);
