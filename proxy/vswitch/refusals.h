/* The last requests that each virtual switch refused. They are kept under its
 * name, so they outlast it, and no tenant can crowd out another's. */
#pragma once

#include "core/base/log.h"
#include "core/openflow/message.h"

#define REFUSALS_KEPT 32

struct vswitch;

struct past_refusal {
    uint64_t serial; /* Rises across all switches. */
    char time[LOG_TIME_SIZE];
    char *controller; /* NULL if it had left. */
    enum of_type type;
    struct of_head head;
    struct buffer request; /* Empty unless it is a flow-mod of moderate size. */
    struct error *error;
};

void refusals_record(const struct vswitch *, const char *controller,
                     const struct of_message *request, const struct error *);

/* How many there have been in all. */
uint64_t refusals_count(const struct vswitch *);

/* The latest has the 'age' 0. NULL past the last that is kept. */
const struct past_refusal *refusals_get(const struct vswitch *, size_t age);

/* Appends the rule of a flow-mod, if it can be read. */
void refusal_print_rule(const struct past_refusal *, struct buffer *out);

/* Such as "bad action", or NULL. */
const char *refusal_kind(const struct past_refusal *);
