#include "tests/fuzz/support/samples.h"

#include "core/flow/labels.h"
#include "tests/unit/support/model.h"

struct generator
sample_generator(struct random *random, bool legacy)
{
    static const uint32_t ids[] = {1, 2, 3, 4};
    static struct datapath *models[2];
    if (!models[legacy]) {
        models[legacy] =
            model_new(&(struct model_options){.n_tables = 4, .legacy = legacy});
    }
    size_t n_objects = legacy ? 0 : 2;
    return (struct generator){
        .random = random,
        .capabilities = &models[legacy]->capabilities,
        .ports = ids,
        .n_ports = ARRAY_SIZE(ids),
        .groups = ids,
        .n_groups = n_objects,
        .meters = ids,
        .n_meters = n_objects,
        .max_tags = 2,
        .n_rules = random_below(random, 1000),
    };
}

struct action
sample_label_action(struct random *random)
{
    struct action action = {.type =
                                ACTION_PUSH_LABEL + random_below(random, 4)};
    if (action.type == ACTION_POP_LABEL) {
        action.eth_type = ETH_TYPE_IPV4;
        action.flags = random_next(random) & ALL_POP_FLAGS;
    } else if (action.type == ACTION_SET_EXP) {
        action.exp = random_below(random, MPLS_EXP_MAX + 1);
    } else {
        action.label = 1 + random_below(random, 3);
    }
    if (action.type == ACTION_PUSH_LABEL) {
        action.ttl = 64;
        action.flags = random_next(random) & ALL_PUSH_FLAGS;
    }
    return action;
}
