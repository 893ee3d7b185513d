#include "backends/headend/subscribers.h"

#include "backends/headend/private.h"

static const char *
state_of(const struct plant *plant, const struct plant_tail *tail)
{
    if (!tail->allowed) {
        return "not allowed";
    }
    if (!plant_tail_is_admitted(tail)) {
        return "waiting";
    }
    if (!plant->head_end) {
        return "assumed";
    }
    if (tail->lapsed) {
        return "gone";
    }
    if (tail->disabled) {
        return "disabled";
    }
    if (!tail->online) {
        return "offline";
    }
    bool is_astray = tail->actual_vlan != TAIL_VLAN_UNKNOWN &&
                     tail->actual_vlan != tail->record.vlan;
    return is_astray ? "wrong vlan" : "online";
}

static int
compare_subscribers(const void *left, const void *right)
{
    const struct subscriber *a = left;
    const struct subscriber *b = right;
    if (a->port == b->port) {
        return memcmp(a->address, b->address, sizeof a->address);
    }
    return a->port - 1 < b->port - 1 ? -1 : 1;
}

void
plant_list_subscribers(const struct plant *plant, subscriber_vector *list)
{
    size_t first = list->n;
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        struct subscriber subscriber = {
            .port = tail->record.port,
            .vlan = tail->record.vlan,
            .state = state_of(plant, tail),
            .fixed = tail->fixed,
        };
        memcpy(subscriber.address, tail->record.address, ETH_ADDRESS_SIZE);
        memcpy(subscriber.name, tail->record.name, PORT_NAME_SIZE - 1);
        VECTOR_PUSH(list, subscriber);
    }
    if (list->n > first) {
        qsort(list->items + first, list->n - first, sizeof *list->items,
              compare_subscribers);
    }
}

const char *
plant_head_end_state(const struct plant *plant)
{
    if (!plant->head_end) {
        return NULL;
    }
    return plant->answering ? "answering"
           : plant->failing ? "failing"
                            : "waiting";
}
