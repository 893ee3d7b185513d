/* What the built-in drivers have in common: reading entries and options, and
 * giving reasons. It keeps no state, and needs only the C library. */
#pragma once

#include "core/base/bytes.h"
#include "include/halvisor/driver.h"

#define KIT_MAC_FIELDS (HV_BIT(HV_ETH_DST) | HV_BIT(HV_ETH_SRC))
#define KIT_VLAN_FIELDS (HV_BIT(HV_VLAN_VID) | HV_BIT(HV_VLAN_PCP))
#define KIT_IPV4_FIELDS (HV_BIT(HV_IPV4_SRC) | HV_BIT(HV_IPV4_DST))
#define KIT_PORT_FIELDS                                                        \
    (HV_BIT(HV_TCP_SRC) | HV_BIT(HV_TCP_DST) | HV_BIT(HV_UDP_SRC) |            \
     HV_BIT(HV_UDP_DST))
#define KIT_ICMP_FIELDS (HV_BIT(HV_ICMPV4_TYPE) | HV_BIT(HV_ICMPV4_CODE))

/* A term of at most 8 bytes as numbers. All zeros matches anything. */
struct kit_term {
    uint64_t value;
    uint64_t mask;
};

struct kit_term kit_term(const struct hv_entry *, enum hv_field);

/* The fields that the entry matches. */
uint64_t kit_fields(const struct hv_entry *);

/* These fill in the reason, and return the status. */
enum hv_status kit_refuse(struct hv_reason *, enum hv_status,
                          const char *format, ...) PRINTF_FORMAT(3, 4);
enum hv_status kit_refuse_fields(struct hv_reason *, uint64_t fields,
                                 const char *text);

/* For a chip that cannot tell IP fragments from whole packets. It finds
 * transport fields in them, where the software finds zeros. */
enum hv_status kit_check_fragments(const struct hv_entry *, struct hv_reason *);

/* Refuses an EtherType that is a length, or a tag's. */
enum hv_status kit_check_eth_type(const struct hv_entry *, struct hv_reason *);

/* These leave 'value' as it is if the option is not given. */
enum hv_status kit_option_flag(const struct hv_host *, const char *name,
                               bool *value, struct hv_reason *);
enum hv_status kit_option_number(const struct hv_host *, const char *name,
                                 uint32_t min, uint32_t max, uint32_t *value,
                                 struct hv_reason *);

/* Returns from the calling function unless 'CALL' yields HV_OK. */
#define RETURN_UNLESS_OK(CALL)                                                 \
    do {                                                                       \
        enum hv_status status_ = (CALL);                                       \
        if (status_ != HV_OK) {                                                \
            return status_;                                                    \
        }                                                                      \
    } while (0)
