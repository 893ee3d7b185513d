#include "backends/adva/private.h"

/* What is read of each table of cross-connects. */
static const enum row_column cross_columns[] = {COLUMN_STATUS, COLUMN_ADMIN,
                                                COLUMN_ALIAS, COLUMN_RED_LINE};

enum survey_column {
    SURVEY_CHANNELS,
    SURVEY_TUNINGS,
    SURVEY_CROSSES,
    SURVEY_LINE_CROSSES = SURVEY_CROSSES + ARRAY_SIZE(cross_columns),
    SURVEY_ALARMS = SURVEY_LINE_CROSSES + ARRAY_SIZE(cross_columns),
    SURVEY_EVENT_COUNT, /* Last, to show a restart during the rest. */
    N_SURVEY_COLUMNS
};

#define SEVERITY_CLEARED 6

static const cell_vector *
column_of(const struct adva *adva, size_t column)
{
    return &adva->reading.columns.items[column];
}

static bool
is_row(const struct cell *status)
{
    return status->number >= ROW_ACTIVE && status->number <= ROW_NOT_READY;
}

static void
take_cross(struct adva *adva, size_t first_column, const struct cell *status)
{
    const struct cell *cells[N_ROW_COLUMNS] = {0};
    for (size_t i = 0; i < ARRAY_SIZE(cross_columns); i++) {
        cells[cross_columns[i]] =
            reading_find(&adva->reading, first_column + i, status->index,
                         status->index_size);
    }
    const struct cell *admin = cells[COLUMN_ADMIN];
    const struct cell *alias = cells[COLUMN_ALIAS];
    const struct cell *red_line = cells[COLUMN_RED_LINE];
    struct part part = {
        .entity = entities_at(&adva->entities, status->index),
        .sink =
            entities_at(&adva->entities, status->index + adva->mib->index_size),
    };
    struct crossing crossing = {
        .part = part,
        .active = status->number == ROW_ACTIVE,
        .in_service = !admin || admin_is_in_service(admin->number),
        .red_lined = red_line && red_line->number == RED_LINED,
    };
    crossing.ours =
        part.entity && part.sink &&
        adva_ledger_owns_cross(&adva->ledger, part, alias ? alias->text : "",
                               crossing.active);

    /* The node may have gone back to a backup that has it. */
    if (crossing.ours && !adva_ledger_find(&adva->ledger, part)) {
        adva_ledger_claim(&adva->ledger, part);
    }
    struct entity *const ends[] = {part.entity, part.sink};
    for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
        if (ends[i] && !crossing.ours) {
            ends[i]->now.crossed_by_others = true;
        }
    }
    if (part.entity || part.sink) {
        VECTOR_PUSH(&adva->crossings, crossing);
    }
}

static void
take_crosses(struct adva *adva, size_t first_column)
{
    VECTOR_FOR_EACH (status, column_of(adva, first_column)) {
        if (is_row(status)) {
            take_cross(adva, first_column, status);
        }
    }
}

static void
take_standings(struct adva *adva)
{
    const struct entities *entities = &adva->entities;
    ENTITIES_FOR_EACH(entity, entities)
    {
        entity->now = (struct standing){0};
    }
    VECTOR_FOR_EACH (cell, column_of(adva, SURVEY_CHANNELS)) {
        struct entity *channel = entities_at(entities, cell->index);
        if (channel) {
            channel->now.provisioned = is_row(cell);
        }
    }
    VECTOR_FOR_EACH (cell, column_of(adva, SURVEY_TUNINGS)) {
        struct entity *port = entities_at(entities, cell->index);
        if (port && port->kind == ENTITY_SINGLE) {
            port->now.tuned = channel_code_frequency(cell->number);
            port->now.provisioned = port->now.tuned;
        }
    }
    VECTOR_FOR_EACH (cell, column_of(adva, SURVEY_ALARMS)) {
        struct entity *entity = entities_at(entities, cell->index);
        if (entity && cell->number != SEVERITY_CLEARED &&
            cell->index[entities->index_size] == adva->mib->loss_of_signal) {
            entity->now.has_no_signal = true;
        }
    }
}

static void
on_survey(void *context, const struct error *error)
{
    struct adva *adva = context;
    if (!error) {
        const cell_vector *count = column_of(adva, SURVEY_EVENT_COUNT);
        uint32_t n_events = count->n ? count->items->number : 0;
        if (n_events < adva->n_events) {
            /* It has restarted, and its indexes may mean something else. */
            adva->knows_frame = false;
        } else {
            take_standings(adva);
            adva->crossings.n = 0;
            take_crosses(adva, SURVEY_CROSSES);
            take_crosses(adva, SURVEY_LINE_CROSSES);
        }
        adva->n_events = n_events;
    }
    reading_clear(&adva->reading);
    adva_rounds_surveyed(adva, error);
}

void
adva_survey_node(struct adva *adva)
{
    const struct part_tables *const *parts = adva->mib->parts;
    struct snmp_oid roots[N_SURVEY_COLUMNS] = {
        [SURVEY_CHANNELS] =
            row_table_column(&parts[PART_CHANNEL]->values, COLUMN_STATUS),
        [SURVEY_TUNINGS] =
            row_table_column(&parts[PART_SINGLE]->values, COLUMN_CHANNEL),
        [SURVEY_ALARMS] = adva->mib->alarms,
        [SURVEY_EVENT_COUNT] = adva_event_count,
    };
    for (size_t i = 0; i < ARRAY_SIZE(cross_columns); i++) {
        roots[SURVEY_CROSSES + i] =
            row_table_column(&parts[PART_CROSS]->values, cross_columns[i]);
        if (parts[PART_LINE_CROSS] != parts[PART_CROSS]) {
            roots[SURVEY_LINE_CROSSES + i] = row_table_column(
                &parts[PART_LINE_CROSS]->values, cross_columns[i]);
        }
    }
    reading_start(&adva->reading, adva->snmp, roots, N_SURVEY_COLUMNS,
                  on_survey, adva);
}

const struct crossing *
adva_survey_find(const struct adva *adva, struct part part)
{
    VECTOR_FOR_EACH (crossing, &adva->crossings) {
        if (crossing->part.entity == part.entity &&
            crossing->part.sink == part.sink) {
            return crossing;
        }
    }
    return NULL;
}
