/* One group or meter, shared by objects.c, which keeps and writes them, and
 * object_dumps.c, which learns what the switch has. */
#pragma once

#include "backends/openflow/device.h"

/* A group or a meter; both NULL for none. */
struct content {
    struct group *group;
    struct meter *meter;
};

struct object {
    struct id_node id;
    enum object_kind kind;
    struct content wanted;
    struct content written;
    bool present;
    bool changed;
    bool visited; /* By a walk along chains of groups. */
    bool doubted; /* An audit has yet to see it, and it is not written since. */
    bool claimed; /* This run has written or adopted it. */

    struct tally *tally;
    uint32_t tally_xid; /* Replies to earlier requests are not about it. */
};

static inline bool
content_exists(const struct content *content)
{
    return content->group || content->meter;
}

static inline void
content_replace(struct content *content, struct content replacement)
{
    group_free(content->group);
    meter_free(content->meter);
    *content = replacement;
}

struct object *object_find(struct device *, enum object_kind, uint32_t id);
void object_mark_changed(struct device *, struct object *);

/* Finds or makes the object, and marks it as changed. */
struct object *object_touch(struct device *, enum object_kind, uint32_t id);
