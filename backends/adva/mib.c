#include "backends/adva/mib.h"

#define NAME(...)                                                              \
    {                                                                          \
        sizeof((uint32_t[]){__VA_ARGS__}) / sizeof(uint32_t),                  \
        {                                                                      \
            __VA_ARGS__                                                        \
        }                                                                      \
    }
#define ADVA(...) NAME(1, 3, 6, 1, 4, 1, 2544, __VA_ARGS__)
#define COMMON(...) ADVA(2, __VA_ARGS__)
#define OLD(...) ADVA(1, 11, 2, __VA_ARGS__)
#define NEW(...) ADVA(1, 11, 7, __VA_ARGS__)
#define NEW_CAPABILITIES(...) ADVA(1, 11, 9, __VA_ARGS__)

const struct snmp_oid adva_event_count = COMMON(3, 1);
const struct snmp_oid adva_event_names = COMMON(3, 2, 1, 3);
const struct snmp_oid adva_event_subjects = COMMON(3, 2, 1, 4);

/* clang-format off */
static const struct part_tables old_port = {
    {OLD(5, 4, 1, 1), {[COLUMN_STATUS] = 1, [COLUMN_TYPE] = 3,
                       [COLUMN_ADMIN] = 32, [COLUMN_CHANNEL] = 73}},
    {OLD(4, 1, 2, 1), {[COLUMN_ADMIN] = 1}},
};
static const struct part_tables old_channel = {
    {OLD(5, 4, 4, 1), {[COLUMN_STATUS] = 1, [COLUMN_ADMIN] = 7}},
    {OLD(4, 1, 2, 1), {[COLUMN_ADMIN] = 1}},
};
static const struct part_tables old_line_channel = {
    .values = {OLD(5, 4, 46, 1), {[COLUMN_STATUS] = 1}},
};
static const struct part_tables old_cross = {
    {OLD(5, 6, 3, 1), {[COLUMN_STATUS] = 3, [COLUMN_DIRECTION] = 4,
                       [COLUMN_RED_LINE] = 5, [COLUMN_ADMIN] = 6,
                       [COLUMN_ALIAS] = 8, [COLUMN_PATH_NODE] = 10,
                       [COLUMN_FACILITY] = 11}},
    {OLD(5, 6, 4, 1), {[COLUMN_DIRECTION] = 4, [COLUMN_ADMIN] = 6,
                       [COLUMN_PATH_NODE] = 10, [COLUMN_FACILITY] = 11}},
};

const struct adva_mib adva_old_mib = {
    .generation = ADVA_OLD_MIB,
    .index_size = 1,
    .frame = {
        [FRAME_CARD_TYPE] = OLD(5, 2, 1, 1, 3),
        [FRAME_ROADM_NUMBER] = OLD(5, 2, 1, 1, 22),
        [FRAME_EXTERNAL_CHANNEL] = OLD(4, 3, 43, 1, 2),
        [FRAME_JUMPER_TYPE] = OLD(4, 5, 3, 1, 1),
        [FRAME_JUMPER_START] = OLD(4, 5, 3, 1, 2),
        [FRAME_JUMPER_END] = OLD(4, 5, 3, 1, 3),
        [FRAME_END_AID] = COMMON(5, 5, 10, 1, 5),
        [FRAME_OTHER_END_AID] = COMMON(5, 5, 11, 1, 5),
    },
    .census = {
        [CENSUS_PARENT] = COMMON(5, 5, 2, 1, 2),
        [CENSUS_FIRST_AID] = COMMON(5, 5, 2, 1, 5),
    },
    .parts = {&old_port, &old_port, &old_channel, &old_line_channel,
              &old_cross, &old_cross},
    .entity_admin = OLD(4, 1, 1, 1, 1),
    .equalize = OLD(4, 3, 1, 1, 7),
    .alarms = OLD(1, 2, 1, 1, 2),
    .loss_of_signal = 1034,
    .traps = OLD(3, 0),
    .events = {3090, 3091, 3100, 3101, 3102, 3103},
};

static const struct part_tables new_mux = {
    .values = {NEW(3, 6, 1, 1), {[COLUMN_STATUS] = 1, [COLUMN_ADMIN] = 29}},
};
static const struct part_tables new_single = {
    .values = {NEW(3, 4, 1, 1), {[COLUMN_STATUS] = 1, [COLUMN_TYPE] = 2,
                                 [COLUMN_ADMIN] = 3, [COLUMN_CHANNEL] = 28}},
};
static const struct part_tables new_channel = {
    .values = {NEW(3, 4, 2, 1), {[COLUMN_STATUS] = 1, [COLUMN_WIDTH] = 2,
                                 [COLUMN_ADMIN] = 9}},
};
static const struct part_tables new_line_channel = {
    .values = {NEW(NEW_LINE_CHANNEL_ENTRY), {[COLUMN_STATUS] = 1}},
};
static const struct part_tables new_cross = {
    {NEW(3, 2, 6, 1), {[COLUMN_STATUS] = 1, [COLUMN_ADMIN] = 2,
                       [COLUMN_RED_LINE] = 3, [COLUMN_DIRECTION] = 5,
                       [COLUMN_ALIAS] = 7, [COLUMN_PATH_NODE] = 8,
                       [COLUMN_FACILITY] = 14}},
    {NEW_CAPABILITIES(3, 2, 6, 1), {[COLUMN_ADMIN] = 2, [COLUMN_DIRECTION] = 4,
                                    [COLUMN_PATH_NODE] = 6,
                                    [COLUMN_FACILITY] = 8}},
};
static const struct part_tables new_line_cross = {
    .values = {NEW(3, 2, 7, 1), {[COLUMN_STATUS] = 1, [COLUMN_RED_LINE] = 2,
                                 [COLUMN_DIRECTION] = 4, [COLUMN_ALIAS] = 6}},
};

const struct adva_mib adva_new_mib = {
    .generation = ADVA_NEW_MIB,
    .index_size = 5,
    .cross_class = 47,
    .frame = {
        [FRAME_CARD_TYPE] = NEW(2, 2, 1, 7),
        [FRAME_JUMPER_TYPE] = NEW(7, 1, 2, 1, 2),
        [FRAME_END_AID] = NEW(2, 10, 1, 6),
        [FRAME_END_PORT] = NEW(2, 10, 1, 12),
    },
    .census = {
        /* Free ports, single channels, channels and line channels. */
        [CENSUS_FIRST_AID] = NEW(1, 40, 1, 6), NEW(1, 20, 1, 6),
        NEW(1, 7, 1, 6), NEW(NEW_FREE_LINE_CHANNELS),
        /* Cards, and provisioned ports, facilities and lines. */
        NEW(2, 2, 1, 6), NEW(2, 17, 1, 6), NEW(2, 7, 1, 6), NEW(2, 4, 1, 6),
    },
    .parts = {&new_mux, &new_single, &new_channel, &new_line_channel,
              &new_cross, &new_line_cross},
    .equalize = NEW(3, 4, 2, 1, 13),
    .alarms = NEW(NEW_ALARMS),
    .loss_of_signal = 11,
    .traps = NEW(5, 0),
    .events = {38, 39, 40, 41, 42, 43},
};

/* Runs of codes whose frequencies fall by 100 GHz. The first two cover all. */
static const struct {
    uint8_t code, n;
    uint32_t frequency;
} code_runs[] = {
    {148, 41, 196000}, {108, 40, 195950},
    {1, 4, 196000},  {5, 4, 195500},  {9, 4, 195000},  {13, 4, 194500},
    {17, 4, 193800}, {21, 4, 193300}, {25, 4, 192800}, {29, 4, 192300},
    {65, 1, 195600}, {66, 1, 195100}, {67, 1, 194600}, {68, 1, 194100},
    {81, 1, 194000}, {69, 1, 193900}, {70, 1, 193400}, {71, 1, 192900},
    {72, 1, 192400},
};
/* clang-format on */

#define CODE_STEP 100

uint32_t
channel_code_frequency(int64_t code)
{
    for (size_t i = 0; i < ARRAY_SIZE(code_runs); i++) {
        if (code >= code_runs[i].code &&
            code < code_runs[i].code + code_runs[i].n) {
            return code_runs[i].frequency -
                   CODE_STEP * (code - code_runs[i].code);
        }
    }
    return 0;
}

uint32_t
channel_code_of(uint32_t frequency)
{
    for (size_t i = 0; i < ARRAY_SIZE(code_runs); i++) {
        uint32_t below = code_runs[i].frequency - frequency;
        if (below % CODE_STEP == 0 && below / CODE_STEP < code_runs[i].n) {
            return code_runs[i].code + below / CODE_STEP;
        }
    }
    return 0;
}

void
adva_oid_append(struct snmp_oid *name, const uint32_t *ids, size_t n)
{
    assert(name->n + n <= SNMP_MAX_IDS);
    memcpy(&name->ids[name->n], ids, n * sizeof *ids);
    name->n += n;
}

struct snmp_oid
row_table_column(const struct row_table *table, enum row_column column)
{
    struct snmp_oid name = {0};
    if (table->columns[column]) {
        name = table->entry;
        name.ids[name.n++] = table->columns[column];
    }
    return name;
}
