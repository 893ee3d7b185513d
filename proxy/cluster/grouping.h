/* Which backends must have one owner: those that stand on each other, and those
 * that manage the same host over SNMP. */
#pragma once

#include "config/config.h"

/* For each backend of the configuration, the index of the first in its group.
 * The caller frees the array. */
size_t *backends_group(const struct config *);
