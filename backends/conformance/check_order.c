/* Entries that overlap, in one table and in several. */
#include "backends/conformance/checks.h"

#define MAX_PAIRS 24

void
conform_redirect(const struct conformance *run, struct specimen *specimen,
                 size_t nth)
{
    const struct conformance_setup *setup = run->setup;
    size_t own = 0;
    while (setup->ports[own].number != specimen->packet.in_port) {
        own++;
    }
    specimen->traps = false;
    specimen->actions.n = 0;
    VECTOR_PUSH(
        &specimen->actions,
        (struct hv_action){
            HV_OUTPUT, setup->ports[(own + nth) % setup->n_ports].number, {0}});
}

struct pair {
    struct specimen entries[2]; /* The winner first. */
    size_t tables[2];
    uint32_t priorities[2];
    bool with_oddities;
};

static struct error *
try_pair(struct conformance *run, const struct pair *pair, size_t first_in)
{
    const struct packet *packet = &pair->entries[0].packet;
    for (size_t n = 0; n < 2; n++) {
        size_t i = n ^ first_in;
        bool full = false;
        RETURN_IF_ERROR(bench_insert(run, pair->tables[i], &pair->entries[i],
                                     pair->priorities[i], &full));
        if (full) {
            return bench_clear(run);
        }
        RETURN_IF_ERROR(bench_try(run, packet, false));
    }
    if (pair->with_oddities) {
        RETURN_IF_ERROR(conform_try_oddities(run, &pair->entries[0]));
    }
    RETURN_IF_ERROR(bench_read(run, pair->tables[0]));
    RETURN_IF_ERROR(bench_read(run, pair->tables[1]));
    RETURN_IF_ERROR(bench_remove(run, first_in));
    RETURN_IF_ERROR(bench_try(run, packet, false));
    RETURN_IF_ERROR(bench_read(run, pair->tables[1]));
    return bench_remove(run, 0);
}

/* Makes a loser of 'model' for the winner's frame, if the table takes one. */
static bool
make_loser(struct conformance *run, struct pair *pair,
           const struct specimen *model)
{
    struct specimen *loser = &pair->entries[1];
    *loser = (struct specimen){.match = model->match};
    packet_clone(&loser->packet, &pair->entries[0].packet);
    conform_redirect(run, loser, 1);
    if (match_has(&loser->match, FIELD_IN_PORT)) {
        match_set(&loser->match, FIELD_IN_PORT, loser->packet.in_port);
    }

    struct flow flow;
    packet_get_flow(&loser->packet, &flow);
    if (match_accepts(&loser->match, &flow) &&
        bench_accepts(run, pair->tables[1], loser)) {
        return true;
    }
    specimen_free(loser);
    return false;
}

/* Tries a winner with the next loser that there is, in both orders. */
static struct error *
try_winner(struct conformance *run, struct pair *pair, size_t *n_pairs)
{
    /* Next to each other, and apart in just the high or the low bits. */
    static const uint32_t priorities[][2] = {{1, 0},
                                             {UINT32_MAX, UINT32_MAX - 1},
                                             {0x80000000, 0x7fffffff},
                                             {0x10000, 0xffff}};
    memcpy(pair->priorities, priorities[*n_pairs % ARRAY_SIZE(priorities)],
           sizeof pair->priorities);
    if (pair->tables[0] != pair->tables[1]) {
        pair->priorities[0] = 0;
        pair->priorities[1] = UINT32_MAX;
    }

    const specimen_vector *models = &run->accepted[pair->tables[1]];
    for (size_t i = 0; i < models->n; i++) {
        if (make_loser(run, pair, &models->items[(i + *n_pairs) % models->n])) {
            struct error *error = try_pair(run, pair, 0);
            error = error ? error : try_pair(run, pair, 1);
            if (error) {
                char *text = specimen_describe(&pair->entries[1]);
                error = error_prefix(error, "above %s", text);
                free(text);
            }
            specimen_free(&pair->entries[1]);
            ++*n_pairs;
            return error;
        }
    }
    return NULL;
}

static struct error *
try_pairs(struct conformance *run, size_t upper, size_t lower, bool traps,
          size_t *n_pairs)
{
    size_t most = *n_pairs + MAX_PAIRS;
    VECTOR_FOR_EACH (model, &run->accepted[upper]) {
        struct pair pair = {.tables = {upper, lower}, .with_oddities = traps};
        struct specimen *winner = &pair.entries[0];
        specimen_clone(winner, model);
        conform_redirect(run, winner, 2);
        winner->traps = traps;
        winner->actions.n = traps ? 0 : winner->actions.n;

        struct error *error =
            *n_pairs < most && bench_accepts(run, upper, winner)
                ? try_winner(run, &pair, n_pairs)
                : NULL;
        specimen_free(winner);
        RETURN_IF_ERROR(error);
    }
    return NULL;
}

static struct error *
try_tables(struct conformance *run, size_t table, size_t first, size_t end,
           bool traps, struct buffer *detail)
{
    bool is_ordered = run->device.tables[table]->kind >= HV_TABLE_ACL;
    size_t n_pairs = 0;
    for (size_t lower = first; run->setup->wire && lower < end; lower++) {
        if (lower != table || is_ordered) {
            RETURN_IF_ERROR(try_pairs(run, table, lower, traps, &n_pairs));
        }
    }
    if (n_pairs) {
        buffer_printf(detail, "%zu pairs of entries", n_pairs);
    }
    return NULL;
}

struct error *
conform_priority(struct conformance *run, size_t table, struct buffer *detail)
{
    return try_tables(run, table, table, table + 1, false, detail);
}

struct error *
conform_precedence(struct conformance *run, size_t table, struct buffer *detail)
{
    return try_tables(run, table, table + 1, run->device.n_tables, false,
                      detail);
}

struct error *
conform_traps(struct conformance *run, size_t table, struct buffer *detail)
{
    return try_tables(run, table, table, run->device.n_tables, true, detail);
}
