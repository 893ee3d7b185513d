/* The frames that the check sends, and the entries that it makes from them. */
#pragma once

#include "core/flow/packet.h"
#include "translators/offload/form.h"

enum {
    N_FRAME_KINDS = 9,
    MARKER_KIND = N_FRAME_KINDS, /* One more, that no entry is made from. */
};

/* Initialises 'packet' with a frame whose checksums are right. */
void specimen_frame(struct packet *packet, unsigned kind, uint32_t port);

/* A number at the frame's end tells it from all others, whatever is rewritten.
 * The second returns 0 for a frame that has none. */
void specimen_stamp(struct packet *, uint32_t serial);
uint32_t specimen_serial(const uint8_t *frame, size_t size);

/* Gives the field another value, by flipping those of 'bits' that it has.
 * Returns false if it cannot be changed without changing others. */
bool specimen_alter(struct packet *, enum field_id, uint32_t bits);

enum oddity {
    ODDITY_FIRST_FRAGMENT,
    ODDITY_LATER_FRAGMENT,
    ODDITY_LAST_HOP,
    ODDITY_ONE_MORE_TAG,
    ODDITY_SERVICE_TAG,
    ODDITY_PRIORITY_TAG,
    N_ODDITIES
};

/* Returns false if it does not apply to the frame. */
bool specimen_make_odd(struct packet *, enum oddity);

/* An entry, and a frame that it takes. */
struct specimen {
    struct packet packet;
    struct match match;
    bool traps;
    hv_action_vector actions;
};

/* Makes one within the table's sets from a frame of that kind. 'random' is the
 * state of a generator. */
void specimen_init(struct specimen *, const struct hv_table *,
                   const struct hv_port *ports, size_t n_ports, unsigned kind,
                   uint64_t *random);
void specimen_clone(struct specimen *clone, const struct specimen *);
void specimen_free(struct specimen *);

/* As the driver is to get it. Valid while the specimen is. */
void specimen_get_form(const struct specimen *, struct form *);

/* For a report; the caller frees it. */
char *specimen_describe(const struct specimen *);
