#include <ctype.h>
#include <stdio.h>

#include "backends/adva/private.h"

/* An AID has a frequency in these units, or else a small channel number. */
#define AID_FREQUENCY_UNIT 10
#define MAX_CHANNEL_NUMBER 99
#define NUMBERED_CHANNEL_STEP 100

/* In the new tree, a channel shares so much of its index with its port. */
#define PORT_INDEX_SIZE 3

/* The part of an AID after so many dashes; empty if it has fewer. */
static const char *
aid_after(const char *aid, unsigned n_dashes)
{
    for (; *aid && n_dashes; aid++) {
        n_dashes -= *aid == '-';
    }
    return aid;
}

static uint32_t
last_number(const char *aid)
{
    const char *digits = aid + strlen(aid);
    while (digits > aid && isdigit((unsigned char)digits[-1])) {
        digits--;
    }
    return MIN(strtoul(digits, NULL, 10), HIGHEST_CHANNEL);
}

static uint32_t
frequency_in_aid(const char *aid)
{
    uint32_t number = last_number(aid);
    return number && number <= MAX_CHANNEL_NUMBER
               ? FIRST_NUMBERED_CHANNEL - (number - 1) * NUMBERED_CHANNEL_STEP
               : number * AID_FREQUENCY_UNIT;
}

/* The entity whose AID is 'prefix' and the next 'n' fields of 'aid'. */
static struct entity *
relative_of(const struct adva *adva, const char *aid, const char *prefix,
            unsigned n)
{
    const char *start = aid_after(aid, 1);
    int length = (int)(aid_after(start, n) - start);
    length -= length && start[length - 1] == '-';
    char name[2 * CELL_TEXT_SIZE];
    snprintf(name, sizeof name, "%s-%.*s", prefix, length, start);
    return entities_find(&adva->entities, name);
}

static void
adopt(struct entity *parent, struct entity *child)
{
    if (parent) {
        child->at.parent = parent;
        VECTOR_PUSH(&parent->at.children, child);
    }
}

static void
place_port(struct adva *adva, struct entity *port)
{
    adopt(relative_of(adva, port->aid, "MOD", 2), port);
    port->at.role = *aid_after(port->aid, 3);
    port->at.number = last_number(port->aid);
    if (port->kind == ENTITY_SINGLE && entity_is_on_roadm(port)) {
        port->at.frequency = frequency_in_aid(port->aid);
    }
}

static struct entity *
port_of_channel(struct adva *adva, const struct entity *channel)
{
    if (adva->mib->census[CENSUS_PARENT].n) {
        const struct cell *cell =
            reading_find(&adva->reading, CENSUS_PARENT, channel->at.index, 1);
        uint32_t index[MAX_INDEX_SIZE] = {cell ? cell->number : 0};
        struct entity *port = entities_at(&adva->entities, index);
        return port && port->kind == ENTITY_MUX ? port : NULL;
    }
    const struct entity *card = relative_of(adva, channel->aid, "MOD", 2);
    for (size_t i = 0; card && i < card->at.children.n; i++) {
        struct entity *port = card->at.children.items[i];
        if (port->kind == ENTITY_MUX &&
            !memcmp(port->at.index, channel->at.index,
                    PORT_INDEX_SIZE * sizeof *port->at.index)) {
            return port;
        }
    }
    return NULL;
}

static uint32_t
frame_number(const struct adva *adva, enum frame_column column,
             const uint32_t *index, size_t index_size)
{
    const struct cell *cell =
        reading_find(&adva->frame, column, index, index_size);
    return cell ? cell->number : 0;
}

static void
place(struct adva *adva, struct entity *entity)
{
    struct placing *at = &entity->at;
    size_t size = adva->mib->index_size;
    switch (entity->kind) {
    case ENTITY_CARD:
        at->type = frame_number(adva, FRAME_CARD_TYPE, at->index, size);
        at->number = frame_number(adva, FRAME_ROADM_NUMBER, at->index, size);
        break;
    case ENTITY_LINE:
        at->number = last_number(entity->aid);
        break;
    case ENTITY_EXTERNAL:
        at->frequency = channel_code_frequency(
            frame_number(adva, FRAME_EXTERNAL_CHANNEL, at->index, size));
        break;
    case ENTITY_MUX:
    case ENTITY_SINGLE:
        place_port(adva, entity);
        break;
    case ENTITY_CHANNEL:
        at->frequency = frequency_in_aid(entity->aid);
        adopt(port_of_channel(adva, entity), entity);
        break;
    case ENTITY_LINE_CHANNEL:
        at->frequency = frequency_in_aid(entity->aid);
        adopt(relative_of(adva, entity->aid, "OL", 1), entity);
        break;
    }
}

static void
take_census(struct adva *adva)
{
    entity_vector found = {0};
    entities_unplace(&adva->entities, adva->mib->index_size);
    for (size_t i = CENSUS_FIRST_AID; i < N_CENSUS_COLUMNS; i++) {
        VECTOR_FOR_EACH (cell, &adva->reading.columns.items[i]) {
            struct entity *entity =
                cell->index_size == adva->mib->index_size
                    ? entities_intern(&adva->entities, cell->text)
                    : NULL;
            if (entity && !entity->at.present) {
                entities_place(&adva->entities, entity, cell->index);
                if (entity->at.present) {
                    VECTOR_PUSH(&found, entity);
                }
            }
        }
    }

    /* Each kind needs those before it. */
    static const enum entity_kind order[] = {
        ENTITY_CARD,   ENTITY_LINE,    ENTITY_EXTERNAL,     ENTITY_MUX,
        ENTITY_SINGLE, ENTITY_CHANNEL, ENTITY_LINE_CHANNEL,
    };
    for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
        VECTOR_FOR_EACH (entity, &found) {
            if ((*entity)->kind == order[i]) {
                place(adva, *entity);
            }
        }
    }
    VECTOR_FREE(&found);
}

static bool
takes_jumpers(const struct entity *entity)
{
    return entity && (entity->kind == ENTITY_LINE ||
                      entity->kind == ENTITY_EXTERNAL || entity->at.role);
}

static struct entity *
port_of_end(const struct adva *adva, const uint32_t *end)
{
    const struct reading *frame = &adva->frame;
    size_t size = adva->mib->index_size;
    const struct cell *pointer = reading_find(frame, FRAME_END_PORT, end, size);
    struct entity *port =
        pointer ? entities_at(&adva->entities, pointer->pointer) : NULL;

    const struct cell *aid = reading_find(frame, FRAME_END_AID, end, size);
    aid = aid ? aid : reading_find(frame, FRAME_OTHER_END_AID, end, size);
    if (aid && !takes_jumpers(port)) {
        port = entities_find(&adva->entities, aid->text);
    }
    static const char *const prefixes[] = {JUMPERED_PREFIXES};
    for (size_t i = 0; aid && !takes_jumpers(port) && i < ARRAY_SIZE(prefixes);
         i++) {
        port = relative_of(adva, aid->text, prefixes[i], CELL_TEXT_SIZE);
    }
    return takes_jumpers(port) ? port : NULL;
}

static void
list_jumpers(struct adva *adva, jumper_vector *jumpers)
{
    size_t size = adva->mib->index_size;
    VECTOR_FOR_EACH (cell, &adva->frame.columns.items[FRAME_JUMPER_TYPE]) {
        uint32_t ends[MAX_CELL_INDEX];
        memcpy(ends, cell->index, sizeof ends);
        if (adva->mib->frame[FRAME_JUMPER_START].n) {
            ends[0] = frame_number(adva, FRAME_JUMPER_START, cell->index, size);
            ends[1] = frame_number(adva, FRAME_JUMPER_END, cell->index, size);
        }
        struct entity *start = port_of_end(adva, ends);
        struct entity *end = port_of_end(adva, ends + size);
        if (start && end && start != end) {
            VECTOR_PUSH(&start->at.neighbours, end);
            VECTOR_PUSH(&end->at.neighbours, start);
            VECTOR_PUSH(jumpers, (struct jumper){start, end});
            if (cell->number != ONE_WAY_JUMPER) {
                VECTOR_PUSH(jumpers, (struct jumper){end, start});
            }
        }
    }
}

static void
on_census(void *context, const struct error *error)
{
    struct adva *adva = context;
    if (!error) {
        jumper_vector jumpers = {0};
        take_census(adva);
        list_jumpers(adva, &jumpers);
        adva_layout_build(adva, &jumpers);
        VECTOR_FREE(&jumpers);
        adva->knows_frame = true;
        adva->frame_hash = reading_hash(&adva->frame);
        log_limited(&adva->troubles, LOG_INFO,
                    "%s: %zu cards, %zu jumpers and %zu ports, in the %s MIB",
                    adva->datapath.name,
                    adva->frame.columns.items[FRAME_CARD_TYPE].n,
                    adva->frame.columns.items[FRAME_JUMPER_TYPE].n,
                    adva->layout.terminals.n,
                    adva_generation_names[adva->mib->generation]);
    }
    reading_clear(&adva->reading);
    adva_rounds_discovered(adva, error);
}

static void read_frame(struct adva *);

static void
on_no_cards(struct adva *adva)
{
    adva->knows_frame = false;
    if (adva_settings(adva)->generation == ADVA_ANY_MIB) {
        adva->mib = adva->mib == &adva_new_mib ? &adva_old_mib : &adva_new_mib;
        if (!adva->tried_other_mib) {
            adva->tried_other_mib = true;
            read_frame(adva);
            return;
        }
    }
    struct error *error = error_new(
        0, "it lists no cards; is it an FSP 3000, and \"mib\" right?");
    adva_rounds_discovered(adva, error);
    error_free(error);
}

static void
on_frame(void *context, const struct error *error)
{
    struct adva *adva = context;
    if (error ||
        (adva->knows_frame && adva->frame_hash == reading_hash(&adva->frame))) {
        adva_rounds_discovered(adva, error);
    } else if (!adva->frame.columns.items[FRAME_CARD_TYPE].n) {
        on_no_cards(adva);
    } else {
        adva->knows_frame = false;
        reading_start(&adva->reading, adva->snmp, adva->mib->census,
                      N_CENSUS_COLUMNS, on_census, adva);
    }
}

static void
read_frame(struct adva *adva)
{
    reading_start(&adva->frame, adva->snmp, adva->mib->frame, N_FRAME_COLUMNS,
                  on_frame, adva);
}

void
adva_discover_node(struct adva *adva)
{
    adva->tried_other_mib = false;
    read_frame(adva);
}
