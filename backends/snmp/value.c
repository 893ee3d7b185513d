#include <inttypes.h>

#include "backends/snmp/private.h"
#include "core/base/buffer.h"

int
snmp_oid_order(const struct snmp_oid *a, const struct snmp_oid *b)
{
    for (size_t i = 0; i < MIN(a->n, b->n); i++) {
        if (a->ids[i] != b->ids[i]) {
            return a->ids[i] < b->ids[i] ? -1 : 1;
        }
    }
    return (a->n > b->n) - (a->n < b->n);
}

bool
snmp_oid_starts_with(const struct snmp_oid *name, const struct snmp_oid *root)
{
    return name->n >= root->n &&
           !memcmp(name->ids, root->ids, root->n * sizeof *root->ids);
}

char *
snmp_oid_text(const struct snmp_oid *name)
{
    struct buffer text = {0};
    for (size_t i = 0; i < name->n; i++) {
        buffer_printf(&text, "%s%" PRIu32, i ? "." : "", name->ids[i]);
    }
    return buffer_steal_string(&text);
}

void
snmp_decode_oid(const oid *ids, size_t n, struct snmp_oid *name)
{
    name->n = MIN(n, SNMP_MAX_IDS);
    for (size_t i = 0; i < name->n; i++) {
        name->ids[i] = ids[i];
    }
}

void
snmp_decode(const netsnmp_variable_list *variable, struct snmp_decoded *decoded)
{
    struct snmp_value *value = &decoded->value;
    const netsnmp_vardata *data = &variable->val;
    *value = (struct snmp_value){.name = &decoded->name};
    snmp_decode_oid(variable->name, variable->name_length, &decoded->name);

    switch (variable->type) {
    case ASN_INTEGER:
        value->type = SNMP_INTEGER;
        value->integer = *data->integer;
        break;
    case ASN_GAUGE:
    case ASN_TIMETICKS:
    case ASN_COUNTER:
        value->type =
            variable->type == ASN_COUNTER ? SNMP_COUNTER32 : SNMP_GAUGE;
        value->count = (uint32_t)*data->integer;
        break;
    case ASN_COUNTER64:
        value->type = SNMP_COUNTER64;
        value->count = (uint64_t)data->counter64->high << 32 |
                       (uint32_t)data->counter64->low;
        break;
    case ASN_OCTET_STR:
    case ASN_IPADDRESS:
        value->type = SNMP_OCTETS;
        value->octets = data->string;
        value->n_octets = variable->val_len;
        break;
    case ASN_OBJECT_ID:
        value->type = SNMP_OBJECT;
        value->object = &decoded->object;
        snmp_decode_oid(data->objid, variable->val_len / sizeof(oid),
                        &decoded->object);
        break;
    default:
        break;
    }
}

static void
encode_oid(const struct snmp_oid *name, oid ids[SNMP_MAX_IDS])
{
    for (size_t i = 0; i < name->n; i++) {
        ids[i] = name->ids[i];
    }
}

static void
append(netsnmp_pdu *pdu, const struct snmp_oid *name, u_char type,
       const void *data, size_t size)
{
    oid ids[SNMP_MAX_IDS];
    encode_oid(name, ids);
    if (!snmp_pdu_add_variable(pdu, ids, name->n, type, data, size)) {
        abort(); /* Out of memory. */
    }
}

void
snmp_encode(netsnmp_pdu *pdu, const struct snmp_value *value)
{
    const struct snmp_oid *name = value->name;
    long integer = value->integer;
    struct counter64 count = {value->count >> 32, (uint32_t)value->count};
    oid object[SNMP_MAX_IDS];

    switch (value->type) {
    case SNMP_ABSENT:
        append(pdu, name, ASN_NULL, NULL, 0);
        break;
    case SNMP_INTEGER:
        append(pdu, name, ASN_INTEGER, &integer, sizeof integer);
        break;
    case SNMP_GAUGE:
        append(pdu, name, ASN_GAUGE, &count.low, sizeof count.low);
        break;
    case SNMP_COUNTER32:
        append(pdu, name, ASN_COUNTER, &count.low, sizeof count.low);
        break;
    case SNMP_COUNTER64:
        append(pdu, name, ASN_COUNTER64, &count, sizeof count);
        break;
    case SNMP_OCTETS:
        append(pdu, name, ASN_OCTET_STR, value->octets, value->n_octets);
        break;
    case SNMP_OBJECT:
        encode_oid(value->object, object);
        append(pdu, name, ASN_OBJECT_ID, object,
               value->object->n * sizeof *object);
        break;
    }
}
