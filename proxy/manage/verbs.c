/* Every table of verbs, in the order of the help. */
#include "proxy/manage/verb.h"

extern const struct verb inspection_verbs[];

const struct verb *const verb_tables[] = {
    inspection_verbs,
    NULL,
};
