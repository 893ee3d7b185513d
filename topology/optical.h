/* Optical reachability: where light can get to inside a node.
 *
 * Light passes points, along one-way links, and keeps its wavelength. Each
 * point lets some wavelengths through. */
#pragma once

#include "core/base/vector.h"
#include "core/flow/spectrum.h"

typedef VECTOR(size_t) point_vector;

struct optical_point {
    struct spectrum passes;
    point_vector links;
};

/* All zeros is an empty graph. */
struct optical_graph {
    VECTOR(struct optical_point) points;
};

void optical_graph_free(struct optical_graph *);

/* Points are numbered from 0, in the order in which they are added. */
size_t optical_add_point(struct optical_graph *, struct spectrum passes);
void optical_link(struct optical_graph *, size_t from, size_t to);

/* For each point, the wavelengths that can get there from 'from'. The caller
 * frees the array. */
struct spectrum *optical_flood(const struct optical_graph *, size_t from);

/* Writes to 'route' a shortest one, with both its ends, or returns false. It
 * passes 'frequency', unless that is 0, and none of the points for which
 * 'barred', unless it is NULL, is true. */
bool optical_find_route(const struct optical_graph *, size_t from, size_t to,
                        uint32_t frequency, const bool *barred,
                        point_vector *route);
