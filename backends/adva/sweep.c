#include "backends/adva/private.h"

/* How many cards may lie between a port and its ROADM. */
#define MAX_CARDS_BETWEEN 4

void
adva_sweep_lightpaths(struct adva *adva, bool reachable)
{
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        if (path->circuit || lightpath_is_kept(path) ||
            path == adva->round.path) {
            continue;
        }
        if (path->failed || !path->built) {
            lightpath_free(path);
        } else if (reachable) {
            adva_ledger_delete_path(&adva->ledger, path);
            lightpath_free(path);
            adva->round.needs_sync = true;
        }
    }
}

static bool
has_channel_of_others(const struct adva *adva, const struct entity *port)
{
    VECTOR_FOR_EACH (each, &port->at.children) {
        struct entity *channel = *each;
        if (channel->now.crossed_by_others ||
            (channel->now.provisioned &&
             !adva_ledger_find(&adva->ledger,
                               (struct part){.entity = channel}))) {
            return true;
        }
    }
    return port->now.crossed_by_others;
}

static bool
card_serves_others(const struct adva *adva, const struct entity *port)
{
    VECTOR_FOR_EACH (each, &port->at.parent->at.children) {
        if ((*each)->at.role == 'N' && has_channel_of_others(adva, *each)) {
            return true;
        }
    }
    return false;
}

/* A pass-through names neither of the client ports that it takes. */
static bool
roadm_port_serves_others(const struct adva *adva, const struct entity *port)
{
    VECTOR_FOR_EACH (far, &port->at.neighbours) {
        if (entity_is_on_roadm(*far) && card_serves_others(adva, *far) &&
            card_serves_others(adva, port)) {
            return true;
        }
    }
    return has_channel_of_others(adva, port);
}

/* No cross-connect names the ports of an amplifier or a multiplexer either. */
static bool
leads_to_others(const struct adva *adva, const struct entity *port,
                const struct entity *from, unsigned n_cards)
{
    if (entity_is_on_roadm(port)) {
        return roadm_port_serves_others(adva, port);
    }
    if (!port->at.parent || n_cards == MAX_CARDS_BETWEEN) {
        return false;
    }
    VECTOR_FOR_EACH (sibling, &port->at.parent->at.children) {
        VECTOR_FOR_EACH (far, &(*sibling)->at.neighbours) {
            if (*far != from &&
                leads_to_others(adva, *far, *sibling, n_cards + 1)) {
                return true;
            }
        }
    }
    return false;
}

/* Whether taking it out of service might darken another manager's circuit. */
static bool
serves_others(const struct adva *adva, struct part part)
{
    struct entity *entity = part.entity;
    if (part.sink || entity->now.crossed_by_others) {
        return !part.sink;
    }
    if (entity->kind == ENTITY_MUX) {
        return leads_to_others(adva, entity, NULL, 0);
    }
    VECTOR_FOR_EACH (far, &entity->at.neighbours) {
        if ((*far)->now.crossed_by_others && (*far)->kind != ENTITY_MUX) {
            return true;
        }
    }
    return false;
}

static void
need_with_parent(struct ledger *ledger, struct entity *entity)
{
    for (; entity; entity = entity->at.parent) {
        struct claim *claim =
            adva_ledger_find(ledger, (struct part){.entity = entity});
        if (claim) {
            claim->needed = true;
        }
    }
}

static void
mark_needs(struct adva *adva)
{
    struct ledger *ledger = &adva->ledger;
    HMAP_FOR_EACH (claim, struct claim, node, &ledger->claims) {
        claim->needed = claim->carries_light = false;
    }
    LIGHTPATHS_FOR_EACH(path, adva)
    {
        for (size_t i = 0; lightpath_is_kept(path) && i < path->parts.n; i++) {
            struct claim *claim =
                adva_ledger_find(ledger, path->parts.items[i]);
            if (claim &&
                claim->part.frequency == path->parts.items[i].frequency) {
                claim->needed = true;
                claim->carries_light |= path->built;
            }
        }
    }

    /* What stands on a part keeps it there. */
    HMAP_FOR_EACH (claim, struct claim, node, &ledger->claims) {
        if (claim->stuck) {
            claim->needed = true;
            need_with_parent(ledger, claim->part.entity);
            need_with_parent(ledger, claim->part.sink);
        }
    }
}

struct claim *
adva_sweep_next(struct adva *adva)
{
    mark_needs(adva);
    struct claim *next = NULL;
    HMAP_FOR_EACH (claim, struct claim, node, &adva->ledger.claims) {
        struct part part = claim->part;
        if (claim->needed || !part.entity->at.present ||
            (part.sink && !part.sink->at.present)) {
            continue;
        }
        if (serves_others(adva, part)) {
            log_limited(&adva->troubles, LOG_INFO,
                        "%s: %s stays, as another manager now uses it",
                        adva->datapath.name, part.entity->aid);
            adva_ledger_disown(&adva->ledger, part);
        } else if (!next ||
                   adva_part_kind_of(part) > adva_part_kind_of(next->part)) {
            next = claim;
        }
    }
    return next;
}
