/* At least one of each kind of message that the codec writes. */
#pragma once

#include "core/openflow/message.h"

/* The same things in each version, as far as it has them. */
void put_samples(struct buffer *, enum of_version);

/* An error message for every refusal, with the refusal as its xid. */
void put_all_refusals(struct buffer *, enum of_version);
