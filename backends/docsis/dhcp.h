/* Tells from a DHCPv4 request whether a cable modem sent it. */
#pragma once

#include "core/base/error.h"
#include "core/flow/field.h"

#define DHCP_SERVER_PORT 67

struct dhcp_request {
    uint8_t client[ETH_ADDRESS_SIZE];
    bool relayed;
    bool joining;    /* A discover or a request, and not a release, say. */
    bool from_modem; /* And not from a host behind one. */
};

/* Reads an untagged Ethernet frame, and fails if it is not a whole request. */
struct error *dhcp_parse(const uint8_t *frame, size_t size,
                         struct dhcp_request *) MUST_USE;
