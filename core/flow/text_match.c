/* Reading values and matches. */
#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <inttypes.h>

#include "core/flow/text_names.h"

#define SEPARATORS ", \t\r\n"
#define OFCTL_NO_VLAN 0xffff
#define TCI_PCP_SHIFT 13

struct error *
text_parse_number(const char *text, uint64_t max, uint64_t *number)
{
    char *end = NULL;
    bool hex = text[0] == '0' && tolower((unsigned char)text[1]) == 'x';
    errno = 0;
    *number = strtoull(text, &end, hex ? 16 : 10);
    if (!isdigit((unsigned char)text[0]) || *end) {
        return error_new(0, "\"%s\" is not a number", text);
    }
    if (errno || *number > max) {
        return error_new(0, "%s is more than %" PRIu64, text, max);
    }
    return NULL;
}

struct error *
text_parse_port(const char *text, uint32_t *port)
{
    uint64_t number = port_by_reserved_name(text);
    if (!number) {
        RETURN_IF_ERROR(text_parse_number(text, UINT32_MAX, &number));
    }
    *port = number;
    return NULL;
}

/* The parenthesis that closes one just before 'text', or NULL. */
static char *
find_closing(char *text)
{
    for (size_t depth = 1; *text; text++) {
        if (*text == '(') {
            depth++;
        } else if (*text == ')' && !--depth) {
            return text;
        }
    }
    return NULL;
}

bool
text_next_pair(char **text, char **key, char **value)
{
    *key = *text + strspn(*text, SEPARATORS);
    if (!**key) {
        return false;
    }
    char *end = *key + strcspn(*key, SEPARATORS "=:(");
    char *closing = *end == '(' ? find_closing(end + 1) : NULL;
    if (closing || *end == '=' || *end == ':') {
        *end = '\0';
        *value = end + 1;
        end = closing ? closing : *value + strcspn(*value, SEPARATORS);
    } else {
        /* An unclosed parenthesis stays in the key, which nobody then knows. */
        end += strcspn(end, SEPARATORS);
        *value = end;
    }
    *text = *end ? end + 1 : end;
    *end = '\0';
    return true;
}

static struct error *
parse_mac(const char *text, uint8_t *value)
{
    const char *next = text;
    for (size_t i = 0; i < ETH_ADDRESS_SIZE; i++) {
        size_t n_digits = strspn(next, "0123456789abcdefABCDEF");
        char after = i + 1 < ETH_ADDRESS_SIZE ? ':' : '\0';
        if (n_digits < 1 || n_digits > 2 || next[n_digits] != after) {
            return error_new(0, "\"%s\" is not an Ethernet address", text);
        }
        value[i] = strtoul(next, NULL, 16);
        next += n_digits + 1;
    }
    return NULL;
}

static struct error *
parse_value(enum field_id id, const char *text, uint8_t *value)
{
    const struct field *field = &fields[id];
    switch (field->notation) {
    case NOTATION_MAC:
        return parse_mac(text, value);
    case NOTATION_IPV4:
        return inet_pton(AF_INET, text, value) == 1
                   ? NULL
                   : error_new(0, "\"%s\" is not an IPv4 address", text);
    case NOTATION_IPV6:
        return inet_pton(AF_INET6, text, value) == 1
                   ? NULL
                   : error_new(0, "\"%s\" is not an IPv6 address", text);
    default:
        break;
    }

    uint64_t number =
        field->notation == NOTATION_PORT ? port_by_reserved_name(text) : 0;
    if (!number) {
        RETURN_IF_ERROR(
            text_parse_number(text, low_bits(field->n_bits), &number));
    }
    store_be(value, MIN(field->size, 8), number);
    return NULL;
}

static struct error *
parse_mask(enum field_id id, const char *text, uint8_t *mask)
{
    const struct field *field = &fields[id];
    bool ip =
        field->notation == NOTATION_IPV4 || field->notation == NOTATION_IPV6;
    if (!ip || strpbrk(text, ".:")) {
        return parse_value(id, text, mask);
    }

    uint64_t length;
    RETURN_IF_ERROR(error_prefix(
        text_parse_number(text, field->n_bits, &length), "prefix length"));
    memset(mask, 0, field->size);
    for (size_t bit = 0; bit < length; bit++) {
        mask[bit / 8] |= 0x80 >> bit % 8;
    }
    return NULL;
}

struct error *
field_parse(enum field_id id, const char *text, uint8_t *value, uint8_t *mask)
{
    memcpy(mask, field_full_mask(id), fields[id].size);
    char *copy = xstrdup(text);
    char *after_slash = copy;
    struct error *error = parse_value(id, strsep(&after_slash, "/"), value);
    if (!error && after_slash) {
        error = parse_mask(id, after_slash, mask);
    }
    free(copy);
    for (size_t i = 0; !error && i < fields[id].size; i++) {
        value[i] &= mask[i];
    }
    return error;
}

static struct error *
parse_dl_vlan(const char *text, struct match *match)
{
    uint64_t vlan;
    RETURN_IF_ERROR(text_parse_number(text, OFCTL_NO_VLAN, &vlan));
    if (vlan > VLAN_ID_MASK && vlan != OFCTL_NO_VLAN) {
        return error_new(0, "%s is more than %d", text, VLAN_ID_MASK);
    }
    match_set(match, FIELD_VLAN_VID,
              vlan == OFCTL_NO_VLAN ? 0 : vlan | VLAN_PRESENT);
    return NULL;
}

static struct error *
parse_vlan_tci(const char *text, struct match *match)
{
    uint8_t value[2];
    uint8_t mask[2];
    /* Any field of 16 bits reads it. */
    RETURN_IF_ERROR(field_parse(FIELD_ETH_TYPE, text, value, mask));
    uint64_t tci = load_be(value, 2);
    uint64_t tci_mask = load_be(mask, 2);
    match_set_masked(match, FIELD_VLAN_VID, tci, tci_mask);
    if (match_tagging(match) != TAGGING_UNTAGGED && tci_mask >> TCI_PCP_SHIFT) {
        match_set_masked(match, FIELD_VLAN_PCP, tci >> TCI_PCP_SHIFT,
                         tci_mask >> TCI_PCP_SHIFT);
    }
    return NULL;
}

/* What some of ovs-ofctl's names mean depends on the protocol. */
static enum field_id
resolve_field(const char *key, const struct match *match)
{
    static const struct {
        const char *name;
        enum field_id field;
    } meanings[] = {
        {"nw_proto", FIELD_ARP_OP},       {"nw_src", FIELD_ARP_SPA},
        {"nw_dst", FIELD_ARP_TPA},        {"tp_src", FIELD_UDP_SRC},
        {"tp_dst", FIELD_UDP_DST},        {"tp_src", FIELD_SCTP_SRC},
        {"tp_dst", FIELD_SCTP_DST},       {"icmp_type", FIELD_ICMPV6_TYPE},
        {"icmp_code", FIELD_ICMPV6_CODE},
    };
    for (size_t i = 0; i < ARRAY_SIZE(meanings); i++) {
        if (!strcmp(meanings[i].name, key) &&
            match_implies_field(match, meanings[i].field)) {
            return meanings[i].field;
        }
    }
    return field_by_any_name(key);
}

static struct error *
parse_pair(const char *key, const char *text, struct match *match)
{
    const struct shorthand *shorthand = shorthand_by_name(key);
    if (shorthand) {
        match_set(match, FIELD_ETH_TYPE, shorthand->eth_type);
        if (shorthand->ip_proto) {
            match_set(match, FIELD_IP_PROTO, shorthand->ip_proto);
        }
        return *text ? error_new(0, "takes no value") : NULL;
    }
    if (!strcmp(key, "dl_vlan")) {
        return parse_dl_vlan(text, match);
    }
    if (!strcmp(key, "vlan_tci")) {
        return parse_vlan_tci(text, match);
    }
    if (!strcmp(key, "nw_tos")) {
        uint64_t tos;
        RETURN_IF_ERROR(text_parse_number(text, UINT8_MAX, &tos));
        match_set(match, FIELD_IP_DSCP, tos >> 2);
        return NULL;
    }

    enum field_id id = resolve_field(key, match);
    if (id == N_FIELDS) {
        return error_new(0, "there is no such field");
    }
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];
    RETURN_IF_ERROR(field_parse(id, text, value, mask));
    match_set_bytes(match, id, value, mask);
    return NULL;
}

/* Names are read in stages, each after those that decide its meaning. */
#define N_STAGES 3

static int
stage_of(const char *key)
{
    enum field_id id = field_by_any_name(key);
    if (id == N_FIELDS || id <= FIELD_ETH_TYPE) {
        return 0;
    }
    return id == FIELD_IP_PROTO ? 1 : 2;
}

static struct error *
parse_stage(const char *text, int stage, struct match *match)
{
    struct error *error = NULL;
    char *copy = xstrdup(text);
    char *rest = copy;
    char *key;
    char *value;
    while (!error && text_next_pair(&rest, &key, &value)) {
        if (stage_of(key) == stage) {
            error = error_prefix(parse_pair(key, value, match), "%s", key);
        }
    }
    free(copy);
    return error;
}

struct error *
match_parse(const char *text, struct match *match)
{
    *match = (struct match){0};
    for (int stage = 0; stage < N_STAGES; stage++) {
        RETURN_IF_ERROR(parse_stage(text, stage, match));
    }
    if (match_has(match, FIELD_VLAN_PCP) && !match_has(match, FIELD_VLAN_VID)) {
        match_set_masked(match, FIELD_VLAN_VID, VLAN_PRESENT, VLAN_PRESENT);
    }
    FIELDS_FOR_EACH (id, match_fields(match)) {
        if (!match_implies_field(match, id)) {
            return error_new(0, "%s: the match does not imply its header",
                             fields[id].name);
        }
    }
    return NULL;
}
