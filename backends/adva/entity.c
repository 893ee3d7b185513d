#include "backends/adva/entity.h"

#include "core/base/hash.h"

/* A full node has some tens of thousands. */
#define MAX_ENTITIES 250000

static uint32_t
hash_aid(const char *aid)
{
    return hash_bytes(aid, strlen(aid), 0);
}

static uint32_t
hash_index(const struct entities *entities, const uint32_t *index)
{
    return hash_bytes(index, entities->index_size * sizeof *index, 0);
}

static struct entity *
look_up(const struct entities *entities, const char *aid)
{
    HMAP_SEARCH (entity, struct entity, by_aid, hash_aid(aid),
                 &entities->by_aid) {
        if (!strcmp(entity->aid, aid)) {
            return entity;
        }
    }
    return NULL;
}

struct entity *
entities_intern(struct entities *entities, const char *aid)
{
    static const struct {
        const char *prefix;
        enum entity_kind kind;
    } kinds[] = {
        {"OM-", ENTITY_MUX},       {"CH-", ENTITY_SINGLE},
        {"VCH-", ENTITY_CHANNEL},  {"WCH-", ENTITY_LINE_CHANNEL},
        {"MOD-", ENTITY_CARD},     {"OL-", ENTITY_LINE},
        {"ECH-", ENTITY_EXTERNAL},
    };
    struct entity *entity = look_up(entities, aid);
    for (size_t i = 0; i < ARRAY_SIZE(kinds) && !entity; i++) {
        if (!strncmp(aid, kinds[i].prefix, strlen(kinds[i].prefix)) &&
            entities->by_aid.n < MAX_ENTITIES) {
            entity = xzalloc(sizeof *entity);
            entity->aid = xstrdup(aid);
            entity->kind = kinds[i].kind;
            hmap_insert(&entities->by_aid, &entity->by_aid, hash_aid(aid));
        }
    }
    return entity;
}

void
entities_unplace(struct entities *entities, size_t index_size)
{
    ENTITIES_FOR_EACH(entity, entities)
    {
        VECTOR_FREE(&entity->at.children);
        VECTOR_FREE(&entity->at.neighbours);
        entity->at = (struct placing){0};
    }
    hmap_free(&entities->by_index);
    entities->index_size = index_size;
}

void
entities_place(struct entities *entities, struct entity *entity,
               const uint32_t *index)
{
    if (!entity->at.present && !entities_at(entities, index)) {
        entity->at.present = true;
        memcpy(entity->at.index, index, entities->index_size * sizeof *index);
        hmap_insert(&entities->by_index, &entity->by_index,
                    hash_index(entities, index));
    }
}

void
entities_free(struct entities *entities)
{
    entities_unplace(entities, 0);
    ENTITIES_FOR_EACH(entity, entities)
    {
        free(entity->aid);
        free(entity);
    }
    hmap_free(&entities->by_aid);
}

struct entity *
entities_find(const struct entities *entities, const char *aid)
{
    struct entity *entity = look_up(entities, aid);
    return entity && entity->at.present ? entity : NULL;
}

struct entity *
entities_at(const struct entities *entities, const uint32_t *index)
{
    HMAP_SEARCH (entity, struct entity, by_index, hash_index(entities, index),
                 &entities->by_index) {
        if (!memcmp(entity->at.index, index,
                    entities->index_size * sizeof *index)) {
            return entity;
        }
    }
    return NULL;
}

uint32_t
entity_card_type(const struct entity *entity)
{
    while (entity->at.parent) {
        entity = entity->at.parent;
    }
    return entity->at.type;
}

bool
entity_is_on_roadm(const struct entity *entity)
{
    switch (entity_card_type(entity)) {
    case CARD_EROADM:
    case CARD_8ROADM_C40:
    case CARD_ROADM_C80:
    case CARD_8ROADM_C80:
    case CARD_9ROADM_C96:
    case CARD_4ROADM_C96:
    case CARD_9ROADM_RS:
        return true;
    default:
        return false;
    }
}

bool
entity_is_tunable(const struct entity *entity)
{
    return entity->kind == ENTITY_SINGLE && !entity->at.frequency;
}

bool
entity_faces_line(const struct entity *entity)
{
    return entity->kind == ENTITY_CHANNEL && entity->at.parent &&
           entity->at.parent->at.role == 'N' && entity_is_on_roadm(entity);
}

struct entity *
entity_channel(struct entity *entity, uint32_t frequency)
{
    if (entity->kind == ENTITY_SINGLE || entity->kind == ENTITY_EXTERNAL) {
        return entity;
    }
    VECTOR_FOR_EACH (child, &entity->at.children) {
        if ((*child)->at.frequency == frequency) {
            return *child;
        }
    }
    return NULL;
}
