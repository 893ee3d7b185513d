#include "core/flow/numbering.h"

#ifndef __clang_analyzer__
#define XXH_INLINE_ALL
#endif
#include <xxhash.h>

#include "core/base/bytes.h"
#include "core/base/hash.h"
#include "core/base/idmap.h"
#include "core/base/list.h"

struct numbering {
    struct hmap_node node; /* Among 'numberings', while it has a backend. */
    const struct datapath *backend;
    struct number_keeper *keeper;
    size_t n_refs; /* The backend, each open book, and a transaction. */

    struct hmap books;
    struct list unsettled; /* The records that the next commit looks at. */
    struct transaction_member member;
};

/* What is known of a space, which it outlasts. */
struct number_book {
    struct hmap_node node;
    struct numbering *numbering;
    uint64_t name;
    bool open;
    struct hmap by_name;
    struct hmap by_number; /* Empty for hints. */
    uint32_t last;         /* Numbers go round, so that reuse is late. */
};

struct record {
    struct hmap_node by_name;
    struct id_node by_number; /* Its id is the number, even in a hint. */
    struct list unsettled;
    struct number_book *book;
    uint64_t name;
    uint32_t n_users;
    bool unique;    /* It is in 'by_number'. */
    bool committed; /* The keeper has it, and the device may. */
    bool altered;   /* Since then. */
    bool inherited; /* Unused since the space was opened. */
};

static struct hmap numberings;

/* Names. */

uint64_t
name_of_bytes(const void *data, size_t size, uint64_t basis)
{
    return XXH3_64bits_withSeed(data, size, basis);
}

uint64_t
name_of_number(uint64_t number, uint64_t basis)
{
    uint8_t bytes[sizeof number];
    store_be(bytes, sizeof bytes, number);
    return name_of_bytes(bytes, sizeof bytes, basis);
}

uint64_t
name_of_rule(const struct rule *rule, uint64_t basis)
{
    const struct mask *mask = rule->mask;
    uint64_t name = name_of_number(rule->table << 16 | rule->priority, basis);
    name = name_of_bytes(&mask->bits, sizeof mask->bits, name);
    return name_of_bytes(rule->values, mask->n_words * sizeof *rule->values,
                         name);
}

/* Books and records. */

static struct number_book *
obtain_book(struct numbering *numbering, uint64_t name)
{
    uint32_t hash = hash_u64(name, 0);
    HMAP_SEARCH (book, struct number_book, node, hash, &numbering->books) {
        if (book->name == name) {
            return book;
        }
    }
    struct number_book *book = xzalloc(sizeof *book);
    book->numbering = numbering;
    book->name = name;
    hmap_insert(&numbering->books, &book->node, hash);
    return book;
}

static void
free_book_if_unused(struct number_book *book)
{
    if (!book->open && !book->by_name.n) {
        hmap_remove(&book->numbering->books, &book->node);
        hmap_free(&book->by_name);
        hmap_free(&book->by_number);
        free(book);
    }
}

static struct record *
find_by_name(const struct number_book *book, uint64_t name)
{
    HMAP_SEARCH (record, struct record, by_name, hash_u64(name, 0),
                 &book->by_name) {
        if (record->name == name) {
            return record;
        }
    }
    return NULL;
}

static struct record *
find_by_number(const struct number_book *book, uint32_t number)
{
    return IDMAP_FIND(&book->by_number, number, struct record, by_number);
}

static struct record *
record_new(struct number_book *book, uint64_t name, uint32_t number)
{
    struct record *record = xmalloc(sizeof *record);
    *record =
        (struct record){.by_number.id = number, .book = book, .name = name};
    hmap_insert(&book->by_name, &record->by_name, hash_u64(name, 0));
    list_push_back(&book->numbering->unsettled, &record->unsettled);
    return record;
}

static void
make_unique(struct record *record)
{
    record->unique = true;
    idmap_insert(&record->book->by_number, &record->by_number,
                 record->by_number.id);
}

static void
record_free(struct record *record)
{
    struct number_book *book = record->book;
    struct number_keeper *keeper = book->numbering->keeper;
    if (keeper && record->committed) {
        keeper->erase(keeper, book->name, record->name);
    }
    if (record->unique) {
        hmap_remove(&book->by_number, &record->by_number.node);
    }
    hmap_remove(&book->by_name, &record->by_name);
    list_remove(&record->unsettled);
    free(record);
    free_book_if_unused(book);
}

/* Commits. */

static void
settle(struct numbering *numbering)
{
    struct number_keeper *keeper = numbering->keeper;
    for (struct list *node; (node = list_pop_front(&numbering->unsettled));) {
        struct record *record = CONTAINER_OF(node, struct record, unsettled);
        if (!record->n_users) {
            record_free(record);
            continue;
        }
        if (keeper && (!record->committed || record->altered)) {
            keeper->put(keeper, record->book->name, record->name,
                        record->by_number.id);
        }
        record->committed = true;
        record->altered = false;
    }
}

static void
numbering_unref(struct numbering *numbering)
{
    if (!--numbering->n_refs) {
        settle(numbering);
        assert(!numbering->books.n);
        hmap_free(&numbering->books);
        free(numbering);
    }
}

static void
commit(struct transaction_member *member, struct transaction *transaction)
{
    struct numbering *numbering =
        CONTAINER_OF(member, struct numbering, member);
    settle(numbering);
    numbering_unref(numbering);
}

static void
unsettle(struct record *record, struct transaction *transaction)
{
    struct numbering *numbering = record->book->numbering;
    list_remove(&record->unsettled);
    list_push_back(&numbering->unsettled, &record->unsettled);
    if (!numbering->member.joined) {
        numbering->n_refs++;
        transaction_join(transaction, &numbering->member);
    }
}

/* Numberings. */

static uint32_t
hash_backend(const struct datapath *backend)
{
    return hash_u64((uintptr_t)backend, 0);
}

struct numbering *
numbering_new(const struct datapath *backend, struct number_keeper *keeper)
{
    struct numbering *numbering = xmalloc(sizeof *numbering);
    *numbering = (struct numbering){
        .backend = backend,
        .keeper = keeper,
        .n_refs = 1,
        .member.commit = commit,
    };
    list_init(&numbering->unsettled);
    if (backend) {
        hmap_insert(&numberings, &numbering->node, hash_backend(backend));
    }
    return numbering;
}

void
numbering_restore(struct numbering *numbering, uint64_t space, uint64_t name,
                  uint32_t number)
{
    struct number_book *book = obtain_book(numbering, space);
    if (!find_by_name(book, name)) {
        record_new(book, name, number)->committed = true;
    }
}

void
numbering_close(struct numbering *numbering)
{
    if (numbering) {
        hmap_remove(&numberings, &numbering->node);
        if (!numberings.n) {
            hmap_free(&numberings);
        }
        numbering->keeper = NULL;
        numbering_unref(numbering);
    }
}

/* Returns a reference. */
static struct numbering *
numbering_beneath(const struct datapath *datapath)
{
    while (datapath->lower) {
        datapath = datapath->lower;
    }
    HMAP_SEARCH (numbering, struct numbering, node, hash_backend(datapath),
                 &numberings) {
        if (numbering->backend == datapath) {
            numbering->n_refs++;
            return numbering;
        }
    }
    return numbering_new(NULL, NULL);
}

/* Spaces. */

void
number_space_open_hints(struct number_space *space,
                        const struct datapath *datapath, const char *purpose)
{
    struct numbering *numbering = numbering_beneath(datapath);
    uint64_t name = name_of_bytes(purpose, strlen(purpose), 0);
    name = name_of_bytes(datapath->name, strlen(datapath->name), name);
    do {
        space->book = obtain_book(numbering, name++);
    } while (space->book->open);
    space->book->open = true;
}

void
number_space_open(struct number_space *space, const struct datapath *datapath,
                  const char *purpose)
{
    number_space_open_hints(space, datapath, purpose);
    struct number_book *book = space->book;
    HMAP_FOR_EACH (record, struct record, by_name, &book->by_name) {
        uint32_t number = record->by_number.id;
        if (!record->unique && (!number || find_by_number(book, number))) {
            record_free(record); /* The store was damaged. */
            continue;
        }
        if (!record->unique) {
            make_unique(record);
        }
        record->inherited = true;
        book->last = MAX(book->last, number);
    }
}

void
number_space_close(struct number_space *space)
{
    struct numbering *numbering = space->book->numbering;
    space->book->open = false;
    free_book_if_unused(space->book);
    space->book = NULL;
    numbering_unref(numbering);
}

/* Unique numbers. */

/* When all are reserved, an earlier layer's give way to the present one's. */
static uint32_t
find_free_number(const struct number_space *space)
{
    struct number_book *book = space->book;
    bool is_full = book->by_number.n >= space->limit;
    for (uint32_t i = 0; i < space->limit; i++) {
        book->last = book->last < space->limit ? book->last + 1 : 1;
        struct record *record = find_by_number(book, book->last);
        if (record && is_full && record->inherited) {
            record_free(record);
            record = NULL;
        }
        if (!record) {
            return book->last;
        }
    }
    return 0;
}

uint32_t
number_take(struct number_space *space, struct transaction *transaction,
            uint64_t name)
{
    struct record *record;
    while ((record = find_by_name(space->book, name)) && record->n_users) {
        name++;
    }
    if (record && record->by_number.id > space->limit) {
        record_free(record);
        record = NULL;
    }
    if (!record) {
        uint32_t number = find_free_number(space);
        if (!number) {
            return 0;
        }
        record = record_new(space->book, name, number);
        make_unique(record);
    }
    record->n_users = 1;
    record->inherited = false;
    unsettle(record, transaction);
    return record->by_number.id;
}

void
number_release(struct number_space *space, struct transaction *transaction,
               uint32_t number)
{
    struct record *record = find_by_number(space->book, number);
    if (record->committed) {
        record->n_users = 0;
        unsettle(record, transaction);
    } else {
        space->book->last -= space->book->last == number;
        record_free(record);
    }
}

/* Hints. */

bool
hint_recall(const struct number_space *space, uint64_t name, uint32_t *number)
{
    const struct record *record = find_by_name(space->book, name);
    if (record) {
        *number = record->by_number.id;
    }
    return record;
}

void
hint_hold(struct number_space *space, struct transaction *transaction,
          uint64_t name, uint32_t number)
{
    struct record *record = find_by_name(space->book, name);
    record = record ? record : record_new(space->book, name, number);
    record->altered |= record->by_number.id != number;
    record->by_number.id = number;
    record->n_users++;
    unsettle(record, transaction);
}

void
hint_release(struct number_space *space, struct transaction *transaction,
             uint64_t name)
{
    struct record *record = find_by_name(space->book, name);
    record->n_users--;
    unsettle(record, transaction);
}
