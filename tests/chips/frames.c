#include <err.h>

#include "core/flow/text.h"
#include "tests/chips/written.h"

#define GET(FIELD) flow_get(flow, FIELD_##FIELD)

static void
put_ipv4(struct buffer *frame, const struct flow *flow)
{
    buffer_put_u32(frame, 0x45000000 | GET(IP_DSCP) << 18 |
                              (FRAME_SIZE - ETH_HEADER_SIZE));
    buffer_put_u32(frame, 0);
    buffer_put_u32(frame, 0x40001234 | GET(IP_PROTO) << 16);
    buffer_put_u32(frame, GET(IPV4_SRC));
    buffer_put_u32(frame, GET(IPV4_DST));
    buffer_put_u16(frame, GET(TCP_SRC) | GET(UDP_SRC) | GET(SCTP_SRC) |
                              GET(ICMPV4_TYPE) << 8 | GET(ICMPV4_CODE));
    buffer_put_u16(frame, GET(TCP_DST) | GET(UDP_DST) | GET(SCTP_DST));
}

void
write_frame(struct buffer *frame, const char *text)
{
    struct match match;
    struct error *error = match_parse(text, &match);
    if (error) {
        errx(2, "%s: %s", text, error->reason);
    }
    const struct flow *flow = &match.value;
    frame->size = 0;
    buffer_put(frame, flow_bytes(flow, FIELD_ETH_DST), ETH_ADDRESS_SIZE);
    buffer_put(frame, flow_bytes(flow, FIELD_ETH_SRC), ETH_ADDRESS_SIZE);
    buffer_put_u16(frame, GET(ETH_TYPE));
    if (GET(ETH_TYPE) == ETH_TYPE_IPV4) {
        put_ipv4(frame, flow);
    }
    buffer_put_zeros(frame, FRAME_SIZE - frame->size);
    if (GET(VLAN_VID)) {
        add_tag(frame, ETH_TYPE_VLAN,
                GET(VLAN_PCP) << 13 | (GET(VLAN_VID) & VLAN_ID_MASK));
    }
}

void
write_hex(struct buffer *frame, const char *hex)
{
    frame->size = 0;
    while (*(hex += strspn(hex, " "))) {
        buffer_put_u8(frame, strtoul((char[]){hex[0], hex[1], 0}, NULL, 16));
        hex += 2;
    }
}

void
add_tag(struct buffer *frame, uint16_t type, uint16_t control)
{
    buffer_extend(frame, VLAN_TAG_SIZE);
    memmove(frame->data + 16, frame->data + 12, frame->size - 16);
    store_be(frame->data + 12, VLAN_TAG_SIZE, (uint32_t)type << 16 | control);
}
