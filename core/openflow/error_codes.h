/* Refusals as each version numbers them. Internal to the codec. */
#pragma once

#include "core/openflow/message.h"

struct error_code {
    uint16_t type;
    uint16_t code;
};

/* Both find the nearest, and never a vendor's code. What has no kin at all
 * becomes E_REQUEST_EPERM. */
struct error_code error_code_of(enum of_version, enum refusal);
enum refusal error_code_refusal(enum of_version, struct error_code);

/* Such as "bad action". */
const char *error_code_type_name(enum refusal);
