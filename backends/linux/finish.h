/* Turns what the kernel hands to a packet socket into frames as they would be
 * on a wire.
 *
 * A local sender leaves checksums and segmentation to a network card, which a
 * veth or a tap does not have, and a real card's receive offload glues frames
 * together. Forwarded like that, they would be wrong or too long. */
#pragma once

#include <linux/virtio_net.h>

#include "core/base/util.h"

typedef void frame_function(void *context, const uint8_t *frame, size_t size);

/* Calls 'take' for each finished frame and returns how many there were, which
 * is 0 if 'hints' make no sense. Overwrites 'frame'. */
size_t finish_frames(uint8_t *frame, size_t size,
                     const struct virtio_net_hdr *hints, frame_function *take,
                     void *context);
