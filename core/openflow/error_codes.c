#include "core/openflow/error_codes.h"

/* For each of 1.3's types, its last code and the refusal that stands in for
 * any later one. */
static const struct {
    const char *name;
    enum refusal last;
    enum refusal other;
} types[] = {
    {"hello failed", E_HELLO_EPERM, E_HELLO_INCOMPATIBLE},
    {"bad request", E_REQUEST_MULTIPART_OVERFLOW, E_REQUEST_EPERM},
    {"bad action", E_ACTION_BAD_SET_ARGUMENT, E_ACTION_BAD_ARGUMENT},
    {"bad instruction", E_INSTRUCTION_EPERM, E_INSTRUCTION_UNSUPPORTED},
    {"bad match", E_MATCH_EPERM, E_MATCH_BAD_FIELD},
    {"flow-mod failed", E_FLOW_BAD_FLAGS, E_FLOW_UNKNOWN},
    {"group-mod failed", E_GROUP_EPERM, E_GROUP_INVALID},
    {"port-mod failed", E_PORT_EPERM, E_PORT_EPERM},
    {"table-mod failed", E_TABLE_EPERM, E_TABLE_EPERM},
    {"queue request failed", E_QUEUE_EPERM, E_QUEUE_EPERM},
    {"set-config failed", E_CONFIG_EPERM, E_CONFIG_EPERM},
    {"role request failed", E_ROLE_BAD_ROLE, E_ROLE_UNSUPPORTED},
    {"meter-mod failed", E_METER_OUT_OF_BANDS, E_METER_FAILED},
    {"table features failed", E_FEATURES_EPERM, E_FEATURES_EPERM},
};

/* 1.0's codes, where they are not numbered as in 1.3. */
static const struct {
    enum refusal refusal;
    struct error_code code;
} renumbered_10[] = {
    {E_FLOW_TABLE_FULL, {3, 0}},  {E_FLOW_OVERLAP, {3, 1}},
    {E_FLOW_EPERM, {3, 2}},       {E_FLOW_BAD_TIMEOUT, {3, 3}},
    {E_FLOW_BAD_COMMAND, {3, 4}}, {E_ACTION_UNSUPPORTED_ORDER, {3, 5}},
    {E_PORT_BAD_PORT, {4, 0}},    {E_PORT_BAD_HW_ADDR, {4, 1}},
    {E_QUEUE_BAD_PORT, {5, 0}},   {E_QUEUE_BAD_QUEUE, {5, 1}},
    {E_QUEUE_EPERM, {5, 2}},
};

static bool
is_refusal(int code)
{
    size_t type = REFUSAL_TYPE(code);
    return type < ARRAY_SIZE(types) && code <= (int)types[type].last;
}

static bool
is_between(enum refusal refusal, enum refusal first, enum refusal last)
{
    return refusal >= first && refusal <= last;
}

/* The nearest refusal that 1.0 has. */
static enum refusal
nearest_10(enum refusal refusal)
{
    switch (refusal) {
    case E_REQUEST_BAD_PACKET:
        return E_REQUEST_BAD_LEN;
    case E_ACTION_BAD_OUT_GROUP:
        return E_ACTION_BAD_OUT_PORT;
    case E_INSTRUCTION_EPERM:
    case E_MATCH_EPERM:
        return E_FLOW_EPERM;
    case E_GROUP_OUT_OF_GROUPS:
    case E_GROUP_OUT_OF_BUCKETS:
        return E_FLOW_TABLE_FULL;
    case E_ACTION_UNSUPPORTED_ORDER:
    case E_FLOW_TABLE_FULL:
    case E_FLOW_OVERLAP:
    case E_FLOW_EPERM:
    case E_FLOW_BAD_TIMEOUT:
    case E_FLOW_BAD_COMMAND:
    case E_PORT_BAD_PORT:
    case E_PORT_BAD_HW_ADDR:
        return refusal;
    default:
        break;
    }
    if (refusal <= E_REQUEST_BUFFER_UNKNOWN ||
        is_between(refusal, E_ACTION_BAD_TYPE, E_ACTION_BAD_QUEUE) ||
        is_between(refusal, E_QUEUE_BAD_PORT, E_QUEUE_EPERM)) {
        return refusal;
    }
    if (is_between(refusal, E_ACTION_BAD_TYPE, E_ACTION_BAD_SET_ARGUMENT)) {
        return E_ACTION_BAD_ARGUMENT;
    }
    /* 1.0's "flow-mod failed: unsupported". */
    return is_between(refusal, E_INSTRUCTION_UNKNOWN, E_FLOW_BAD_FLAGS)
               ? E_ACTION_UNSUPPORTED_ORDER
               : E_REQUEST_EPERM;
}

static enum refusal
nearest(enum of_version version, enum refusal refusal)
{
    if (!is_refusal(refusal)) {
        return E_REQUEST_EPERM;
    }
    if (version == OF_13) {
        return refusal;
    }
    if (refusal == E_REQUEST_MULTIPART_OVERFLOW) {
        return E_REQUEST_BAD_LEN;
    }
    if (version == OF_10) {
        return nearest_10(refusal);
    }
    return refusal < E_METER_FAILED ? refusal : E_REQUEST_EPERM;
}

struct error_code
error_code_of(enum of_version version, enum refusal refusal)
{
    refusal = nearest(version, refusal);
    for (size_t i = 0; version == OF_10 && i < ARRAY_SIZE(renumbered_10); i++) {
        if (renumbered_10[i].refusal == refusal) {
            return renumbered_10[i].code;
        }
    }
    return (struct error_code){REFUSAL_TYPE(refusal), REFUSAL_CODE(refusal)};
}

static enum refusal
renumbered_refusal_10(struct error_code code)
{
    for (size_t i = 0; i < ARRAY_SIZE(renumbered_10); i++) {
        if (renumbered_10[i].code.type == code.type &&
            renumbered_10[i].code.code == code.code) {
            return renumbered_10[i].refusal;
        }
    }
    return code.type == 3 ? E_FLOW_UNKNOWN : E_REQUEST_EPERM;
}

enum refusal
error_code_refusal(enum of_version version, struct error_code code)
{
    if (version == OF_10 && code.type > REFUSAL_TYPE(E_ACTION_BAD_TYPE)) {
        return renumbered_refusal_10(code);
    }
    if (code.type >= ARRAY_SIZE(types)) {
        return E_REQUEST_EPERM;
    }
    return code.code <= REFUSAL_CODE(types[code.type].last)
               ? (enum refusal)REFUSAL(code.type, code.code)
               : types[code.type].other;
}

const char *
error_code_type_name(enum refusal refusal)
{
    return types[REFUSAL_TYPE(nearest(OF_13, refusal))].name;
}
