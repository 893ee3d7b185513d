#include <inttypes.h>

#include "backends/adva/private.h"

enum part_kind
adva_part_kind_of(struct part part)
{
    if (!part.sink) {
        return (enum part_kind)part.entity->kind;
    }
    return part.entity->kind == ENTITY_LINE_CHANNEL ||
                   part.sink->kind == ENTITY_LINE_CHANNEL
               ? PART_LINE_CROSS
               : PART_CROSS;
}

char *
adva_part_name(struct part part)
{
    return part.sink
               ? xasprintf("CRS_CH-%s,%s", part.entity->aid, part.sink->aid)
               : xstrdup(part.entity->aid);
}

struct lightpath *
lightpath_new(struct adva *adva, struct course course)
{
    struct lightpath *path = xzalloc(sizeof *path);
    path->course = course;
    list_push_back(&adva->lightpaths, &path->node);
    return path;
}

void
lightpath_free(struct lightpath *path)
{
    list_remove(&path->node);
    VECTOR_FREE(&path->hops);
    VECTOR_FREE(&path->parts);
    free(path);
}

struct lightpath *
lightpath_find(struct adva *adva, struct course course)
{
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        if (!path->failed && course_equal(path->course, course)) {
            return path;
        }
    }
    return NULL;
}

bool
lightpath_is_kept(const struct lightpath *path)
{
    return !path->failed && (path->circuit || path->remover || path->red_lined);
}

/* Whether no other circuit can have what it has. */
static bool
stands_in_the_way(const struct lightpath *path)
{
    return !path->failed && (path->circuit || path->red_lined);
}

static bool
is_taken_by_others(const struct adva *adva, struct entity *port,
                   uint32_t frequency)
{
    const struct entity *channel = entity_channel(port, frequency);
    return (channel && channel->now.crossed_by_others) ||
           (port->now.tuned && port->now.tuned != frequency &&
            !adva_ledger_find(&adva->ledger, (struct part){.entity = port}));
}

/* Whether 'path' keeps light of that frequency from passing its hop 'i' in the
 * direction that a hop numbered 'j' has. */
static bool
excludes(const struct lightpath *path, size_t i, size_t j, uint32_t frequency)
{
    return path->course.frequency == frequency
               ? i % 2 == j % 2
               : path->hops.items[i]->kind == ENTITY_SINGLE;
}

static struct error *
in_use(const struct entity *port, const char *user)
{
    return error_new(E_CIRCUIT_IN_USE, "%s is in use by %s on %s",
                     port->kind == ENTITY_SINGLE ? "the port"
                                                 : "the wavelength",
                     user, port->aid);
}

struct error *
adva_route_check_others(struct adva *adva, const struct lightpath *path)
{
    VECTOR_FOR_EACH (hop, &path->hops) {
        if (is_taken_by_others(adva, *hop, path->course.frequency)) {
            return in_use(*hop, "another manager");
        }
    }
    return NULL;
}

static struct error *
check_ours(struct adva *adva, const struct lightpath *path)
{
    LIGHTPATHS_FOR_EACH(other, adva)
    {
        size_t n =
            other != path && stands_in_the_way(other) ? other->hops.n : 0;
        for (size_t i = 0; i < n; i++) {
            for (size_t j = 0; j < path->hops.n; j++) {
                if (other->hops.items[i] == path->hops.items[j] &&
                    excludes(other, i, j, path->course.frequency)) {
                    return in_use(path->hops.items[j],
                                  other->circuit ? other->circuit->owner
                                                 : "a red-lined circuit");
                }
            }
        }
    }
    return NULL;
}

/* For each point, whether it is taken. The caller frees the array. */
static bool *
list_taken(struct adva *adva, uint32_t frequency)
{
    const struct layout *layout = &adva->layout;
    bool *taken = xcalloc(layout->graph.points.n, sizeof *taken);
    VECTOR_FOR_EACH (port, &layout->entities) {
        size_t point = (*port)->at.point;
        taken[point] = taken[point + 1] =
            is_taken_by_others(adva, *port, frequency);
    }
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        for (size_t i = 0; stands_in_the_way(path) && i < path->hops.n; i++) {
            const struct placing *at = &path->hops.items[i]->at;
            if (at->neighbours.n) {
                taken[at->point] |= excludes(path, i, 1, frequency);
                taken[at->point + 1] |= excludes(path, i, 0, frequency);
            }
        }
    }
    return taken;
}

/* A free route if there is one, or else one that is not. */
static struct error *
find_hops(struct adva *adva, struct lightpath *path)
{
    const struct layout *layout = &adva->layout;
    struct course course = path->course;
    const struct terminal *from = adva_layout_terminal(layout, course.from);
    const struct terminal *to = adva_layout_terminal(layout, course.to);
    if (!from || !to) {
        return error_new(E_CIRCUIT_NO_PORT, "there is no port %" PRIu32,
                         from ? course.to : course.from);
    }

    size_t start = from->entity->at.point + 1;
    size_t end = to->entity->at.point;
    bool *taken = list_taken(adva, course.frequency);
    point_vector route = {0};
    struct error *error = NULL;
    if (from == to ||
        !optical_find_route(&layout->graph, start, end, 0, NULL, &route)) {
        error = error_new(E_CIRCUIT_UNREACHABLE, "%s cannot reach %s",
                          from->entity->aid, to->entity->aid);
    } else if (!frequency_is_channel(course.frequency) ||
               !(optical_find_route(&layout->graph, start, end,
                                    course.frequency, taken, &route) ||
                 optical_find_route(&layout->graph, start, end,
                                    course.frequency, NULL, &route))) {
        error = error_new(E_CIRCUIT_BAD_WAVELENGTH,
                          "the wavelength is not supported from %s to %s",
                          from->entity->aid, to->entity->aid);
    }
    VECTOR_FOR_EACH (point, &route) {
        VECTOR_PUSH(&path->hops, layout->entities.items[*point / 2]);
    }
    VECTOR_FREE(&route);
    free(taken);
    return error;
}

static void
add_part(struct lightpath *path, struct entity *entity, struct entity *sink)
{
    struct part part = {
        entity, sink,
        !sink && entity->kind == ENTITY_SINGLE ? path->course.frequency : 0};
    enum part_kind kind = adva_part_kind_of(part);
    part_vector *parts = &path->parts;
    VECTOR_FOR_EACH (known, parts) {
        if (known->entity == entity && known->sink == sink) {
            return;
        }
    }
    if (kind < N_PART_KINDS) {
        VECTOR_PUSH(parts, part);
        for (size_t i = parts->n - 1;
             i && adva_part_kind_of(parts->items[i - 1]) > kind; i--) {
            parts->items[i] = parts->items[i - 1];
            parts->items[i - 1] = part;
        }
    }
}

/* Returns false if either port lacks the channel. */
static bool
add_cross(struct lightpath *path, struct entity *from, struct entity *to)
{
    struct entity *source = entity_channel(from, path->course.frequency);
    struct entity *sink = entity_channel(to, path->course.frequency);
    if (source && sink) {
        add_part(path, source, NULL);
        add_part(path, sink, NULL);
        add_part(path, source, sink);
    }
    return source && sink;
}

static struct error *
list_parts(struct lightpath *path)
{
    struct entity **hops = path->hops.items;
    size_t n = path->hops.n;
    for (size_t i = 0; i < n; i++) {
        add_part(path, hops[i], NULL);
    }

    /* Light enters a card at an odd hop, and leaves it at the next. From one
     * ROADM's network port to another's is one cross-connect. */
    for (size_t in = 1; in + 1 < n; in += 2) {
        if (!entity_is_on_roadm(hops[in])) {
            continue;
        }
        size_t next = in + 2;
        while (next + 1 < n && !entity_is_on_roadm(hops[next])) {
            next += 2;
        }
        bool passes = hops[in]->at.role == 'N' && next + 1 < n &&
                      hops[next + 1]->at.role == 'N';
        size_t last = passes ? next : in;
        if (!add_cross(path, hops[in], hops[last + 1])) {
            return error_new(E_CIRCUIT_BAD_WAVELENGTH,
                             "%s has no such channel to %s", hops[in]->aid,
                             hops[last + 1]->aid);
        }
        in = last;
    }

    /* The node's own record of it, if it lists channels for its lines. */
    if (n &&
        (hops[0]->kind == ENTITY_LINE || hops[n - 1]->kind == ENTITY_LINE)) {
        add_cross(path, hops[0], hops[n - 1]);
    }
    return NULL;
}

/* The file may have given a port's number to another since. */
static bool
has_same_ends(const struct adva *adva, const struct lightpath *path)
{
    const struct terminal *from =
        adva_layout_terminal(&adva->layout, path->course.from);
    const struct terminal *to =
        adva_layout_terminal(&adva->layout, path->course.to);
    return (!from || from->entity == path->hops.items[0]) &&
           (!to || to->entity == path->hops.items[path->hops.n - 1]);
}

static struct error *
plan(struct adva *adva, struct lightpath *path)
{
    RETURN_IF_ERROR(find_hops(adva, path));
    RETURN_IF_ERROR(list_parts(path));
    RETURN_IF_ERROR(check_ours(adva, path));
    RETURN_IF_ERROR(adva_route_check_others(adva, path));
    return adva->datapath.up || adva->closing
               ? NULL
               : error_new(E_CIRCUIT_DEVICE_FAILED, "the node does not answer");
}

struct error *
adva_route_admit(struct adva *adva, struct course course,
                 struct lightpath **result)
{
    struct lightpath *old = lightpath_find(adva, course);
    if (old && !old->circuit && has_same_ends(adva, old)) {
        *result = old;
        return check_ours(adva, old);
    }

    struct lightpath *path = lightpath_new(adva, course);
    struct error *error = plan(adva, path);
    if (!error && old && old->circuit) {
        error = in_use(old->hops.items[0], old->circuit->owner);
    }
    if (error) {
        lightpath_free(path);
        return error;
    }
    if (old) {
        old->failed = true;
        adva_ledger_delete_path(&adva->ledger, old);
    }
    *result = path;
    return NULL;
}
