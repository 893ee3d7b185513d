#include "topology/links.h"

#include <inttypes.h>

#include "core/base/hmap.h"
#include "core/base/list.h"
#include "core/base/log.h"
#include "core/base/timer.h"

#define LINK_LIFETIME                                                          \
    ((int64_t)PROBE_INTERVAL * PROBES_MISSED_BY_LOST_LINK + PROBE_INTERVAL / 2)

struct links {
    struct list ends;
    struct hmap by_token;
};

struct link_end {
    struct links *links;
    struct list node;
    const char *device;
    uint32_t port;

    struct hmap_node token_node;
    uint64_t token; /* 0 unless a probe is on its way. */

    /* Each is NULL without a link in that direction. */
    struct link_end *to;
    struct link_end *from;
    struct timer lapse; /* Of the link to 'to'. */
};

struct links *
links_new(void)
{
    struct links *links = xzalloc(sizeof *links);
    list_init(&links->ends);
    return links;
}

void
links_free(struct links *links)
{
    if (links) {
        assert(list_is_empty(&links->ends));
        hmap_free(&links->by_token);
        free(links);
    }
}

struct link_end *
links_add_end(struct links *links, const char *device, uint32_t port)
{
    struct link_end *end = xmalloc(sizeof *end);
    *end = (struct link_end){.links = links, .device = device, .port = port};
    list_push_back(&links->ends, &end->node);
    return end;
}

static void
report(const struct link_end *from, const char *state)
{
    LOG_LIMITED(LOG_INFO, "link %s:%" PRIu32 " -> %s:%" PRIu32 " is %s",
                from->device, from->port, from->to->device, from->to->port,
                state);
}

static void
unlink_from(struct link_end *from, bool quietly)
{
    if (from && from->to) {
        if (!quietly) {
            report(from, "down");
        }
        timer_stop(&from->lapse);
        from->to->from = NULL;
        from->to = NULL;
    }
}

static void
spend_token(struct link_end *end)
{
    if (end->token) {
        hmap_remove(&end->links->by_token, &end->token_node);
        end->token = 0;
    }
}

static void
cut(struct link_end *end, bool quietly)
{
    spend_token(end);
    unlink_from(end, quietly);
    unlink_from(end->from, quietly);
}

void
link_end_cut(struct link_end *end)
{
    cut(end, false);
}

void
link_end_remove(struct link_end *end)
{
    cut(end, true);
    list_remove(&end->node);
    free(end);
}

uint64_t
link_end_new_token(struct link_end *end)
{
    spend_token(end);
    end->token = random_u64() | UINT64_C(1) << 63;
    hmap_insert(&end->links->by_token, &end->token_node, (uint32_t)end->token);
    return end->token;
}

static void
lapse(struct timer *timer)
{
    unlink_from(CONTAINER_OF(timer, struct link_end, lapse), false);
}

static void
confirm(struct link_end *from, struct link_end *to)
{
    if (from->to != to) {
        unlink_from(from, false);
        unlink_from(to->from, false);
        from->to = to;
        to->from = from;
        report(from, "up");
    }
    timer_start(&from->lapse, LINK_LIFETIME, lapse);
}

void
link_end_heard(struct link_end *end, uint64_t token)
{
    HMAP_FOR_EACH_WITH_HASH (from, struct link_end, token_node, (uint32_t)token,
                             &end->links->by_token) {
        if (from->token == token && from != end) {
            spend_token(from);
            confirm(from, end);
            return;
        }
    }
}

void
links_list(const struct links *links, link_vector *list)
{
    LIST_FOR_EACH (end, struct link_end, node, &links->ends) {
        if (end->to) {
            VECTOR_PUSH(list, (struct link){end->device, end->to->device,
                                            end->port, end->to->port});
        }
    }
}
