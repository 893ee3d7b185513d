/* A frame that a subscriber sends towards the DHCP server. */
#include "backends/docsis/dhcp.h"

#include "core/flow/packet.h"
#include "tests/fuzz/support/fuzz.h"

static void
check_request(struct cursor frame, const struct dhcp_request *request)
{
    struct flow flow;
    packet_parse(frame.data, frame.left, &flow);
    REQUIRE(flow_get(&flow, FIELD_UDP_DST) == DHCP_SERVER_PORT,
            "a switch would not take this for DHCP");
    REQUIRE(!request->from_modem || request->relayed ||
                !memcmp(flow_bytes(&flow, FIELD_ETH_SRC), request->client,
                        ETH_ADDRESS_SIZE),
            "a host passes for a modem");
}

static void
check_padding(struct cursor frame, const struct dhcp_request *request)
{
    static const char modem_class[] = "\x3c\x06"
                                      "docsis";
    struct buffer padded = {0};
    struct dhcp_request again;
    buffer_put(&padded, frame.data, frame.left);
    buffer_put(&padded, modem_class, sizeof modem_class);
    REQUIRE_SUCCESS(dhcp_parse(padded.data, padded.size, &again));
    REQUIRE(!memcmp(request, &again, sizeof again), "padding is read");
    buffer_free(&padded);
}

void
fuzz_one(struct cursor frame)
{
    struct dhcp_request request;
    if (!fuzz_refused_printably(dhcp_parse(frame.data, frame.left, &request))) {
        check_request(frame, &request);
        check_padding(frame, &request);
    }
}
