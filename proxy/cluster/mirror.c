#include "proxy/cluster/mirror.h"

#include <inttypes.h>

#include "core/base/hash.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "proxy/cluster/pieces.h"

#define MAX_PIECE_SIZE ((size_t)256 << 10)
#define PIECES_PER_READ 64
#define MAX_PENDING ((size_t)16 << 20)

/* Reading a piece back costs as much as this many bytes more would. */
#define PIECE_COST 2048

/* A snapshot is due when the run costs this much more than twice the last. */
#define SLACK ((size_t)1 << 20)

#define RETRY_DELAY 100

/* Long enough for etcd to elect a leader. Then barriers get an error. */
#define PATIENCE (5 * MS_PER_SECOND)

struct mirrors {
    struct replica replica;
    struct etcd *etcd;
    struct store *store;
    struct hmap by_backend;
    uint64_t serial; /* The last that was taken. */
};

struct mirror {
    struct hmap_node node;
    struct mirrors *mirrors;
    struct mirror_owner *owner;
    char *backend;
    struct etcd_call call;
    struct timer timer;

    struct replay *replay; /* NULL once it has loaded. */
    uint64_t next_piece;
    size_t cost;          /* Of the pieces from the last snapshot on. */
    size_t snapshot_size; /* Or of what was loaded. */
    bool wants_snapshot;

    /* The batch that is being written, and the changes that wait behind it. */
    bool writing;
    struct buffer batch;
    uint64_t batch_serial;
    uint64_t snapshot_start; /* UINT64_MAX if it is no snapshot. */
    size_t offset, piece_end;
    int64_t failing_since; /* 0 while it is not. */
    struct buffer pending;
    uint64_t pending_serial;
};

/* Keys. A name may have any character but a control, so a tab ends it. */

static char *
piece_key(const char *backend, uint64_t number)
{
    return xasprintf("log/%s\t%016" PRIx64, backend, number);
}

typedef json_t *range_maker(const struct etcd *, const char *, const char *);

static json_t *
for_pieces(range_maker *make, const struct etcd *etcd, const char *backend,
           uint64_t first, uint64_t end)
{
    char *first_key = piece_key(backend, first);
    char *end_key = piece_key(backend, end);
    json_t *request = make(etcd, first_key, end_key);
    free(first_key);
    free(end_key);
    return request;
}

json_t *
mirror_erasure(const struct etcd *etcd, const char *backend)
{
    return for_pieces(etcd_delete, etcd, backend, 0, UINT64_MAX);
}

/* Writing. */

static void write_next(struct timer *);

static void
write_soon(struct mirror *mirror, int64_t delay)
{
    if (!etcd_is_busy(&mirror->call) && !timer_is_running(&mirror->timer)) {
        timer_start(&mirror->timer, delay, write_next);
    }
}

static void
note_failure(struct mirror *mirror, const struct error *error)
{
    if (!mirror->failing_since) {
        mirror->failing_since = MAX(time_now(), 1);
    } else if (time_now() - mirror->failing_since >= PATIENCE) {
        LOG_LIMITED(LOG_ERROR, "backend %s: its changes are not safe: %s",
                    mirror->backend, error->reason);
        replica_fail(mirror->mirrors->store, mirror->backend, error);
    }
    write_soon(mirror, RETRY_DELAY);
}

static void
written(struct etcd_call *call, const json_t *reply, const struct error *error)
{
    struct mirror *mirror = CONTAINER_OF(call, struct mirror, call);
    if (error || !etcd_succeeded(reply)) {
        /* If another node owns it now, the owner will soon close this. */
        struct error *refusal = error_new(0, "etcd has refused this node");
        note_failure(mirror, error ? error : refusal);
        error_free(refusal);
        return;
    }
    mirror->failing_since = 0;
    mirror->next_piece++;
    mirror->cost += PIECE_COST + mirror->piece_end - mirror->offset;
    mirror->offset = mirror->piece_end;
    if (mirror->offset == mirror->batch.size) {
        mirror->writing = false;
        buffer_free(&mirror->batch);
        replica_confirm(mirror->mirrors->store, mirror->backend,
                        mirror->batch_serial);
    }
    write_soon(mirror, 0);
}

/* Trying again writes the same piece under the same key. */
static void
write_piece(struct mirror *mirror)
{
    struct etcd *etcd = mirror->mirrors->etcd;
    bool is_snapshot = mirror->snapshot_start != UINT64_MAX;
    struct buffer piece = {0};
    mirror->piece_end = batch_cut_piece(&mirror->batch, is_snapshot,
                                        mirror->offset, MAX_PIECE_SIZE, &piece);
    char *key = piece_key(mirror->backend, mirror->next_piece);
    json_t *operations =
        json_pack("[o]", etcd_put(etcd, key, piece.data, piece.size, 0));
    free(key);
    buffer_free(&piece);

    if (is_snapshot && mirror->snapshot_start &&
        mirror->piece_end == mirror->batch.size) {
        json_array_append_new(operations,
                              for_pieces(etcd_delete, etcd, mirror->backend, 0,
                                         mirror->snapshot_start));
    }
    etcd_ask_in_turn(
        etcd, &mirror->call, "kv/txn",
        etcd_transaction(mirror->owner->conditions(mirror->owner), operations),
        written);
}

static void
put_record(void *batch, const struct shelf_change *record)
{
    batch_put_change(batch, record);
}

/* It has all that is pending. Changes of this very turn will come once more,
 * which does no harm. */
static struct error *
start_snapshot(struct mirror *mirror)
{
    struct error *error = replica_export(
        mirror->mirrors->store, mirror->backend, put_record, &mirror->batch);
    if (error) {
        buffer_free(&mirror->batch);
        return error;
    }
    buffer_free(&mirror->pending);
    mirror->wants_snapshot = false;
    mirror->snapshot_start = mirror->next_piece;
    mirror->snapshot_size = mirror->batch.size;
    mirror->cost = 0;
    return NULL;
}

static void
write_next(struct timer *timer)
{
    struct mirror *mirror = CONTAINER_OF(timer, struct mirror, timer);
    if (!mirror->writing) {
        if (mirror->wants_snapshot ||
            mirror->cost > 2 * mirror->snapshot_size + SLACK) {
            struct error *error = start_snapshot(mirror);
            if (error) {
                note_failure(mirror, error);
                error_free(error);
                return;
            }
        } else if (mirror->pending.size) {
            mirror->batch = mirror->pending;
            mirror->pending = (struct buffer){0};
            mirror->snapshot_start = UINT64_MAX;
        } else {
            return;
        }
        mirror->writing = true;
        mirror->batch_serial = mirror->pending_serial;
        mirror->offset = 0;
    }
    write_piece(mirror);
}

void
mirror_rewrite(struct mirror *mirror)
{
    if (mirror_is_loaded(mirror)) {
        mirror->wants_snapshot = true;
        write_soon(mirror, 0);
    }
}

bool
mirror_is_up_to_date(const struct mirror *mirror)
{
    return !mirror->writing && !mirror->pending.size && !mirror->wants_snapshot;
}

/* Loading. */

static struct error *
replay_page(struct mirror *mirror, const json_t *items)
{
    struct error *error = NULL;
    for (size_t i = 0; i < json_array_size(items) && !error; i++) {
        const json_t *item = json_array_get(items, i);
        char *key = etcd_key(mirror->mirrors->etcd, item);
        const char *tab = strrchr(key, '\t');
        uint64_t number = tab ? strtoull(tab + 1, NULL, 16) : UINT64_MAX;
        free(key);

        struct buffer piece = {0};
        etcd_value(item, &piece);
        error = number < mirror->next_piece || number >= INT64_MAX
                    ? error_new(0, "a piece is out of order")
                    : replay_add_piece(mirror->replay,
                                       cursor_over(piece.data, piece.size));
        mirror->next_piece = number + 1;
        mirror->cost += PIECE_COST + piece.size;
        buffer_free(&piece);
    }
    return error_prefix(error, "what etcd has of it is damaged");
}

static void
drop_replay(struct mirror *mirror)
{
    if (mirror->replay) {
        replay_free(mirror->replay);
        free(mirror->replay);
        mirror->replay = NULL;
    }
}

static struct error *
finish_loading(struct mirror *mirror)
{
    bool is_empty = !mirror->replay->has_snapshot;
    shelf_change_vector puts = {0};
    replay_list(mirror->replay, &puts);
    struct error *error =
        is_empty ? NULL
                 : replica_import(mirror->mirrors->store, mirror->backend,
                                  puts.items, puts.n);
    VECTOR_FREE(&puts);
    RETURN_IF_ERROR(error);

    mirror->snapshot_size = mirror->replay->n_bytes;
    drop_replay(mirror);
    if (is_empty) {
        mirror_rewrite(mirror);
    }
    return NULL;
}

static void read_page(struct mirror *);

static void
page_read(struct etcd_call *call, const json_t *reply,
          const struct error *failure)
{
    struct mirror *mirror = CONTAINER_OF(call, struct mirror, call);
    const json_t *items = json_object_get(reply, "kvs");
    struct error *error =
        failure ? error_clone(failure) : replay_page(mirror, items);
    if (!error && json_array_size(items) &&
        json_is_true(json_object_get(reply, "more"))) {
        read_page(mirror);
        return;
    }
    error = error_prefix(error ? error : finish_loading(mirror), "backend %s",
                         mirror->backend);
    mirror->owner->loaded(mirror->owner, error);
    error_free(error);
}

static void
read_page(struct mirror *mirror)
{
    struct etcd *etcd = mirror->mirrors->etcd;
    json_t *request = for_pieces(etcd_range, etcd, mirror->backend,
                                 mirror->next_piece, UINT64_MAX);
    json_object_set_new(request, "limit", etcd_integer(PIECES_PER_READ));
    etcd_ask_in_turn(etcd, &mirror->call, "kv/range", request, page_read);
}

bool
mirror_is_loaded(const struct mirror *mirror)
{
    return !mirror->replay;
}

/* Opening and closing. */

static uint32_t
hash_name(const char *backend)
{
    return hash_bytes(backend, strlen(backend), 0);
}

static struct mirror *
mirror_new(struct mirrors *mirrors, const char *backend,
           struct mirror_owner *owner)
{
    struct mirror *mirror = xzalloc(sizeof *mirror);
    mirror->mirrors = mirrors;
    mirror->owner = owner;
    mirror->backend = xstrdup(backend);
    hmap_insert(&mirrors->by_backend, &mirror->node, hash_name(backend));
    return mirror;
}

struct mirror *
mirror_open(struct mirrors *mirrors, const char *backend,
            struct mirror_owner *owner)
{
    struct mirror *mirror = mirror_new(mirrors, backend, owner);
    mirror->replay = xzalloc(sizeof *mirror->replay);
    read_page(mirror);
    return mirror;
}

struct mirror *
mirror_open_fresh(struct mirrors *mirrors, const char *backend,
                  struct mirror_owner *owner)
{
    struct mirror *mirror = mirror_new(mirrors, backend, owner);
    mirror_rewrite(mirror);
    return mirror;
}

void
mirror_close(struct mirror *mirror)
{
    struct mirrors *mirrors = mirror->mirrors;
    etcd_cancel(&mirror->call);
    timer_stop(&mirror->timer);
    hmap_remove(&mirrors->by_backend, &mirror->node);

    /* Nobody is waiting, and the next owner must not find these unconfirmed. */
    replica_confirm(mirrors->store, mirror->backend, mirrors->serial);
    drop_replay(mirror);
    buffer_free(&mirror->batch);
    buffer_free(&mirror->pending);
    free(mirror->backend);
    free(mirror);
}

const char *
mirror_backend(const struct mirror *mirror)
{
    return mirror->backend;
}

/* The store's calls. */

static struct mirror *
find_loaded(const struct mirrors *mirrors, const char *backend)
{
    HMAP_FOR_EACH_WITH_HASH (mirror, struct mirror, node, hash_name(backend),
                             &mirrors->by_backend) {
        if (!strcmp(mirror->backend, backend) && mirror_is_loaded(mirror)) {
            return mirror;
        }
    }
    return NULL;
}

static void
take(struct replica *replica, const struct shelf_change *changes, size_t n,
     uint64_t serial)
{
    struct mirrors *mirrors = CONTAINER_OF(replica, struct mirrors, replica);
    mirrors->serial = serial;
    for (const struct shelf_change *change = changes; change < changes + n;
         change++) {
        struct mirror *mirror = find_loaded(mirrors, change->backend);
        if (mirror) {
            batch_put_change(&mirror->pending, change);
            mirror->pending_serial = serial;
            write_soon(mirror, 0);
        } else {
            replica_confirm(mirrors->store, change->backend, serial);
        }
    }
}

static bool
is_congested(struct replica *replica, const char *backend)
{
    const struct mirror *mirror =
        find_loaded(CONTAINER_OF(replica, struct mirrors, replica), backend);
    return mirror && mirror->pending.size > MAX_PENDING;
}

struct mirrors *
mirrors_new(struct etcd *etcd, struct store *store)
{
    struct mirrors *mirrors = xmalloc(sizeof *mirrors);
    *mirrors = (struct mirrors){
        .replica = {take, is_congested}, .etcd = etcd, .store = store};
    replica_set(store, &mirrors->replica);
    return mirrors;
}

void
mirrors_free(struct mirrors *mirrors)
{
    assert(!mirrors->by_backend.n);
    replica_set(mirrors->store, NULL);
    hmap_free(&mirrors->by_backend);
    free(mirrors);
}
