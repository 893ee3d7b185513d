/* The numbering (core/flow/numbering.h) of the layers on a switch, on a shelf.
 */
#pragma once

#include "core/flow/numbering.h"
#include "core/store/shelf.h"

/* All zeros is closed. */
struct stored_numbers {
    struct number_keeper keeper;
    struct numbering *numbering;
    struct shelf *shelf;
};

/* For a backend's datapath, before anything is built on it. 'store' may be
 * NULL. */
void stored_numbers_open(struct stored_numbers *, struct store *,
                         const struct datapath *);

/* Before the layers are taken down, so that their numbers stay stored. */
void stored_numbers_close(struct stored_numbers *);
