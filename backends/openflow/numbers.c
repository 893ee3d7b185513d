#include "backends/openflow/numbers.h"

#include "core/base/log.h"

/* The key is the space and the name, and the value is the number. */
#define KEY_SIZE (2 * sizeof(uint64_t))

static struct shelf *
shelf_of(struct number_keeper *keeper)
{
    return CONTAINER_OF(keeper, struct stored_numbers, keeper)->shelf;
}

static void
write_key(uint8_t key[KEY_SIZE], uint64_t space, uint64_t name)
{
    store_be(key, sizeof space, space);
    store_be(key + sizeof space, sizeof name, name);
}

static void
put(struct number_keeper *keeper, uint64_t space, uint64_t name,
    uint32_t number)
{
    uint8_t key[KEY_SIZE];
    uint8_t value[sizeof number];
    write_key(key, space, name);
    store_be(value, sizeof value, number);
    shelf_put(shelf_of(keeper), key, sizeof key, value, sizeof value);
}

static void
erase(struct number_keeper *keeper, uint64_t space, uint64_t name)
{
    uint8_t key[KEY_SIZE];
    write_key(key, space, name);
    shelf_delete(shelf_of(keeper), key, sizeof key);
}

static struct error *
restore(void *numbering, struct cursor key, struct cursor value)
{
    if (key.left != KEY_SIZE || value.left != sizeof(uint32_t)) {
        return error_new(0, "a record has the wrong size");
    }
    uint64_t space = cursor_u64(&key);
    uint64_t name = cursor_u64(&key);
    numbering_restore(numbering, space, name, cursor_u32(&value));
    return NULL;
}

void
stored_numbers_open(struct stored_numbers *numbers, struct store *store,
                    const struct datapath *datapath)
{
    numbers->keeper = (struct number_keeper){put, erase};
    numbers->shelf = shelf_open(store, datapath->name, "numbers");
    numbers->numbering = numbering_new(datapath, &numbers->keeper);

    struct error *error =
        shelf_read(numbers->shelf, restore, numbers->numbering);
    if (error) {
        LOG_LIMITED(LOG_WARNING,
                    "backend %s: its stored numbers cannot all be read, so "
                    "some entries will be written anew: %s",
                    datapath->name, error->reason);
        error_free(error);
    }
}

void
stored_numbers_close(struct stored_numbers *numbers)
{
    numbering_close(numbers->numbering);
    shelf_close(numbers->shelf);
    *numbers = (struct stored_numbers){0};
}
