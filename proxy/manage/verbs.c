/* Every table of verbs, in the order of the help. */
#include "proxy/manage/verb.h"

extern const struct verb inspection_verbs[], offload_verbs[], mpls_verbs[],
    config_verbs[], slice_verbs[], port_verbs[], circuit_verbs[],
    cluster_verbs[];

const struct verb *const verb_tables[] = {
    inspection_verbs, offload_verbs, mpls_verbs,    config_verbs, slice_verbs,
    port_verbs,       circuit_verbs, cluster_verbs, NULL,
};
