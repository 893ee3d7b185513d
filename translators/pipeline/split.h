/* One table, made from several that each test only some fields.
 *
 * A rule's pattern in a column (columns.h) is its match on that column's
 * fields. Tagging each pattern is not enough, since a packet may fit several
 * and the best rule can lie behind any of them. So the first column sorts
 * packets into classes: the patterns, and all their intersections. The
 * narrowest class that a packet fits lies within every pattern that it fits,
 * and has the highest priority. Its number goes into the metadata, and under
 * that number the next column does the same for the rules whose patterns cover
 * the class. The last column has what is left of each rule, at the rule's own
 * priority.
 *
 * A class is filled before packets are sent to it, and emptied afterwards. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

/* Whether the device's first table, as it is, is not the best that there is. */
bool split_is_needed(const struct capabilities *device,
                     const struct pipeline_config *);

/* Becomes the client of 'lower'. */
struct error *split_new(struct datapath *lower, const struct pipeline_config *,
                        struct datapath **) MUST_USE;
