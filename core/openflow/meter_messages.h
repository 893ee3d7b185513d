/* Messages about meters, from 1.3. Origins are unused here. */
#pragma once

#include "core/openflow/group_messages.h"

enum of_meter_command {
    OF_METER_ADD,
    OF_METER_MODIFY,
    OF_METER_DELETE,
};

/* For a delete the meter has just an id, which may be METER_EVERY. */
struct error *of_get_meter_mod(const struct of_message *,
                               enum of_meter_command *, struct meter *)
    MUST_USE;
void of_put_meter_mod(struct buffer *, struct of_head, enum of_meter_command,
                      const struct meter *);

/* If the meter holds things that we do not know, it is 'foreign' and has just
 * an id. */
struct error *of_next_meter(struct of_message *, struct meter *, bool *foreign)
    MUST_USE;
void of_reply_add_meter(struct of_reply *, const struct meter *);

struct of_meter_counters {
    uint32_t id;
    uint32_t n_users;
    struct of_count total;
    int64_t age; /* In ms. */
    struct of_count bands[METER_MAX_BANDS];
    size_t n_bands;
};

struct error *of_next_meter_counters(struct of_message *,
                                     struct of_meter_counters *) MUST_USE;
void of_reply_add_meter_counters(struct of_reply *,
                                 const struct of_meter_counters *);

struct error *of_get_meter_features(const struct of_message *,
                                    struct meter_capabilities *) MUST_USE;
void of_reply_add_meter_features(struct of_reply *,
                                 const struct meter_capabilities *);
