#include "tests/fuzz/site/shelves.h"

#include "core/base/vector.h"
#include "tests/fuzz/support/fuzz.h"

struct shelf {
    char *backend;
    char *name;
};

struct shelved {
    struct shelf *shelf; /* A copy. */
    struct buffer key;
    struct buffer value;
};

/* By ascending key. */
static VECTOR(struct shelved) records;

struct error *
store_open(const char *folder, struct store **store)
{
    *store = (struct store *)&records;
    return NULL;
}

void
store_close(struct store *store, const void *context)
{
}

const struct error *
store_trouble(const struct store *store)
{
    return NULL;
}

struct shelf *
shelf_open(struct store *store, const char *backend, const char *name)
{
    struct shelf *shelf = xmalloc(sizeof *shelf);
    *shelf = (struct shelf){xstrdup(backend), xstrdup(name)};
    return shelf;
}

void
shelf_close(struct shelf *shelf)
{
    if (shelf) {
        free(shelf->backend);
        free(shelf->name);
        free(shelf);
    }
}

void
shelf_relax(struct shelf *shelf)
{
}

bool
shelf_sync(struct shelf *shelf, store_done_function *done, void *context)
{
    return false;
}

bool
shelf_is_congested(const struct shelf *shelf)
{
    return false;
}

static bool
is_on(size_t index, const struct shelf *shelf)
{
    const struct shelf *own = records.items[index].shelf;
    return shelf && !strcmp(own->backend, shelf->backend) &&
           !strcmp(own->name, shelf->name);
}

static int
compare_key(size_t index, const void *key, size_t size)
{
    const struct buffer *own = &records.items[index].key;
    size_t n = MIN(own->size, size);
    int order = n ? memcmp(own->data, key, n) : 0;
    return order ? order : (own->size > size) - (own->size < size);
}

static void
erase(size_t index)
{
    struct shelved *record = &records.items[index];
    shelf_close(record->shelf);
    buffer_free(&record->key);
    buffer_free(&record->value);
    memmove(record, record + 1, (--records.n - index) * sizeof *record);
}

void
shelf_delete(struct shelf *shelf, const void *key, size_t key_size)
{
    for (size_t i = records.n; i--;) {
        if (is_on(i, shelf) && !compare_key(i, key, key_size)) {
            erase(i);
        }
    }
}

void
shelf_clear(struct shelf *shelf)
{
    for (size_t i = records.n; i--;) {
        if (is_on(i, shelf)) {
            erase(i);
        }
    }
}

void
shelf_put(struct shelf *shelf, const void *key, size_t key_size,
          const void *value, size_t value_size)
{
    REQUIRE(key_size + value_size <= SHELF_MAX_RECORD_SIZE, "a huge record");
    if (!shelf) {
        return;
    }
    shelf_delete(shelf, key, key_size);
    struct shelved record = {.shelf =
                                 shelf_open(NULL, shelf->backend, shelf->name)};
    buffer_put(&record.key, key, key_size);
    buffer_put(&record.value, value, value_size);
    VECTOR_PUSH(&records, record);
    for (size_t i = records.n - 1; i && compare_key(i - 1, key, key_size) > 0;
         i--) {
        records.items[i] = records.items[i - 1];
        records.items[i - 1] = record;
    }
}

/* From copies of the exact size, which also lets the visitor make changes. */
struct error *
shelf_read(struct shelf *shelf, shelf_visitor *visit, void *context)
{
    VECTOR(struct cursor) copies = {0};
    for (size_t i = 0; i < 2 * records.n; i++) {
        const struct shelved *record = &records.items[i / 2];
        const struct buffer *part = i % 2 ? &record->value : &record->key;
        if (is_on(i / 2, shelf)) {
            VECTOR_PUSH(&copies, cursor_over(xmemdup(part->data, part->size),
                                             part->size));
        }
    }
    struct error *error = NULL;
    for (size_t i = 0; i + 1 < copies.n && !error; i += 2) {
        error = visit(context, copies.items[i], copies.items[i + 1]);
    }
    VECTOR_FOR_EACH (copy, &copies) {
        free((void *)copy->data);
    }
    VECTOR_FREE(&copies);
    return error;
}

struct error *
shelves_sift(struct store *store, const char *backend,
             bool (*visit)(void *, const char *, const char *), void *context)
{
    for (size_t i = records.n; i--;) {
        const struct shelf *shelf = records.items[i].shelf;
        if ((!backend || !strcmp(backend, shelf->backend)) &&
            !visit(context, shelf->backend, shelf->name)) {
            erase(i);
        }
    }
    return NULL;
}

void
shelves_damage(size_t record, size_t offset, uint8_t bits)
{
    if (records.n) {
        struct shelved *victim = &records.items[record % records.n];
        offset %= victim->key.size + victim->value.size + 1;
        if (offset < victim->value.size) {
            victim->value.data[offset] ^= bits;
        } else if (offset - victim->value.size < victim->key.size) {
            victim->key.data[offset - victim->value.size] ^= bits;
        } else {
            victim->value.size /= 2;
        }
    }
}

void
shelves_erase(void)
{
    while (records.n) {
        erase(records.n - 1);
    }
}
