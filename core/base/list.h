/* A circular doubly linked list whose nodes live inside their items. The list
 * owns nothing. A head or node must be initialised before use. */
#pragma once

#include "core/base/util.h"

struct list {
    struct list *next;
    struct list *previous;
};

static inline void
list_init(struct list *list)
{
    list->next = list;
    list->previous = list;
}

/* For a node: whether it is in no list. */
static inline bool
list_is_empty(const struct list *list)
{
    return list->next == list;
}

static inline void
list_push_back(struct list *list, struct list *node)
{
    node->next = list;
    node->previous = list->previous;
    list->previous->next = node;
    list->previous = node;
}

/* Leaves 'node' in no list, so removing it twice is harmless. */
static inline void
list_remove(struct list *node)
{
    node->previous->next = node->next;
    node->next->previous = node->previous;
    list_init(node);
}

/* Removes and returns the first node, or NULL if there is none. */
static inline struct list *
list_pop_front(struct list *list)
{
    struct list *node = list->next;
    if (node == list) {
        return NULL;
    }
    list->next = node->next;
    node->next->previous = list;
    list_init(node);
    return node;
}

/* Declares 'ITEM' as each 'TYPE' in turn. The body may remove 'ITEM'. */
#define LIST_FOR_EACH(ITEM, TYPE, MEMBER, LIST)                                \
    for (void *ITEM##_next = (LIST)->next; ITEM##_next; ITEM##_next = NULL)    \
        for (__typeof__(TYPE) *(ITEM);                                         \
             ITEM##_next != (LIST) &&                                          \
             ((ITEM) = CONTAINER_OF(ITEM##_next, TYPE, MEMBER),                \
             ITEM##_next = (ITEM)->MEMBER.next, true);)
