/* Finds the live flows that use a group or meter, or that have a cookie,
 * without a scan. Cookies are indexed only once somebody has asked for one. */
#pragma once

#include "proxy/vswitch/flows.h"

enum index_kind {
    INDEX_GROUP,
    INDEX_METER,
    INDEX_COOKIE,
};

void flow_index_add(struct flow_entry *);
void flow_index_remove(struct flow_entry *);

/* Starts to index cookies, and brings in that of one older flow. */
void flow_index_add_cookie(struct flow_entry *);

/* Appends. */
void flow_index_collect(struct vswitch *, enum index_kind, uint64_t key,
                        flow_vector *);
size_t flow_index_count(struct vswitch *, enum index_kind, uint64_t key);
