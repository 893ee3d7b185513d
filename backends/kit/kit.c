#include "backends/kit/kit.h"

#include <ctype.h>
#include <linux/if_ether.h>
#include <stdarg.h>
#include <stdio.h>

struct kit_term
kit_term(const struct hv_entry *entry, enum hv_field field)
{
    for (size_t i = 0; i < entry->n_terms; i++) {
        const struct hv_term *term = &entry->terms[i];
        if (term->field == field) {
            assert(term->size <= sizeof(uint64_t));
            uint64_t mask = load_be(term->mask, term->size);
            return (struct kit_term){load_be(term->value, term->size) & mask,
                                     mask};
        }
    }
    return (struct kit_term){0};
}

uint64_t
kit_fields(const struct hv_entry *entry)
{
    static const uint8_t zeros[HV_FIELD_SIZE];
    uint64_t fields = 0;
    for (size_t i = 0; i < entry->n_terms; i++) {
        const struct hv_term *term = &entry->terms[i];
        if (memcmp(term->mask, zeros, term->size)) {
            fields |= HV_BIT(term->field);
        }
    }
    return fields;
}

enum hv_status
kit_refuse(struct hv_reason *reason, enum hv_status status, const char *format,
           ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason->text, sizeof reason->text, format, arguments);
    va_end(arguments);
    return status;
}

enum hv_status
kit_refuse_fields(struct hv_reason *reason, uint64_t fields, const char *text)
{
    reason->fields = fields;
    return kit_refuse(reason, HV_UNFIT_MATCH, "%s", text);
}

/* A trap may take more than it says, but never less. */
enum hv_status
kit_check_fragments(const struct hv_entry *entry, struct hv_reason *reason)
{
    static const char text[] = "the chip would find ports in IP fragments; "
                               "see the option assume_no_fragments";
    uint64_t fields = kit_fields(entry) & (KIT_PORT_FIELDS | KIT_ICMP_FIELDS);
    if (!fields) {
        return HV_OK;
    }
    bool takes_fragments = true;
    for (uint64_t left = fields; left; left &= left - 1) {
        takes_fragments &= !kit_term(entry, __builtin_ctzll(left)).value;
    }
    if (takes_fragments) {
        return kit_refuse_fields(reason, fields, text);
    }
    return entry->traps ? HV_OK
                        : kit_refuse(reason, HV_UNFIT_ACTIONS, "%s", text);
}

enum hv_status
kit_check_eth_type(const struct hv_entry *entry, struct hv_reason *reason)
{
    struct kit_term type = kit_term(entry, HV_ETH_TYPE);
    if (type.mask &&
        (type.mask != UINT16_MAX || type.value < ETH_P_802_3_MIN ||
         type.value == ETH_P_8021Q || type.value == ETH_P_8021AD)) {
        return kit_refuse_fields(reason, HV_BIT(HV_ETH_TYPE),
                                 "the chip matches only a whole EtherType that "
                                 "is neither a length nor a tag's");
    }
    return HV_OK;
}

enum hv_status
kit_option_flag(const struct hv_host *host, const char *name, bool *value,
                struct hv_reason *reason)
{
    const char *text = host->option(host, name);
    if (!text) {
        return HV_OK;
    }
    if (strcmp(text, "true") && strcmp(text, "false")) {
        return kit_refuse(reason, HV_FAILED,
                          "the option %s must be true or false", name);
    }
    *value = *text == 't';
    return HV_OK;
}

enum hv_status
kit_option_number(const struct hv_host *host, const char *name, uint32_t min,
                  uint32_t max, uint32_t *value, struct hv_reason *reason)
{
    const char *text = host->option(host, name);
    if (!text) {
        return HV_OK;
    }
    char *end;
    unsigned long number = strtoul(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end || number < min ||
        number > max) {
        return kit_refuse(reason, HV_FAILED,
                          "the option %s must be a number from %u to %u", name,
                          min, max);
    }
    *value = number;
    return HV_OK;
}
