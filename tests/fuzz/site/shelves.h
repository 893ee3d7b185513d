/* A store in memory, in place of the product's. It outlasts the proxy, and each
 * change is safe at once. */
#pragma once

#include "core/store/shelf.h"

/* Flips bits in one byte of one record. Both numbers wrap around. */
void shelves_damage(size_t record, size_t offset, uint8_t bits);

void shelves_erase(void);
