#include "translators/access/private.h"

/* Above all that the layer has in these tables. */
#define FIRST_PRIORITY 256

static struct error *
divert(struct access *access, struct transaction *transaction,
       struct rule_spec *spec, struct rule **chain)
{
    struct datapath *lower = access->datapath.lower;
    spec->priority += FIRST_PRIORITY;
    struct rule *rule = rule_new(spec);
    struct error *error = capabilities_check_rule(&lower->capabilities, rule);
    rule_free(rule);
    return error ? error : chain_add(chain, lower, transaction, spec);
}

struct error *
access_divert(struct datapath *datapath, struct transaction *transaction,
              const struct rule_spec *wanted, struct rule **chain)
{
    struct rule_spec spec = *wanted;
    spec.table = 0;
    return divert(access_of(datapath), transaction, &spec, chain);
}

struct error *
access_divert_tail(struct datapath *datapath, struct transaction *transaction,
                   uint16_t vlan, const struct rule_spec *wanted,
                   struct rule **chain)
{
    struct access *access = access_of(datapath);
    assert(access->config->branching);

    unsigned shift = datapath->capabilities.metadata_bits;
    struct rule_spec spec = *wanted;
    spec.table = BRANCH_TABLE;
    match_set(&spec.match, FIELD_VLAN_VID, 0);
    match_set_masked(&spec.match, FIELD_METADATA, (uint64_t)vlan << shift,
                     vlan ? (uint64_t)MARK_VLAN << shift : 0);
    return divert(access, transaction, &spec, chain);
}

void
diversions_receive(struct access *access, const struct packet_in *packet)
{
    unsigned shift = access->datapath.capabilities.metadata_bits;
    if (access->observer) {
        access->observer->diverted(access->observer, packet,
                                   packet->metadata >> shift & MARK_VLAN);
    }
}

void
access_observe(struct datapath *datapath, struct access_observer *observer)
{
    access_of(datapath)->observer = observer;
}
