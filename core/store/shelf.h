/* Shelves: all that the store keeps, as records with a key and a value.
 *
 * A shelf has a name, and belongs to a backend or, under "", to halvisor as a
 * whole. What a backend needs to carry on elsewhere is on its shelves, so a
 * cluster hands it over by copying them.
 *
 * Changes reach the disk in the order in which they were made, on whichever
 * shelves, and those of one loop turn do so together or not at all. Values are
 * part of the store's format: write them byte by byte, and read them as
 * hostile.
 *
 * Every function accepts a NULL store or shelf, which keeps nothing. */
#pragma once

#include "core/base/cursor.h"
#include "core/store/store.h"

/* The most for a key and its value together. */
#define SHELF_MAX_RECORD_SIZE ((size_t)256 * 1024)

struct shelf;

/* Copies the names. The store must outlive the shelf. */
struct shelf *shelf_open(struct store *, const char *backend, const char *name);

/* Cancels its callbacks. Its changes are still written. */
void shelf_close(struct shelf *);

/* Changes are safe once they are on the disk. After this call, those made
 * through this handle are safe as soon as they would outlive the process, which
 * is much sooner, and are on the disk about a second later. */
void shelf_relax(struct shelf *);

void shelf_put(struct shelf *, const void *key, size_t key_size,
               const void *value, size_t value_size);
void shelf_delete(struct shelf *, const void *key, size_t key_size);
void shelf_clear(struct shelf *);

/* Returns false if every change so far to the shelves of this backend is safe.
 * Otherwise calls 'done' once they are, or have failed. Changes that fail are
 * not lost while the process lives: see store_trouble(). */
bool shelf_sync(struct shelf *, store_done_function *done, void *context)
    MUST_USE;

/* Whether so much of this backend's waits to be written that whoever makes
 * changes in bulk must hold off until shelf_sync() is done. */
bool shelf_is_congested(const struct shelf *);

typedef struct error *shelf_visitor(void *context, struct cursor key,
                                    struct cursor value);

/* Visits the records by ascending key, earlier changes included, up to the
 * first error. Blocks, so it is for setting up. */
struct error *shelf_read(struct shelf *, shelf_visitor *, void *context)
    MUST_USE;

/* Calls 'visit' with the names of each shelf that has records, of 'backend' or,
 * if that is NULL, of all. Those for which it returns false are cleared.
 * Blocks, so it is for setting up. */
struct error *shelves_sift(struct store *, const char *backend,
                           bool (*visit)(void *context, const char *backend,
                                         const char *name),
                           void *context) MUST_USE;
