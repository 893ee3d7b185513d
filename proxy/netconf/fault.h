/* Why an operation failed, in NETCONF's terms. */
#pragma once

#include "core/base/error.h"

/* The code of a 'struct error' here. */
enum fault {
    FAULT_FAILED,
    FAULT_INVALID_VALUE,
    FAULT_DATA_EXISTS,
    FAULT_DATA_MISSING,
    FAULT_NOT_SUPPORTED,
    FAULT_ACCESS_DENIED,
    FAULT_IN_USE,

    /* These come with a culprit. */
    FAULT_LOCK_DENIED,
    FAULT_UNKNOWN_ELEMENT,
    FAULT_MISSING_ELEMENT,
    FAULT_BAD_ELEMENT,
    FAULT_UNKNOWN_ATTRIBUTE,
    FAULT_BAD_ATTRIBUTE,
};

/* The names are borrowed from the request or the schema. */
struct culprit {
    const char *element;
    const char *attribute;
    uint32_t session;
};
