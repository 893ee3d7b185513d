/* Three shelves. An AID is its length in a byte and then its text, and a part
 * is two AIDs, of which the second may be empty. Numbers have four bytes.
 *
 *     adva parts   part -> frequency; and "*" -> the number in our alias
 *     adva paths   from, to, frequency -> whether it is equalized, in a byte;
 *                  a count of hops and their AIDs; parts with frequencies
 *     adva ports   AID -> port number */
#include <inttypes.h>

#include "backends/adva/private.h"
#include "core/base/hash.h"
#include "core/store/shelf.h"

#define ALIAS_KEY "*"

static void
put_aid(struct buffer *out, const struct entity *entity)
{
    const char *aid = entity ? entity->aid : "";
    buffer_put_u8(out, strlen(aid));
    buffer_put(out, aid, strlen(aid));
}

static void
put_part(struct buffer *out, struct part part)
{
    put_aid(out, part.entity);
    put_aid(out, part.sink);
}

/* Deletes the record if 'value' is empty. Frees both. */
static void
write_record(struct shelf *shelf, struct buffer *key, struct buffer *value)
{
    if (value->size) {
        shelf_put(shelf, key->data, key->size, value->data, value->size);
    } else {
        shelf_delete(shelf, key->data, key->size);
    }
    buffer_free(key);
    buffer_free(value);
}

static uint32_t
hash_part(struct part part)
{
    return hash_u64((uintptr_t)part.entity, (uintptr_t)part.sink);
}

struct claim *
adva_ledger_find(const struct ledger *ledger, struct part part)
{
    HMAP_SEARCH (claim, struct claim, node, hash_part(part), &ledger->claims) {
        if (claim->part.entity == part.entity &&
            claim->part.sink == part.sink) {
            return claim;
        }
    }
    return NULL;
}

static void
remember(struct ledger *ledger, struct part part)
{
    struct claim *claim = adva_ledger_find(ledger, part);
    if (!claim) {
        claim = xzalloc(sizeof *claim);
        hmap_insert(&ledger->claims, &claim->node, hash_part(part));
    }
    *claim = (struct claim){.node = claim->node, .part = part};
}

void
adva_ledger_claim(struct ledger *ledger, struct part part)
{
    struct buffer key = {0};
    struct buffer value = {0};
    remember(ledger, part);
    put_part(&key, part);
    buffer_put_u32(&value, part.frequency);
    write_record(ledger->parts, &key, &value);
}

void
adva_ledger_disown(struct ledger *ledger, struct part part)
{
    struct claim *claim = adva_ledger_find(ledger, part);
    if (claim) {
        struct buffer key = {0};
        put_part(&key, part);
        write_record(ledger->parts, &key, &(struct buffer){0});
        hmap_remove(&ledger->claims, &claim->node);
        free(claim);
    }
}

/* The alias comes right after the row is begun, and before it is active. So a
 * claim alone counts only for a row that is neither. */
bool
adva_ledger_owns_cross(const struct ledger *ledger, struct part part,
                       const char *alias, bool active)
{
    return *alias ? !strcmp(alias, ledger->alias)
                  : !active && adva_ledger_find(ledger, part);
}

static void
write_path(struct ledger *ledger, struct course course, struct buffer *value)
{
    struct buffer key = {0};
    buffer_put_u32(&key, course.from);
    buffer_put_u32(&key, course.to);
    buffer_put_u32(&key, course.frequency);
    write_record(ledger->paths, &key, value);
}

void
adva_ledger_put_path(struct ledger *ledger, const struct lightpath *path)
{
    struct buffer value = {0};
    buffer_put_u8(&value, path->equalized);
    buffer_put_u32(&value, path->hops.n);
    VECTOR_FOR_EACH (hop, &path->hops) {
        put_aid(&value, *hop);
    }
    VECTOR_FOR_EACH (part, &path->parts) {
        put_part(&value, *part);
        buffer_put_u32(&value, part->frequency);
    }
    write_path(ledger, path->course, &value);
}

void
adva_ledger_delete_path(struct ledger *ledger, const struct lightpath *path)
{
    if (path->built) {
        write_path(ledger, path->course, &(struct buffer){0});
    }
}

void
adva_ledger_put_port(struct ledger *ledger, const struct entity *entity)
{
    struct buffer key = {0};
    struct buffer value = {0};
    put_aid(&key, entity);
    if (entity->port) {
        buffer_put_u32(&value, entity->port);
    }
    write_record(ledger->ports, &key, &value);
}

/* Makes the cursor overrun at an AID that cannot be one. */
static struct entity *
get_aid(struct adva *adva, struct cursor *in, bool required)
{
    char aid[UINT8_MAX + 1] = {0};
    cursor_copy(in, aid, cursor_u8(in));
    struct entity *entity = entities_intern(&adva->entities, aid);
    in->overrun |= !entity && (required || *aid);
    return entity;
}

static struct part
get_part(struct adva *adva, struct cursor *in)
{
    struct part part = {.entity = get_aid(adva, in, true)};
    part.sink = get_aid(adva, in, false);
    in->overrun |= !part.entity || adva_part_kind_of(part) >= N_PART_KINDS;
    return part;
}

static struct error *
check_record(struct cursor key, struct cursor value)
{
    return key.overrun || key.left || value.overrun || value.left
               ? error_new(0, "a record of the node's circuits is damaged")
               : NULL;
}

static struct error *
load_part(void *context, struct cursor key, struct cursor value)
{
    struct adva *adva = context;
    uint32_t number = cursor_u32(&value);
    if (key.left == strlen(ALIAS_KEY) && *key.data == *ALIAS_KEY) {
        adva->ledger.alias = xasprintf(ALIAS_FORMAT, number);
        return check_record((struct cursor){0}, value);
    }
    struct part part = get_part(adva, &key);
    part.frequency = number;
    RETURN_IF_ERROR(check_record(key, value));
    remember(&adva->ledger, part);
    return NULL;
}

static struct error *
load_path(void *context, struct cursor key, struct cursor value)
{
    struct adva *adva = context;
    struct course course = {.from = cursor_u32(&key)};
    course.to = cursor_u32(&key);
    course.frequency = cursor_u32(&key);

    struct lightpath *path = lightpath_new(adva, course);
    path->built = true;
    path->equalized = cursor_u8(&value);
    for (uint32_t n = cursor_u32(&value); n && !value.overrun; n--) {
        VECTOR_PUSH(&path->hops, get_aid(adva, &value, true));
    }
    while (value.left && !value.overrun) {
        struct part part = get_part(adva, &value);
        part.frequency = cursor_u32(&value);
        VECTOR_PUSH(&path->parts, part);
    }
    value.overrun |= !path->hops.n;
    return check_record(key, value);
}

static struct error *
load_port(void *context, struct cursor key, struct cursor value)
{
    struct entity *entity = get_aid(context, &key, true);
    uint32_t port = cursor_u32(&value);
    value.overrun |= port < FIRST_CLIENT_PORT || port > PORT_MAX;
    if (entity) {
        entity->port = port;
    }
    return check_record(key, value);
}

struct error *
adva_ledger_load(struct adva *adva, struct store *store)
{
    struct ledger *ledger = &adva->ledger;
    const char *name = adva->backend.config->name;
    ledger->parts = shelf_open(store, name, "adva parts");
    ledger->paths = shelf_open(store, name, "adva paths");
    ledger->ports = shelf_open(store, name, "adva ports");
    RETURN_IF_ERROR(shelf_read(ledger->parts, load_part, adva));
    RETURN_IF_ERROR(shelf_read(ledger->paths, load_path, adva));
    RETURN_IF_ERROR(shelf_read(ledger->ports, load_port, adva));

    if (!ledger->alias) {
        uint32_t number = random_u64();
        uint8_t value[sizeof number];
        store_be(value, sizeof value, number);
        shelf_put(ledger->parts, ALIAS_KEY, strlen(ALIAS_KEY), value,
                  sizeof value);
        ledger->alias = xasprintf(ALIAS_FORMAT, number);
    }
    return NULL;
}

void
adva_ledger_close(struct ledger *ledger)
{
    HMAP_FOR_EACH (claim, struct claim, node, &ledger->claims) {
        free(claim);
    }
    hmap_free(&ledger->claims);
    shelf_close(ledger->parts);
    shelf_close(ledger->paths);
    shelf_close(ledger->ports);
    free(ledger->alias);
}
