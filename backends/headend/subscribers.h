/* The tails of a plant, as the operator sees them. */
#pragma once

#include "backends/headend/plant.h"

struct subscriber {
    uint32_t port; /* Both are 0 while it has none. */
    uint16_t vlan;
    uint8_t address[ETH_ADDRESS_SIZE]; /* Zeros if unknown. */
    char name[PORT_NAME_SIZE];
    const char *state;
    bool fixed; /* It is in the file. */
};

typedef VECTOR(struct subscriber) subscriber_vector;

/* Appends them by ascending port, and those without one last. */
void plant_list_subscribers(const struct plant *, subscriber_vector *);

/* "answering", "failing" or "waiting"; NULL if there is no head end to ask. */
const char *plant_head_end_state(const struct plant *);
