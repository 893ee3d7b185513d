/* Messages about groups, from 1.2. Origins are unused here. */
#pragma once

#include "core/flow/capabilities.h"
#include "core/openflow/message.h"

enum of_group_command {
    OF_GROUP_ADD,
    OF_GROUP_MODIFY,
    OF_GROUP_DELETE,
};

/* The reader makes a group for group_free(). For a delete it has just an id,
 * which may be GROUP_EVERY. */
struct error *of_get_group_mod(const struct of_message *,
                               enum of_group_command *, struct group **)
    MUST_USE;
void of_put_group_mod(struct buffer *, struct of_head, enum of_group_command,
                      const struct group *);

/* Fails unless the group fits into each message that may carry it. */
struct error *of_check_group(enum of_version, const struct group *) MUST_USE;

/* Makes a group for group_free(). If it holds things that we do not know, it is
 * 'foreign' and has just an id. */
struct error *of_next_group(struct of_message *, struct group **, bool *foreign)
    MUST_USE;
void of_reply_add_group(struct of_reply *, const struct group *);

struct of_count {
    uint64_t packets;
    uint64_t bytes;
};

typedef VECTOR(struct of_count) of_count_vector;

struct of_group_counters {
    uint32_t id;
    uint32_t n_users;
    struct of_count total;
    int64_t age; /* In ms. */
    const struct of_count *buckets;
    size_t n_buckets;
};

/* A request for OF_PART_GROUP_COUNTERS, OF_PART_METER_COUNTERS or
 * OF_PART_METERS, which is just an id, GROUP_EVERY or METER_EVERY. */
struct error *of_get_id_request(const struct of_message *, uint32_t *id)
    MUST_USE;
void of_put_id_request(struct buffer *, struct of_head, enum of_part,
                       uint32_t id);

struct error *of_next_group_counters(struct of_message *,
                                     struct of_group_counters *,
                                     of_count_vector *scratch) MUST_USE;
void of_reply_add_group_counters(struct of_reply *,
                                 const struct of_group_counters *);

/* The wire has no set of fields: the reader leaves 'actions.set_fields' zero.
 */
struct error *of_get_group_features(const struct of_message *,
                                    struct group_capabilities *) MUST_USE;
void of_reply_add_group_features(struct of_reply *,
                                 const struct group_capabilities *);
