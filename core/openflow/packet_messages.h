/* Packet-in and packet-out. */
#pragma once

#include "core/flow/datapath.h"
#include "core/openflow/message.h"

#define OF_NO_COOKIE UINT64_MAX

/* 'packet.origin' is unused. The cookie comes in 1.3 only. */
struct of_packet_in {
    struct packet_in packet;
    uint64_t cookie;
    uint32_t buffer_id;
};

/* Of the match, keeps the pipeline fields and skips the rest. */
struct error *of_get_packet_in(const struct of_message *, struct of_packet_in *)
    MUST_USE;

/* Cuts a frame that does not fit. */
void of_put_packet_in(struct buffer *, struct of_head,
                      const struct of_packet_in *);

/* Here 'packet.actions' may be any actions. 1.0's port NONE, and ANY in later
 * versions, read as an 'in_port' of PORT_CONTROLLER. */
struct of_packet_out {
    struct packet_out packet;
    uint32_t buffer_id;
};

struct error *of_get_packet_out(const struct of_message *,
                                struct of_packet_out *, action_vector *scratch)
    MUST_USE;

/* Returns false, having written nothing, if it would pass OF_MAX_SIZE. */
bool of_put_packet_out(struct buffer *, struct of_head,
                       const struct of_packet_out *) MUST_USE;
