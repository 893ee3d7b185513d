#include "topology/optical.h"

void
optical_graph_free(struct optical_graph *graph)
{
    VECTOR_FOR_EACH (point, &graph->points) {
        VECTOR_FREE(&point->links);
    }
    VECTOR_FREE(&graph->points);
}

size_t
optical_add_point(struct optical_graph *graph, struct spectrum passes)
{
    VECTOR_PUSH(&graph->points, (struct optical_point){.passes = passes});
    return graph->points.n - 1;
}

void
optical_link(struct optical_graph *graph, size_t from, size_t to)
{
    VECTOR_PUSH(&graph->points.items[from].links, to);
}

struct spectrum *
optical_flood(const struct optical_graph *graph, size_t from)
{
    const struct optical_point *points = graph->points.items;
    struct spectrum *lit = xcalloc(graph->points.n, sizeof *lit);
    point_vector changed = {0};
    lit[from] = points[from].passes;
    VECTOR_PUSH(&changed, from);
    while (changed.n) {
        size_t point = changed.items[--changed.n];
        VECTOR_FOR_EACH (next, &points[point].links) {
            struct spectrum more = spectrum_or(
                lit[*next], spectrum_and(lit[point], points[*next].passes));
            if (!spectrum_equal(more, lit[*next])) {
                lit[*next] = more;
                VECTOR_PUSH(&changed, *next);
            }
        }
    }
    VECTOR_FREE(&changed);
    return lit;
}

static bool
is_open(const struct optical_graph *graph, size_t point, uint32_t frequency,
        const bool *barred)
{
    return !(barred && barred[point]) &&
           (!frequency ||
            spectrum_has(graph->points.items[point].passes, frequency));
}

/* 'before' has the point before each, plus one. */
static void
trace_back(const size_t *before, size_t from, size_t to, point_vector *route)
{
    if (to != from) {
        trace_back(before, from, before[to] - 1, route);
    }
    VECTOR_PUSH(route, to);
}

bool
optical_find_route(const struct optical_graph *graph, size_t from, size_t to,
                   uint32_t frequency, const bool *barred, point_vector *route)
{
    size_t *before = xcalloc(graph->points.n, sizeof *before);
    point_vector queue = {0};
    if (is_open(graph, from, frequency, barred)) {
        before[from] = from + 1;
        VECTOR_PUSH(&queue, from);
    }
    for (size_t i = 0; i < queue.n && !before[to]; i++) {
        size_t point = queue.items[i];
        VECTOR_FOR_EACH (next, &graph->points.items[point].links) {
            if (!before[*next] && is_open(graph, *next, frequency, barred)) {
                before[*next] = point + 1;
                VECTOR_PUSH(&queue, *next);
            }
        }
    }

    bool found = before[to];
    route->n = 0;
    if (found) {
        trace_back(before, from, to, route);
    }
    VECTOR_FREE(&queue);
    free(before);
    return found;
}
