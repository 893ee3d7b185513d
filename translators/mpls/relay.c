#include "translators/mpls/relay.h"

/* It holds its own owner, as it may outlive the layer. */
struct relay {
    struct origin origin;
    struct origin_owner owner;
    enum step_role role;
    struct origin *source;
    size_t n_others;
    struct origin *others[];
};

static struct relay *
relay_of(const struct origin *origin)
{
    return CONTAINER_OF(origin, struct relay, origin);
}

static void
release(struct origin *origin)
{
    struct relay *relay = relay_of(origin);
    origin_unref(relay->source);
    for (size_t i = 0; i < relay->n_others; i++) {
        origin_unref(relay->others[i]);
    }
    free(relay);
}

static void
counted(struct origin *origin, uint64_t packets, uint64_t bytes)
{
    struct relay *relay = relay_of(origin);
    origin_count(relay->source, packets, bytes, 0);
    for (size_t i = 0; i < relay->n_others; i++) {
        origin_count(relay->others[i], packets, bytes, 0);
    }
}

static void
expired(struct origin *origin, enum expiry why)
{
    origin_expire(relay_of(origin)->source, why);
}

static struct relay *
make_relay(enum step_role role, const struct origin *source, size_t n_others)
{
    struct relay *relay =
        xzalloc(sizeof *relay + n_others * sizeof(struct origin *));
    relay->owner = (struct origin_owner){
        .release = release,
        .counted = role == STEP_COUNTS ? counted : NULL,
        .expired = expired,
        .quota = source ? source->owner->quota : NULL,
    };
    origin_init(&relay->origin, &relay->owner);
    relay->origin.abandoned = role != STEP_COUNTS;
    relay->role = role;
    return relay;
}

struct origin *
relay_new(enum step_role role, struct origin *source,
          const origin_vector *others)
{
    size_t n_others = role == STEP_COUNTS ? others->n : 0;
    struct relay *relay = make_relay(role, source, n_others);
    relay->source = origin_ref(source);
    for (; relay->n_others < n_others; relay->n_others++) {
        relay->others[relay->n_others] =
            origin_ref(others->items[relay->n_others]);
    }
    return &relay->origin;
}

struct origin *
relay_new_shared(const struct origin *source)
{
    return &make_relay(STEP_PASSES, source, 0)->origin;
}

bool
origin_is_relay(const struct origin *origin)
{
    return origin && origin->owner->release == release;
}

bool
relay_punts(const struct origin *origin)
{
    return relay_of(origin)->role == STEP_PUNTS;
}

struct origin *
relay_source(const struct origin *origin)
{
    return relay_of(origin)->source;
}
