/* What comes back from the store and from etcd. What is accepted must be
 * writable, and then read the same. The stack target damages whole shelves.
 *
 *     input    0, and a chunk of a virtual switch's ledger
 *              1, and a backend's pieces, each after its size (1) */
#include "proxy/cluster/pieces.h"
#include "proxy/vswitch/loading.h"
#include "tests/fuzz/support/fuzz.h"
#include "tests/fuzz/support/samples.h"

#define PIECE_SIZE 40

/* Records. */

static void
put_flow(struct record_writer *writer, const struct record *record)
{
    const struct of_flow *flow = &record->flow;
    struct rule *rule = rule_new(&flow->spec);
    if (record->type == RECORD_FLOW_GONE) {
        record_put_flow_gone(writer, rule, rule->priority);
    } else {
        record_put_flow(writer, rule,
                        &(struct flow_facts){flow->cookie, record->created,
                                             rule->priority, flow->idle_timeout,
                                             flow->hard_timeout, flow->flags});
    }
    rule_free(rule);
}

static void
put_record(struct record_writer *writer, const struct record *record)
{
    switch (record->type) {
    case RECORD_FIELD_NAME:
    case RECORD_ACTION_NAME:
        break;
    case RECORD_SETTINGS:
        record_put_settings(writer, &record->settings);
        break;
    case RECORD_TABLE:
        record_put_table(writer, record->table.id, record->table.miss,
                         record->has_features ? &record->table : NULL);
        break;
    case RECORD_PORT:
        record_put_port(writer, &record->port);
        break;
    case RECORD_METER:
        record_put_meter(writer, &record->meter, record->created);
        break;
    case RECORD_GROUP:
        record_put_group(writer, &record->group, record->created);
        break;
    case RECORD_METER_GONE:
    case RECORD_GROUP_GONE:
        record_put_gone(writer, record->type, record->gone);
        break;
    case RECORD_FLOW:
    case RECORD_FLOW_GONE:
        put_flow(writer, record);
        break;
    }
}

/* Copies the possible records up to the first that is refused. */
static struct error *
copy_chunk(struct cursor in, struct buffer *out)
{
    struct record_reader reader = {0};
    struct record_writer writer = {.chunk = out};
    struct record record;
    struct error *error = NULL;
    for (bool first = true; in.left && !error; first = false) {
        error = record_get(&reader, &in, first, &record);
        if (!error && record_is_possible(&record)) {
            put_record(&writer, &record);
        }
    }
    record_reader_free(&reader);
    return error;
}

/* Pieces. */

static void
put_pieces(const struct buffer *batch, bool is_snapshot, struct buffer *out)
{
    size_t offset = 0;
    do {
        size_t start = out->size;
        buffer_put_u8(out, 0);
        offset = batch_cut_piece(batch, is_snapshot, offset, PIECE_SIZE, out);
        out->data[start] = out->size - start - 1;
    } while (offset < batch->size);
}

static int
compare_bytes(struct cursor a, struct cursor b)
{
    return a.left != b.left ? (a.left > b.left) - (a.left < b.left)
                            : memcmp(a.data, b.data, a.left);
}

static int
compare_puts(const void *left, const void *right)
{
    const struct shelf_change *a = left;
    const struct shelf_change *b = right;
    int order = strcmp(a->shelf, b->shelf);
    return order ? order : compare_bytes(a->key, b->key);
}

static void
put_snapshot(const struct replay *replay, struct buffer *out)
{
    shelf_change_vector puts = {0};
    struct buffer batch = {0};
    size_t n_bytes = 0;
    replay_list(replay, &puts);
    if (puts.n) {
        qsort(puts.items, puts.n, sizeof *puts.items, compare_puts);
    }
    VECTOR_FOR_EACH (put, &puts) {
        REQUIRE(put == puts.items || compare_puts(put - 1, put),
                "a key has two records");
        batch_put_change(&batch, put);
        n_bytes += put->key.left + put->value.left;
    }
    REQUIRE(n_bytes == replay->n_bytes, "the bytes are miscounted");
    put_pieces(&batch, true, out);
    buffer_free(&batch);
    VECTOR_FREE(&puts);
}

static struct error *
copy_pieces(struct cursor in, struct buffer *out)
{
    struct replay replay = {0};
    struct error *error = NULL;
    while (in.left && !error) {
        error = replay_add_piece(&replay, cursor_split(&in, cursor_u8(&in)));
    }
    put_snapshot(&replay, out);
    replay_free(&replay);
    return error;
}

void
fuzz_one(struct cursor input)
{
    __typeof__(copy_chunk) *copy =
        cursor_u8(&input) % 2 ? copy_pieces : copy_chunk;
    struct buffer once = {0};
    struct buffer twice = {0};
    fuzz_refused(copy(input, &once));
    REQUIRE_SUCCESS(copy(cursor_over(once.data, once.size), &twice));
    REQUIRE(fuzz_same_bytes(&once, &twice), "it changes when read again");
    buffer_free(&once);
    buffer_free(&twice);
}

static void
put_sample_chunk(struct generator *generator, struct buffer *seed)
{
    struct record_writer writer = {.chunk = seed};
    struct rule *rule = generate_rule(generator, NULL);
    struct group *group = generate_group(generator, 3);
    struct meter meter = {.id = 1, .n_bands = 1, .bands[0].type = BAND_DROP};
    record_put_settings(&writer, &(struct switch_settings){0});
    record_put_table(&writer, 1, OF_MISS_DROP,
                     &(struct of_table){.wildcard_fields = 1});
    record_put_port(&writer, &(struct port_mod){.number = 1});
    record_put_meter(&writer, &meter, 1);
    record_put_group(&writer, group, 2);
    record_put_flow(&writer, rule, &(struct flow_facts){.created = 3});
    record_put_flow_gone(&writer, rule, 0);
    record_put_gone(&writer, RECORD_GROUP_GONE, 3);
    group_free(group);
    rule_free(rule);
}

static void
put_sample_batch(struct random *random, bool is_snapshot, struct buffer *seed)
{
    struct buffer batch = {0};
    for (int i = 0; i < 4; i++) {
        struct shelf_change change = {
            .operation = random_below(random, SHELF_CLEAR + 1),
            .shelf = random_one_in(random, 2) ? "seats" : "gate",
            .key = cursor_over("key", random_below(random, 4)),
            .value = cursor_over("value", random_below(random, 6)),
        };
        batch_put_change(&batch, &change);
    }
    put_pieces(&batch, is_snapshot, seed);
    buffer_free(&batch);
}

void
fuzz_make_seeds(void)
{
    struct random random = {1};
    struct buffer seed = {0};
    for (int i = 0; i < 40; i++) {
        struct generator generator = sample_generator(&random, false);
        buffer_put_u8(&seed, i % 2);
        if (i % 2) {
            put_sample_batch(&random, true, &seed);
            put_sample_batch(&random, false, &seed);
        } else {
            put_sample_chunk(&generator, &seed);
        }
        fuzz_seed(&seed);
    }
    buffer_free(&seed);
}
