/* The two generations of the node's MIB, in the same terms. An OID with no
 * numbers, and a column 0, stand for what a generation lacks. */
#pragma once

#include "backends/adva/choices.h"
#include "backends/snmp/snmp.h"
#include "config/adva.h"

#define MAX_INDEX_SIZE 5

enum row_status {
    ROW_ACTIVE = 1,
    ROW_NOT_READY = 3,
    ROW_CREATE_AND_WAIT = 5,
    ROW_DESTROY = 6,
};

enum admin_state {
    ADMIN_IS = 2,
    ADMIN_AINS,
    ADMIN_MGT,
    ADMIN_MT,
    ADMIN_DSBLD,
};

enum card_type {
    CARD_EROADM = 120,
    CARD_8ROADM_C40 = 148,
    CARD_ROADM_C80 = 157,
    CARD_CCM8 = 158,
    CARD_8ROADM_C80 = 178,
    CARD_9ROADM_C96 = 224,
    CARD_4ROADM_C96 = 239,
    CARD_9ROADM_RS = 303,
};

#define RED_LINED 1
#define ONE_WAY_JUMPER 1

/* What a circuit is made of, in the order in which it is made. */
enum part_kind {
    PART_MUX,
    PART_SINGLE,
    PART_CHANNEL,
    PART_LINE_CHANNEL,
    PART_CROSS,
    PART_LINE_CROSS,
    N_PART_KINDS
};

enum row_column {
    COLUMN_STATUS,
    COLUMN_ADMIN,
    COLUMN_ALIAS,
    COLUMN_RED_LINE,
    COLUMN_CHANNEL,

    /* These are only written. */
    COLUMN_TYPE,
    COLUMN_WIDTH,
    COLUMN_DIRECTION,
    COLUMN_PATH_NODE,
    COLUMN_FACILITY,
    N_ROW_COLUMNS
};

struct row_table {
    struct snmp_oid entry;
    uint8_t columns[N_ROW_COLUMNS];
};

struct part_tables {
    struct row_table values;
    struct row_table capabilities;
};

/* The columns that show at little cost whether the equipment has changed. */
enum frame_column {
    FRAME_CARD_TYPE,
    FRAME_ROADM_NUMBER,
    FRAME_EXTERNAL_CHANNEL,
    FRAME_JUMPER_TYPE,
    FRAME_JUMPER_START, /* Without these two, the ends are in the index. */
    FRAME_JUMPER_END,
    FRAME_END_AID,
    FRAME_OTHER_END_AID,
    FRAME_END_PORT,
    N_FRAME_COLUMNS
};

/* The columns that list every entity. */
enum census_column {
    CENSUS_PARENT, /* Without it, a channel's index starts as its port's. */
    CENSUS_FIRST_AID,
    N_CENSUS_COLUMNS = CENSUS_FIRST_AID + 8
};

enum equalization_event {
    EVENT_FAILED,
    EVENT_COMPLETED,
    EVENT_DENIED,
    EVENT_NOT_NEEDED,
    EVENT_PASSED,
    EVENT_BUSY,
    N_EQUALIZATION_EVENTS
};

struct adva_mib {
    enum adva_generation generation;
    size_t index_size;    /* Of an entity. */
    uint32_t cross_class; /* Ends a cross-connect's index, unless it is 0. */

    struct snmp_oid frame[N_FRAME_COLUMNS];
    struct snmp_oid census[N_CENSUS_COLUMNS];
    const struct part_tables *parts[N_PART_KINDS];

    struct snmp_oid entity_admin; /* Where to raise an entity, if elsewhere. */
    struct snmp_oid equalize;
    struct snmp_oid alarms;
    uint32_t loss_of_signal;
    struct snmp_oid traps;
    uint32_t events[N_EQUALIZATION_EVENTS];
};

extern const struct adva_mib adva_old_mib, adva_new_mib;

/* Both generations have these. The first is a scalar, without its 0. */
extern const struct snmp_oid adva_event_count, adva_event_names,
    adva_event_subjects;

void adva_oid_append(struct snmp_oid *, const uint32_t *ids, size_t n);

/* Has no numbers if the table lacks the column. */
struct snmp_oid row_table_column(const struct row_table *, enum row_column);

/* Channel codes. Each returns 0 for what has no counterpart. */
uint32_t channel_code_frequency(int64_t code);
uint32_t channel_code_of(uint32_t frequency);
