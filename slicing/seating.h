/* Which of a device's numbers each share has. A share keeps them while others
 * come and go, and in the store across restarts, so its entries stay the same.
 *
 * A share's number is a prefix code in the top bits of the metadata. The first
 * shares get as few bits as will do. When those run out, later ones get that
 * many zeros and some more bits, so nobody's number ever has to grow. */
#pragma once

#include "core/base/digest.h"
#include "core/base/vector.h"
#include "core/store/shelf.h"

/* The ids from 'first' + 1 to 'first' + 'n'. */
struct span {
    uint32_t first;
    uint32_t n;
    uint32_t used; /* The most that its share has needed of them. */
};

enum span_kind {
    SPAN_GROUP_IDS,
    SPAN_GROUPS, /* Of the groups that the device has room for. */
    SPAN_METERS,
    SPAN_FORCED_METER,
    N_SPAN_KINDS
};

struct seat {
    /* The caller's description of the share. The seating copies the key. */
    const char *key;
    struct digest space;
    bool checked; /* Its entries are safe only for this very space. */
    bool monitor;
    bool wants_meter;

    uint8_t n_bits;
    uint32_t number; /* Never 0. */
    struct span spans[N_SPAN_KINDS];
};

/* What there is to deal out. */
struct room {
    unsigned metadata_bits;
    uint32_t groups;
    uint32_t meters;
};

struct seating;

/* Takes the shelf, which may be NULL. */
struct error *seating_open(struct shelf *, struct seating **) MUST_USE;
void seating_close(struct seating *);

/* The fewest bits of metadata that 'n' shares need. */
unsigned seating_bits_for(size_t n);

/* Fills in the numbers of these shares, and forgets all others.
 *
 * Old entries stay on the device until the new ones are there. So a number that
 * is given up is not given out again in the same call, and a checked share
 * whose space has changed gets a new one. A newcomer who finds no groups or
 * meters free gets some that one other share has never used. */
void seating_deal(struct seating *, const struct room *, struct seat *,
                  size_t n);

/* A device that is down keeps its entries. So the numbers that they have are
 * not given out again before it is up. */
void seating_follow_device(struct seating *, bool up);

/* The share has had 'used' of a span in use. */
void seating_note_use(struct seating *, struct seat *, enum span_kind,
                      uint32_t used);

/* Whether a share's entries would be the same, though its spans may have
 * shrunk. */
bool seat_continues(const struct seat *old, const struct seat *new);

/* The bits of the number at the top of 'metadata', or 0 if it has none. */
unsigned seating_bits_in(const struct seating *, uint64_t metadata,
                         unsigned metadata_bits);
