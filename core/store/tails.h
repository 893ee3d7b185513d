/* The numbers that each access network has given to its tails. */
#pragma once

#include "core/flow/port.h"
#include "core/store/store.h"

struct stored_tail {
    uint8_t address[ETH_ADDRESS_SIZE];
    uint16_t vlan;
    uint32_t port; /* 0 in a write to forget the tail. */
    char name[PORT_NAME_SIZE];
    int64_t absent_since; /* In seconds since 1970; 0 while it is there. */
};

typedef VECTOR(struct stored_tail) stored_tail_vector;

/* Appends them by ascending port. Blocks, so it is for setting up. */
struct error *store_read_tails(struct store *, const char *backend,
                               stored_tail_vector *) MUST_USE;

/* Each takes the place of those with its address, its port or its VLAN. Read
 * the backend's tails first. */
void store_write_tails(struct store *, const char *backend,
                       const struct stored_tail *, size_t n,
                       store_done_function *done, void *context);
