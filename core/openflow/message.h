/* The OpenFlow codec: what all messages share.
 *
 * Each family of messages has a header beside this one, with a version-neutral
 * struct, of_get_*() to read it and of_put_*() to write it, for both ends of a
 * connection.
 *
 * A reader checks all that can be checked without knowing the switch, and
 * returns the refusal to send. What it yields may point into the message, or
 * into a 'scratch' that the caller owns and the next read reuses.
 *
 * A writer appends a whole message and does not fail. It writes the nearest
 * thing that the version has, and leaves out what has none, since a controller
 * may read a rule that one of another version wrote. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/cursor.h"
#include "core/flow/refusal.h"

enum of_version {
    OF_10 = 1,
    OF_12 = 3,
    OF_13 = 4,
};

/* A set of versions has BIT(version) for each. */
#define OF_ALL_VERSIONS ((unsigned)(BIT(OF_10) | BIT(OF_12) | BIT(OF_13)))

#define OF_HEADER_SIZE 8
#define OF_MAX_SIZE 65535
#define OF_NO_BUFFER UINT32_MAX

/* Such as "1.3". */
const char *of_version_name(enum of_version);

/* Nicira's role messages count as OF_ROLE_*. Any other vendor's is refused. */
enum of_type {
    OF_HELLO,
    OF_ERROR,
    OF_ECHO_REQUEST,
    OF_ECHO_REPLY,
    OF_FEATURES_REQUEST,
    OF_FEATURES_REPLY,
    OF_GET_CONFIG_REQUEST,
    OF_GET_CONFIG_REPLY,
    OF_SET_CONFIG,
    OF_PACKET_IN,
    OF_FLOW_REMOVED,
    OF_PORT_STATUS,
    OF_PACKET_OUT,
    OF_FLOW_MOD,
    OF_GROUP_MOD,
    OF_PORT_MOD,
    OF_TABLE_MOD,
    OF_MULTIPART_REQUEST,
    OF_MULTIPART_REPLY,
    OF_BARRIER_REQUEST,
    OF_BARRIER_REPLY,
    OF_QUEUE_CONFIG_REQUEST,
    OF_QUEUE_CONFIG_REPLY,
    OF_ROLE_REQUEST,
    OF_ROLE_REPLY,
    OF_GET_ASYNC_REQUEST,
    OF_GET_ASYNC_REPLY,
    OF_SET_ASYNC,
    OF_METER_MOD,
    OF_N_TYPES
};

/* The kinds of statistics, or multipart, messages. */
enum of_part {
    OF_PART_DESCRIPTION,
    OF_PART_FLOWS,
    OF_PART_AGGREGATE,
    OF_PART_TABLES,
    OF_PART_PORT_COUNTERS,
    OF_PART_QUEUES,
    OF_PART_GROUP_COUNTERS,
    OF_PART_GROUPS,
    OF_PART_GROUP_FEATURES,
    OF_PART_METER_COUNTERS,
    OF_PART_METERS,
    OF_PART_METER_FEATURES,
    OF_PART_TABLE_FEATURES,
    OF_PART_PORTS,
    OF_N_PARTS,

    OF_PART_LABELLED_FLOWS, /* A vendor's: see mpls_messages.h. */
};

struct of_head {
    enum of_version version;
    uint32_t xid;
};

/* A received message. It borrows its bytes. */
struct of_message {
    struct of_head head;
    enum of_type type;
    enum of_part part; /* In a multipart message. */
    bool more;         /* Likewise: another part follows. */
    const uint8_t *data;
    size_t size;

    /* What follows the headers. A reader of repeated items, of_next_*(),
     * consumes one from here: call it while 'body.left' is not zero. */
    struct cursor body;
};

/* Reads the headers of the whole message at 'data', on a connection that speaks
 * 'version', and checks its length against its type. Sets 'head', 'data' and
 * 'size' even on failure, so that the refusal can be sent. A message of
 * OF_ERROR type never fails, lest two peers trade errors for ever. */
struct error *of_open(struct of_message *, enum of_version version,
                      const uint8_t *data, size_t size) MUST_USE;

/* Such as "flow-mod". */
const char *of_type_name(enum of_type);

/* A message, or a multipart request, that has no body. */
void of_put_empty(struct buffer *, struct of_head, enum of_type);
void of_put_empty_request(struct buffer *, struct of_head, enum of_part);

/* A multipart reply that is being written, with of_reply_add_*(). It is split
 * wherever a message would pass OF_MAX_SIZE. Nothing else may be appended to
 * 'out' between the start and the finish. */
struct of_reply {
    struct buffer *out;
    struct of_head head;
    enum of_part part;
    size_t start; /* Of the last message, in 'out'. */
};

void of_reply_start(struct of_reply *, struct buffer *out, struct of_head,
                    enum of_part);

/* With 'more', the reply goes on after another of_reply_start(). */
void of_reply_finish(struct of_reply *, bool more);
