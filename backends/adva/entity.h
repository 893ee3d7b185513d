/* What a node consists of: cards, ports, channels and lines, each named by an
 * AID such as "VCH-2-8-N-19590".
 *
 * An entity lasts as long as its table, even if the node no longer has it, so
 * anything may point to one. Only its AID is stored, as indexes change. */
#pragma once

#include "backends/adva/mib.h"
#include "core/base/hmap.h"

/* Those that can be provisioned have the numbers of 'enum part_kind'. */
enum entity_kind {
    ENTITY_MUX = PART_MUX,                   /* OM */
    ENTITY_SINGLE = PART_SINGLE,             /* CH */
    ENTITY_CHANNEL = PART_CHANNEL,           /* VCH */
    ENTITY_LINE_CHANNEL = PART_LINE_CHANNEL, /* WCH */
    ENTITY_CARD = N_PART_KINDS,              /* MOD */
    ENTITY_LINE,                             /* OL */
    ENTITY_EXTERNAL,                         /* ECH */
};

typedef VECTOR(struct entity *) entity_vector;

/* What discovery finds. */
struct placing {
    bool present;
    uint32_t index[MAX_INDEX_SIZE];
    struct entity *parent;
    entity_vector children;
    entity_vector neighbours; /* At the other ends of its jumpers. */

    uint32_t type;      /* Of a card. */
    char role;          /* Of a port: 'N' for network, 'C', or 'U'. */
    uint32_t number;    /* Of a line, a client port, or a ROADM in the node. */
    uint32_t frequency; /* Unless it is tunable, or carries many. */
    size_t point;       /* With jumpers: light enters here, leaves at + 1. */
};

/* What a survey finds. */
struct standing {
    bool provisioned; /* Known only of channels and tunable ports. */
    uint32_t tuned;
    bool has_no_signal;
    bool crossed_by_others;
};

struct entity {
    struct hmap_node by_aid, by_index;
    char *aid;
    enum entity_kind kind;
    uint32_t port; /* The number that it has had as a client port, or 0. */
    struct placing at;
    struct standing now;
};

/* All zeros is an empty table. */
struct entities {
    struct hmap by_aid, by_index;
    size_t index_size;
};

#define ENTITIES_FOR_EACH(ENTITY, ENTITIES)                                    \
    HMAP_FOR_EACH (ENTITY, struct entity, by_aid, &(ENTITIES)->by_aid)

void entities_free(struct entities *);

/* Makes it if it is new. Returns NULL for an AID of no use here. */
struct entity *entities_intern(struct entities *, const char *aid);

/* Makes all absent, for discovery to place them again. */
void entities_unplace(struct entities *, size_t index_size);
void entities_place(struct entities *, struct entity *, const uint32_t *index);

/* These return NULL for what is not present. */
struct entity *entities_find(const struct entities *, const char *aid);
struct entity *entities_at(const struct entities *, const uint32_t *index);

/* Of a port or a channel; 0 for anything else. */
uint32_t entity_card_type(const struct entity *);

bool entity_is_on_roadm(const struct entity *);
bool entity_is_tunable(const struct entity *);

/* Whether it is a channel on the network port of a ROADM. */
bool entity_faces_line(const struct entity *);

/* What stands for a frequency on a port or line in a cross-connect, or NULL. */
struct entity *entity_channel(struct entity *, uint32_t frequency);
