/* Link discovery for slices that do not own LLDP.
 *
 * A probe that a slice sends outside its flowspace gets a trailer, signed with
 * a secret of this process. A rule on each shared port catches probes, and one
 * with a good trailer goes back, without it, to the slice that sent it. Nothing
 * is stored for a probe, and no slice can make one that goes to another. */
#pragma once

#include "slicing/tenant.h"

static inline bool
eth_type_is_probe(uint16_t type)
{
    return type == ETH_TYPE_LLDP || type == ETH_TYPE_BDDP;
}

/* Whether the frame is untagged, and of one of those types. */
bool frame_has_probe_type(const uint8_t *frame, size_t size);

/* Whether it is also short, multicast and well-formed. */
bool frame_is_probe(const uint8_t *frame, size_t size);

/* What stands for a share's name in a trailer, on every switch. */
uint64_t probe_sender_id(const char *name);

/* Writes the frame and its trailer to 'out', which starts empty. */
void probe_sign(uint64_t sender, const uint8_t *frame, size_t size,
                struct buffer *out);

/* The size of the probe without its trailer, or 0 if it has no good one. */
size_t probe_verify(const uint8_t *frame, size_t size, uint64_t *sender);

/* Adds or removes the rules that catch probes on a port, as it comes or goes.
 */
struct error *trap_add(struct slicer *, struct transaction *, uint32_t port)
    MUST_USE;
void trap_remove(struct slicer *, struct transaction *, uint32_t port);
