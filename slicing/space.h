/* What a share owns: its flowspace, less that of the shares that outrank it.
 * It is stated as packets are on the wire, so a managed tag is part of it. */
#pragma once

#include "slicing/box_index.h"
#include "slicing/slicer.h"

/* The ports on which a share owns the same headers. */
struct port_class {
    uint32_t port;   /* Any one of them. It need not exist. */
    uint64_t fields; /* The headers that matter there. None: all is its own. */
    bool tagged;     /* They carry its managed tag. */
    bool payload_contested; /* A higher rank there owns some Ethernet type. */
};

/* It reaches to the start of the next. */
struct port_run {
    uint32_t first;
    int class; /* An index, or -1 for ports that are not the share's. */
};

struct space {
    box_vector boxes;
    struct box_index own;
    struct box_index rivals; /* What higher ranks have of 'own', and more. */

    VECTOR(struct port_run) runs;
    VECTOR(struct port_class) classes;
    uint64_t fields;        /* Those of all classes. */
    bool payload_contested; /* In some class. */
    bool everything;        /* It owns every packet on every port. */

    /* Higher than that of each share that it outranks and overlaps, else 0. */
    unsigned level;
};

/* Makes an array with a space for each share, or refuses as shares_check(). */
struct error *spaces_new(const struct share *, size_t n, struct space **)
    MUST_USE;
void spaces_free(struct space *, size_t n);

/* Of the packets that it owns, whatever its level. */
struct digest space_digest(const struct space *);

/* NULL if the port is not the share's. */
const struct port_class *space_class(const struct space *, uint32_t port);

enum verdict {
    VERDICT_UNKNOWN, /* Some are, or it is too hard to say. */
    VERDICT_INSIDE,
    VERDICT_OUTSIDE,
};

/* Whether the packets of 'match' are the share's on 'port', or anywhere if that
 * is 0. Looks only at the 'headers', and always decides for exact ones. */
enum verdict space_judge(const struct space *, uint32_t port,
                         const struct match *match, uint64_t headers);

bool space_has_packet(const struct space *, uint32_t port, const struct flow *);

/* For spaces_new(): works out the rest from the boxes and the two indexes. */
void space_classify_ports(struct space *);

static inline bool
share_is_monitor(const struct share *share)
{
    return share->config && share->config->slice->read_only;
}
