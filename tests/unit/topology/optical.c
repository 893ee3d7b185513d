#include "topology/optical.h"

#include "tests/unit/support/random.h"
#include "tests/unit/support/require.h"

#define N_POINTS 9
#define N_FREQUENCIES 3
#define UNREACHED 99

static uint32_t
nth_frequency(unsigned n)
{
    return 193000 + 50 * n;
}

struct model {
    bool linked[N_POINTS][N_POINTS];
    bool passes[N_POINTS][N_FREQUENCIES];
    bool barred[N_POINTS];
};

static void
generate(struct random *random, struct model *model,
         struct optical_graph *graph)
{
    for (size_t i = 0; i < N_POINTS; i++) {
        struct spectrum passes = {0};
        for (unsigned n = 0; n < N_FREQUENCIES; n++) {
            model->passes[i][n] = !random_one_in(random, 4);
            spectrum_add(&passes, model->passes[i][n] ? nth_frequency(n) : 0);
        }
        model->barred[i] = random_one_in(random, 8);
        optical_add_point(graph, passes);
        for (size_t j = 0; j < N_POINTS; j++) {
            model->linked[i][j] = random_one_in(random, 4);
            if (model->linked[i][j]) {
                optical_link(graph, i, j);
            }
        }
    }
}

/* The number of points on a shortest route from point 0 to each. */
static void
measure(const struct model *model, unsigned n, bool bars, size_t *lengths)
{
    bool open[N_POINTS];
    for (size_t i = 0; i < N_POINTS; i++) {
        open[i] = model->passes[i][n] && !(bars && model->barred[i]);
        lengths[i] = !i && open[i] ? 1 : UNREACHED;
    }
    for (size_t k = 0; k < (size_t)N_POINTS * N_POINTS * N_POINTS; k++) {
        size_t from = k / N_POINTS % N_POINTS;
        size_t to = k % N_POINTS;
        if (model->linked[from][to] && open[to]) {
            lengths[to] = MIN(lengths[to], lengths[from] + 1);
        }
    }
}

Test(optical, floods_and_routes_as_a_naive_search_does)
{
    struct random random = {1};
    point_vector route = {0};
    for (int trial = 0; trial < 300; trial++) {
        struct model model;
        struct optical_graph graph = {0};
        generate(&random, &model, &graph);
        struct spectrum *lit = optical_flood(&graph, 0);
        unsigned n = trial % N_FREQUENCIES;
        size_t unbarred[N_POINTS];
        size_t lengths[N_POINTS];
        measure(&model, n, false, unbarred);
        measure(&model, n, true, lengths);

        for (size_t to = 0; to < N_POINTS; to++) {
            REQUIRE(spectrum_has(lit[to], nth_frequency(n)) ==
                        (unbarred[to] < UNREACHED),
                    "trial %d", trial);
            bool found = optical_find_route(&graph, 0, to, nth_frequency(n),
                                            model.barred, &route);
            REQUIRE((found ? route.n : UNREACHED) == lengths[to], "trial %d",
                    trial);
            for (size_t i = 1; i < route.n; i++) {
                size_t point = route.items[i];
                REQUIRE(model.linked[route.items[i - 1]][point] &&
                            model.passes[point][n] && !model.barred[point],
                        "trial %d", trial);
            }
        }
        free(lit);
        optical_graph_free(&graph);
    }
    VECTOR_FREE(&route);
}
