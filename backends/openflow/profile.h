/* What a switch can do, pieced together from its replies. Where it says
 * nothing, we assume what its version of OpenFlow offers, and it refuses later
 * what it lacks. */
#pragma once

#include "config/config.h"
#include "core/flow/capabilities.h"
#include "core/openflow/switch_messages.h"

struct profile {
    enum of_version version;
    struct capabilities capabilities; /* Complete after profile_finish(). */
    struct table_capabilities *tables;

    struct of_table *reported; /* By id, until profile_finish(). */
    unsigned n_reported;
};

struct profile *profile_new(enum of_version, const struct of_features *,
                            const struct openflow_config *);
void profile_free(struct profile *);

/* The set of multipart requests that tell a profile more. */
unsigned profile_parts(const struct profile *);

struct error *profile_read(struct profile *, struct of_message *) MUST_USE;
void profile_finish(struct profile *);
