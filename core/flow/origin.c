#include "core/flow/origin.h"

void
origin_init(struct origin *origin, const struct origin_owner *owner)
{
    *origin = (struct origin){.owner = owner, .n_refs = 1};
}

static void
release_plain(struct origin *origin)
{
    free(origin);
}

struct origin *
origin_new(void)
{
    static const struct origin_owner plain = {.release = release_plain};
    struct origin *origin = xmalloc(sizeof *origin);
    origin_init(origin, &plain);
    return origin;
}

void
origin_count(struct origin *origin, uint64_t packets, uint64_t bytes,
             unsigned hidden_bytes)
{
    if (origin && (packets || bytes)) {
        bytes -= MIN(bytes, packets * hidden_bytes);
        origin->packets += packets;
        origin->bytes += bytes;
        if (origin->owner->counted) {
            origin->owner->counted(origin, packets, bytes);
        }
    }
}

void
origin_expire(struct origin *origin, enum expiry why)
{
    if (origin && origin->owner->expired) {
        origin->owner->expired(origin, why);
    }
}

bool
origin_add_entry(struct origin *origin)
{
    if (origin) {
        struct quota *quota = origin->owner->quota;
        if (quota) {
            if (quota->used / 2 >= quota->limit) {
                return false;
            }
            quota->used++;
        }
        origin->n_entries++;
    }
    return true;
}

void
origin_remove_entry(struct origin *origin)
{
    if (origin) {
        origin->n_entries--;
        if (origin->owner->quota) {
            origin->owner->quota->used--;
        }
    }
}
