/* Subtree filters, as in section 6 of RFC 6241. */
#pragma once

#include <libxml/tree.h>
#include <libyang/libyang.h>

/* Frees what the children of 'filter' do not select from '*tree' and its
 * siblings. An entry that stays keeps its keys. */
void filter_apply(const xmlNode *filter, struct lyd_node **tree);
