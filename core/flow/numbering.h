/* The numbers that layers choose, such as group ids, metadata and priorities,
 * remembered so that a rebuilt layer or a restarted process chooses the same.
 *
 * A thing is known by a name, which is a hash of what it is. A number that is
 * released stays reserved for its name until the commit: the device would
 * otherwise give it a new meaning while old entries still use it, and the thing
 * may come back. One numbering serves a backend and all the layers on it. */
#pragma once

#include "core/flow/datapath.h"

struct numbering;

/* Names are the same in every process. To name several things together, pass
 * each result as the next 'basis'. The last takes a rule's table, priority and
 * match. */
uint64_t name_of_bytes(const void *data, size_t size, uint64_t basis);
uint64_t name_of_number(uint64_t number, uint64_t basis);
uint64_t name_of_rule(const struct rule *, uint64_t basis);

/* For layers. */

/* Lives in a layer, and holds either unique numbers or hints. */
struct number_space {
    uint32_t limit; /* Unique numbers are from 1 to this. The layer sets it. */
    struct number_book *book;
};

/* The space is known by 'purpose' and the name of 'datapath'. All its numbers
 * must be released before it is closed. */
void number_space_open(struct number_space *, const struct datapath *,
                       const char *purpose);
void number_space_open_hints(struct number_space *, const struct datapath *,
                             const char *purpose);
void number_space_close(struct number_space *);

/* Returns a number that nothing else has, or 0 if there is none left. */
uint32_t number_take(struct number_space *, struct transaction *,
                     uint64_t name);
void number_release(struct number_space *, struct transaction *,
                    uint32_t number);

/* A hint is a number that the layer chose itself. It lasts for as long as it is
 * held, and may be held more than once. */
bool hint_recall(const struct number_space *, uint64_t name, uint32_t *number);
void hint_hold(struct number_space *, struct transaction *, uint64_t name,
               uint32_t number);
void hint_release(struct number_space *, struct transaction *, uint64_t name);

/* For backends. Without these a number lasts only as long as its layer. */

/* Lives in whoever stores the numbers, and hears of each commit's changes. */
struct number_keeper {
    void (*put)(struct number_keeper *, uint64_t space, uint64_t name,
                uint32_t number);
    void (*erase)(struct number_keeper *, uint64_t space, uint64_t name);
};

/* Borrows both. 'keeper' may be NULL. */
struct numbering *numbering_new(const struct datapath *backend,
                                struct number_keeper *keeper);

/* Stored numbers are restored before the layers are built, and those that they
 * have not asked for are forgotten at the next commit that changes any. */
void numbering_restore(struct numbering *, uint64_t space, uint64_t name,
                       uint32_t number);

/* The keeper hears no more, so what the layers release from now on stays
 * stored. Accepts NULL. */
void numbering_close(struct numbering *);
