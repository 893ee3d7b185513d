#include "slicing/probes.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include "core/base/hash.h"

#define MAX_PROBE_SIZE 512

/* A shorter frame would be padded on its way, behind the trailer. */
#define MIN_FRAME_SIZE 60

/* Floodlight puts a header of 8 bytes before the TLVs of a BDDP frame. */
#define BSN_MAGIC 0x20000604
#define BSN_HEADER_SIZE 8

enum tlv_type {
    TLV_END,
    TLV_CHASSIS,
    TLV_PORT,
    TLV_TTL,
};

/* A trailer has the size of the probe, its sender, and a signature of all. */
#define SIGNATURE_SIZE 16
#define TRAILER_SIZE (2 + 8 + SIGNATURE_SIZE)

bool
frame_has_probe_type(const uint8_t *frame, size_t size)
{
    return size >= ETH_HEADER_SIZE &&
           eth_type_is_probe(load_be(frame + ETH_HEADER_SIZE - 2, 2));
}

bool
frame_is_probe(const uint8_t *frame, size_t size)
{
    if (!frame_has_probe_type(frame, size) || size > MAX_PROBE_SIZE ||
        !(frame[0] & 1)) {
        return false;
    }
    size_t at = ETH_HEADER_SIZE;
    if (at + BSN_HEADER_SIZE <= size && load_be(frame + at, 4) == BSN_MAGIC) {
        at += BSN_HEADER_SIZE;
    }

    /* The first three TLVs are fixed. The one that ends the list is optional.
     */
    unsigned n = 0;
    while (at + 2 <= size) {
        unsigned header = load_be(frame + at, 2);
        unsigned type = header >> 9;
        if (++n <= TLV_TTL && type != n) {
            return false;
        }
        if (type == TLV_END) {
            return true;
        }
        at += 2 + (header & low_bits(9));
    }
    return n >= TLV_TTL && at == size;
}

/* Writes the first 'size' bytes of the message's signature. */
static void
sign(const void *message, size_t message_size, uint8_t *signature, size_t size)
{
    static uint64_t secret[4];
    for (size_t i = 0; i < ARRAY_SIZE(secret) && !secret[i]; i++) {
        secret[i] = random_u64() | 1;
    }
    uint8_t digest[EVP_MAX_MD_SIZE];
    if (!HMAC(EVP_sha256(), secret, sizeof secret, message, message_size,
              digest, NULL)) {
        abort(); /* Out of memory. */
    }
    memcpy(signature, digest, size);
}

uint64_t
probe_sender_id(const char *name)
{
    uint64_t high = hash_bytes(name, strlen(name), 0);
    return high << 32 | hash_bytes(name, strlen(name), 1);
}

/* Two zeros end the TLVs, in case the probe does not. */
static size_t
padded_size(size_t size)
{
    return MAX(size + 2, MIN_FRAME_SIZE);
}

void
probe_sign(uint64_t sender, const uint8_t *frame, size_t size,
           struct buffer *out)
{
    buffer_put(out, frame, size);
    buffer_put_zeros(out, padded_size(size) - size);
    buffer_put_u16(out, size);
    buffer_put_u64(out, sender);
    uint8_t *signature = buffer_extend(out, SIGNATURE_SIZE);
    sign(out->data, out->size - SIGNATURE_SIZE, signature, SIGNATURE_SIZE);
}

size_t
probe_verify(const uint8_t *frame, size_t size, uint64_t *sender)
{
    if (size < MIN_FRAME_SIZE + TRAILER_SIZE) {
        return 0;
    }
    const uint8_t *trailer = frame + size - TRAILER_SIZE;
    size_t probe_size = load_be(trailer, 2);
    if (padded_size(probe_size) + TRAILER_SIZE != size) {
        return 0;
    }
    uint8_t expected[SIGNATURE_SIZE];
    sign(frame, size - SIGNATURE_SIZE, expected, SIGNATURE_SIZE);
    *sender = load_be(trailer + 2, 8);
    return CRYPTO_memcmp(frame + size - SIGNATURE_SIZE, expected,
                         SIGNATURE_SIZE)
               ? 0
               : probe_size;
}

/* Traps. */

struct trap {
    struct id_node node;
    struct rule *rules;
};

/* A tenant that may send probes on the port, but might not get them back. */
static struct tenant *
find_needy(const struct slicer *slicer, uint32_t port,
           const struct match *probe)
{
    VECTOR_FOR_EACH (each, &slicer->tenants) {
        struct tenant *tenant = *each;
        const struct port_class *class = space_class(tenant->space, port);
        if (class && class->fields && !class->tagged && !tenant->monitor &&
            space_judge(tenant->space, port, probe, class->fields) !=
                VERDICT_INSIDE) {
            return tenant;
        }
    }
    return NULL;
}

struct error *
trap_add(struct slicer *slicer, struct transaction *transaction, uint32_t port)
{
    static const uint16_t types[] = {ETH_TYPE_LLDP, ETH_TYPE_BDDP};
    struct action punt = action_output(PORT_CONTROLLER);
    struct rule_spec spec = {
        .instructions.apply = {&punt, 1},
        .priority = slicer->trap_priority,
    };
    match_set(&spec.match, FIELD_IN_PORT, port);
    match_set(&spec.match, FIELD_VLAN_VID, 0);

    struct trap *trap = NULL;
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        match_set(&spec.match, FIELD_ETH_TYPE, types[i]);
        struct tenant *needy = find_needy(slicer, port, &spec.match);
        if (needy && !trap) {
            trap = xzalloc(sizeof *trap);
            idmap_insert(&slicer->traps, &trap->node, port);
        }
        if (needy) {
            RETURN_IF_ERROR(
                lower_add_checked(needy, transaction, &spec, &trap->rules));
        }
    }
    return NULL;
}

void
trap_remove(struct slicer *slicer, struct transaction *transaction,
            uint32_t port)
{
    struct trap *trap = IDMAP_FIND(&slicer->traps, port, struct trap, node);
    if (trap) {
        chain_remove(&trap->rules, transaction);
        hmap_remove(&slicer->traps, &trap->node.node);
        free(trap);
    }
}
