#include <time.h>

#include "backends/headend/private.h"
#include "core/base/hash.h"

/* A tail that only announces itself is forgotten if the head end has not listed
 * it by then. Otherwise forged announcements would use up the pools for good.
 */
#define TRUST_TIME (300 * MS_PER_SECOND)

#define MULTICAST_BIT 0x01

static bool
is_zero(const uint8_t *address)
{
    return !load_be(address, ETH_ADDRESS_SIZE);
}

static bool
is_station(const uint8_t *address)
{
    return !is_zero(address) && !(address[0] & MULTICAST_BIT);
}

static bool
is_allowed(const struct plant *plant, const uint8_t *address)
{
    const struct discovery_config *discovery = plant->config->discovery;
    VECTOR_FOR_EACH (range, &discovery->allowed) {
        uint64_t value = load_be(address, ETH_ADDRESS_SIZE) & range->mask;
        if (value >= range->low && value <= range->high) {
            return true;
        }
    }
    return !discovery->restricted;
}

struct plant_tail *
roster_find(const struct plant *plant, const uint8_t *address)
{
    HMAP_FOR_EACH_WITH_HASH (tail, struct plant_tail, address_node,
                             hash_bytes(address, ETH_ADDRESS_SIZE, 0),
                             &plant->by_address) {
        if (!memcmp(tail->record.address, address, ETH_ADDRESS_SIZE)) {
            return tail;
        }
    }
    return NULL;
}

static void
unindex(struct plant *plant, struct plant_tail *tail)
{
    if (!is_zero(tail->record.address)) {
        hmap_remove(&plant->by_address, &tail->address_node);
    }
}

static void
set_address(struct plant *plant, struct plant_tail *tail,
            const uint8_t *address)
{
    unindex(plant, tail);
    memcpy(tail->record.address, address, ETH_ADDRESS_SIZE);
    memcpy(tail->place.address, address, ETH_ADDRESS_SIZE);
    if (!is_zero(address)) {
        hmap_insert(&plant->by_address, &tail->address_node,
                    hash_bytes(address, ETH_ADDRESS_SIZE, 0));
    }
}

static struct plant_tail *
add(struct plant *plant, const uint8_t *address,
    const struct tail_config *fixed)
{
    struct plant_tail *tail = xzalloc(sizeof *tail);
    tail->fixed = fixed;
    tail->allowed = fixed || is_allowed(plant, address);
    tail->actual_vlan = TAIL_VLAN_UNKNOWN;
    list_init(&tail->vlan_turn);
    list_init(&tail->line_turn);
    list_push_back(&plant->tails, &tail->node);
    set_address(plant, tail, address);
    return tail;
}

static void
drop(struct plant *plant, struct plant_tail *tail)
{
    numbers_release(plant, tail);
    unindex(plant, tail);
    list_remove(&tail->node);
    list_remove(&tail->vlan_turn);
    list_remove(&tail->line_turn);
    free(tail->counts);
    free(tail);
}

void
roster_free(struct plant *plant)
{
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        drop(plant, tail);
    }
    hmap_free(&plant->by_address);
    idset_free(&plant->taken_ports);
}

/* Whether it has been away for 'limit' ms. A negative limit is never reached.
 */
static bool
is_absent_for(const struct plant_tail *tail, int64_t limit)
{
    int64_t since = tail->record.absent_since;
    return since && limit >= 0 &&
           (!limit || (time(NULL) - since) * MS_PER_SECOND > limit);
}

/* Port names are ASCII, and end up on terminals. */
static void
set_name(struct plant_tail *tail, const char *text)
{
    char name[PORT_NAME_SIZE] = {0};
    for (size_t i = 0; i < sizeof name - 1 && text[i]; i++) {
        name[i] = (char)(text[i] >= ' ' && text[i] <= '~' ? text[i] : '?');
    }
    if (name[0] && strcmp(name, tail->record.name) != 0) {
        memcpy(tail->record.name, name, sizeof name);
        tail->dirty = true;
    }
}

/* Until the head end speaks, a tail is as it was when we stopped. */
static void
restore(struct plant *plant, const struct stored_tail *record)
{
    if (!is_station(record->address) || roster_find(plant, record->address)) {
        numbers_forget(plant, record->address); /* The file has it now. */
        return;
    }
    struct plant_tail *tail = add(plant, record->address, NULL);
    set_name(tail, record->name);
    tail->dirty = false;
    tail->record.absent_since = record->absent_since;
    tail->online = !record->absent_since;
    tail->lapsed = is_absent_for(tail, plant->config->discovery->keep_time);
    numbers_restore(plant, tail, record->port, record->vlan);
}

struct error *
roster_load(struct plant *plant)
{
    VECTOR_FOR_EACH (uplink, &plant->config->uplinks) {
        idset_put(&plant->taken_ports, *uplink, true);
    }
    VECTOR_FOR_EACH (fixed, &plant->config->tails) {
        struct plant_tail *tail = add(plant, fixed->address, fixed);
        tail->online = true;
        numbers_restore(plant, tail, fixed->port, fixed->vlan);
    }
    if (!plant->store) {
        return NULL;
    }
    stored_tail_vector records = {0};
    struct error *error = store_read_tails(plant->store, plant->name, &records);
    for (size_t i = 0; i < records.n && !error; i++) {
        restore(plant, &records.items[i]);
    }
    VECTOR_FREE(&records);
    return error;
}

/* A tail that has moved may be listed at its old place too. */
static void
note(struct plant_tail *tail, const struct tail_sighting *sighting)
{
    if (!tail->sighting || (sighting->online && !tail->sighting->online)) {
        tail->sighting = sighting;
    }
}

/* A fixed tail without an address is whoever is on its VLAN. */
static struct plant_tail *
find_vacant_fixed(const struct plant *plant, uint16_t vlan)
{
    struct plant_tail *tail =
        vlan <= VLAN_ID_MASK ? plant->by_vlan[vlan] : NULL;
    return tail && tail->fixed && !tail->fixed->has_address &&
                   !(tail->sighting && tail->sighting->online)
               ? tail
               : NULL;
}

static void
note_newcomer(struct plant *plant, const struct tail_sighting *sighting)
{
    const uint8_t *address = sighting->place.address;
    struct plant_tail *tail = roster_find(plant, address);
    struct plant_tail *fixed = find_vacant_fixed(plant, sighting->vlan);
    if (fixed && sighting->online &&
        (!tail || !(tail->record.port || tail->record.vlan))) {
        if (tail) {
            drop(plant, tail);
        }
        set_address(plant, fixed, address);
        tail_counts_interrupt(fixed);
        fixed->sighting = sighting;
    } else {
        note(tail ? tail : add(plant, address, NULL), sighting);
    }
}

static void
match_sightings(struct plant *plant)
{
    VECTOR_FOR_EACH (sighting, &plant->sightings) {
        struct plant_tail *tail = roster_find(plant, sighting->place.address);
        if (tail) {
            note(tail, sighting);
        }
    }
    VECTOR_FOR_EACH (sighting, &plant->sightings) {
        if (is_station(sighting->place.address)) {
            note_newcomer(plant, sighting);
        }
    }
}

static void
set_online(struct plant *plant, struct plant_tail *tail, bool online)
{
    if (tail->online == online) {
        return;
    }
    tail->online = online;
    tail_counts_interrupt(tail);
    if (plant_tail_is_admitted(tail)) {
        plant_log(plant, tail, &plant->events, LOG_INFO, "is %s",
                  online ? "online" : "offline");
    } else if (online && !tail->allowed) {
        plant_log(plant, tail, &plant->troubles, LOG_WARNING,
                  "is not on the list of those allowed");
    }
}

static void
take_sighting(struct plant *plant, struct plant_tail *tail)
{
    const struct tail_sighting *sighting = tail->sighting;

    /* A VLAN that we set and cannot read lasts as long as the connection. */
    bool undisturbed = tail->online && sighting->online &&
                       !memcmp(tail->place.index, sighting->place.index,
                               sizeof tail->place.index);
    if (sighting->vlan != TAIL_VLAN_UNKNOWN || !undisturbed) {
        tail->actual_vlan =
            sighting->vlan < VLAN_ID_MASK ? sighting->vlan : TAIL_VLAN_UNKNOWN;
    }
    tail->place = sighting->place;
    tail->listed = true;
    tail->disabled = sighting->disabled;
    tail->trusted_until = 0;
    set_name(tail, sighting->name);
    set_online(plant, tail, sighting->online);
}

static void
take_absence(struct plant *plant, struct plant_tail *tail)
{
    memset(tail->place.index, 0, sizeof tail->place.index);
    tail->listed = false;
    tail->disabled = false;
    tail->actual_vlan = TAIL_VLAN_UNKNOWN;
    set_online(plant, tail, false);
}

/* A line that is shut stays a port, or nobody could open it again. */
static void
update_presence(struct plant_tail *tail)
{
    bool present = tail->online || tail->expected || tail->trusted_until ||
                   tail->disabled || tail->wish == WISH_DOWN;
    if (present != !tail->record.absent_since) {
        tail->record.absent_since = present ? 0 : MAX(time(NULL), 1);
        tail->dirty = true;
    }
    tail->lapsed &= !present;
}

static void
expire(struct plant *plant, struct plant_tail *tail)
{
    const struct discovery_config *discovery = plant->config->discovery;
    if (!tail->record.port && !tail->record.vlan) {
        if (!tail->listed && tail->trusted_until < time_now()) {
            drop(plant, tail);
        }
    } else if (is_absent_for(tail, discovery->forget_time) ||
               (tail->trusted_until && tail->trusted_until < time_now())) {
        plant_log(plant, tail, NULL, LOG_INFO,
                  "is forgotten, and its numbers are free");
        plant_hide_tail(plant, tail);
        numbers_forget(plant, tail->record.address);
        drop(plant, tail);
    }
}

void
roster_absorb(struct plant *plant, bool complete)
{
    match_sightings(plant);
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        if (tail->sighting) {
            take_sighting(plant, tail);
        } else if (complete && !is_zero(tail->record.address)) {
            take_absence(plant, tail);
        }
        tail->sighting = NULL;
        update_presence(tail);
        if (complete && !tail->fixed) {
            tail->lapsed =
                is_absent_for(tail, plant->config->discovery->keep_time);
        }
    }
    plant_hide_lapsed(plant);
    LIST_FOR_EACH (tail, struct plant_tail, node, &plant->tails) {
        if (complete && !tail->fixed) {
            expire(plant, tail);
        }
    }
    numbers_hand_out(plant);
}

void
roster_expect(struct plant *plant, const uint8_t *address)
{
    struct plant_tail *tail = roster_find(plant, address);
    if (!tail && is_station(address) && is_allowed(plant, address) &&
        plant->by_address.n < PLANT_MAX_TAILS) {
        tail = add(plant, address, NULL);
        tail->trusted_until = time_now() + TRUST_TIME;
    }
    if (tail && tail->allowed && !tail->online) {
        tail->expected = true;
        update_presence(tail);
        plant->has_news = true;
    }
}
