#include "core/store/tails.h"

#include <inttypes.h>
#include <stdio.h>

#include "core/base/ethernet.h"
#include "core/flow/text.h"
#include "core/store/private.h"

/* Keys and values are text, so that the view in format.c can show them. */
#define SHELF "tails"
#define PORT_DIGITS 10
#define VLAN_DIGITS 4
#define TIME_DIGITS 13
#define MAX_VLAN 4094

/* Any other spelling would make two keys for one tail. */
static bool
parse_address(const char *text, uint8_t address[ETH_ADDRESS_SIZE])
{
    uint8_t value[FIELD_MAX_SIZE] = {0};
    uint8_t mask[FIELD_MAX_SIZE];
    error_free(field_parse(FIELD_ETH_SRC, text, value, mask));
    memcpy(address, value, ETH_ADDRESS_SIZE);
    return !strcmp(text, ETH_ADDRESS_TEXT(address));
}

static uint64_t
take_number(struct cursor *value, size_t n_digits)
{
    uint64_t number = 0;
    while (n_digits--) {
        unsigned digit = cursor_u8(value) - '0';
        value->overrun |= digit > 9;
        number = number * 10 + digit % 10;
    }
    cursor_skip(value, 1);
    return number;
}

static struct error *
read_tail(void *context, struct cursor key, struct cursor value)
{
    stored_tail_vector *tails = context;
    uint64_t port = take_number(&value, PORT_DIGITS);
    uint64_t vlan = take_number(&value, VLAN_DIGITS);
    struct stored_tail tail = {
        .port = port,
        .vlan = vlan,
        .absent_since = (int64_t)take_number(&value, TIME_DIGITS),
    };
    char address[sizeof "0a:00:00:00:00:01"] = "";
    cursor_copy(&key, address, sizeof address - 1);
    if (key.left || !parse_address(address, tail.address) || value.overrun ||
        !port || port > PORT_MAX || !vlan || vlan > MAX_VLAN) {
        return store_damaged("a tail's address, port or VLAN is impossible");
    }
    cursor_copy(&value, tail.name, MIN(value.left, sizeof tail.name - 1));
    VECTOR_PUSH(tails, tail);
    return NULL;
}

static int
compare_ports(const void *a, const void *b)
{
    uint32_t first = ((const struct stored_tail *)a)->port;
    uint32_t second = ((const struct stored_tail *)b)->port;
    return (first > second) - (first < second);
}

struct error *
store_read_tails(struct store *store, const char *backend,
                 stored_tail_vector *tails)
{
    stored_tail_vector *known = &store_account(store, backend)->tails;
    known->n = 0;
    struct shelf *shelf = shelf_open(store, backend, SHELF);
    struct error *error = shelf_read(shelf, read_tail, known);
    shelf_close(shelf);
    if (known->n) {
        qsort(known->items, known->n, sizeof *known->items, compare_ports);
    }
    VECTOR_FOR_EACH (tail, known) {
        VECTOR_PUSH(tails, *tail);
    }
    return error;
}

static void
write_tail(struct shelf *shelf, stored_tail_vector *known,
           const struct stored_tail *tail)
{
    for (size_t i = known->n; i--;) {
        struct stored_tail *old = &known->items[i];
        if (!memcmp(old->address, tail->address, ETH_ADDRESS_SIZE) ||
            (tail->port &&
             (old->port == tail->port || old->vlan == tail->vlan))) {
            const char *key = ETH_ADDRESS_TEXT(old->address);
            shelf_delete(shelf, key, strlen(key));
            *old = known->items[--known->n];
        }
    }
    if (tail->port) {
        const char *key = ETH_ADDRESS_TEXT(tail->address);
        char *value =
            xasprintf("%0*" PRIu32 " %0*d %0*" PRId64 " %s", PORT_DIGITS,
                      tail->port, VLAN_DIGITS, tail->vlan, TIME_DIGITS,
                      tail->absent_since, tail->name);
        shelf_put(shelf, key, strlen(key), value, strlen(value));
        free(value);
        VECTOR_PUSH(known, *tail);
    }
}

void
store_write_tails(struct store *store, const char *backend,
                  const struct stored_tail *tails, size_t n,
                  store_done_function *done, void *context)
{
    struct store_account *account = store_account(store, backend);
    struct shelf *shelf = shelf_open(store, backend, SHELF);
    for (size_t i = 0; i < n; i++) {
        write_tail(shelf, &account->tails, &tails[i]);
    }
    shelf_close(shelf);
    store_wait(store, account, context, done, context);
}
