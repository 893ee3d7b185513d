/* Each task reads the row first, so it can go on from wherever an earlier try
 * stopped. Every value is a SET of its own. */
#include "backends/adva/private.h"
#include "core/store/shelf.h"

enum facility_type {
    FACILITY_OTU2 = 2,
    FACILITY_OCH = 28,
    FACILITY_OM = 29,
    FACILITY_OPTICAL = 161,
};

#define BIDIRECTIONAL 1
#define FIRST_PATH_NODE 1
#define WIDTH_50_GHZ 1
#define WIDTH_100_GHZ 3

#define MAX_CAPABILITY_SIZE 64

/* A BITS value; all zeros if there is none. */
struct allowed {
    uint8_t bits[MAX_CAPABILITY_SIZE];
};

struct setting {
    enum row_column column;
    int64_t value; /* An alias is always ours. */
};

struct provisioning {
    enum provision_task task;
    struct part part;
    const struct part_tables *tables;
    step_done_function *done;
    bool has_begun_row;

    /* What the row has. A value that is absent is 0. */
    struct cell cells[N_ROW_COLUMNS];
    struct allowed allowed[N_ROW_COLUMNS];
    uint8_t asked[2 * N_ROW_COLUMNS]; /* Capabilities are the second half. */
    size_t n_answered;

    struct setting settings[N_ROW_COLUMNS + 1];
    size_t n_settings, n_written;
    bool rereads;
};

static void read_row(struct adva *);

void
adva_part_append_index(const struct adva *adva, struct part part,
                       struct snmp_oid *name)
{
    const struct adva_mib *mib = adva->mib;
    adva_oid_append(name, part.entity->at.index, mib->index_size);
    if (part.sink) {
        adva_oid_append(name, part.sink->at.index, mib->index_size);
        adva_oid_append(name, &mib->cross_class, mib->cross_class != 0);
    }
}

static void
finish(struct adva *adva, struct error *error)
{
    struct provisioning *work = adva->provisioning;
    step_done_function *done = work->done;
    struct part part = work->part;
    if (error) {
        char *name = adva_part_name(part);
        error->code = error->code ? error->code : E_CIRCUIT_DEVICE_FAILED;
        error = error_prefix(error, "%s", name);
        free(name);
    } else if (work->task == PROVISION_REMOVE) {
        adva_ledger_disown(&adva->ledger, part);
        if (!part.sink) {
            part.entity->now = (struct standing){0};
        }
    }
    free(work);
    adva->provisioning = NULL;
    done(adva, error);
}

static void
write_next(void *context, const struct error *error)
{
    struct adva *adva = context;
    struct provisioning *work = adva->provisioning;
    if (error) {
        finish(adva, error_clone(error));
        return;
    }
    if (work->n_written == work->n_settings) {
        if (work->rereads) {
            read_row(adva);
        } else {
            finish(adva, NULL);
        }
        return;
    }

    struct setting setting = work->settings[work->n_written++];
    struct snmp_oid name =
        row_table_column(&work->tables->values, setting.column);
    if (work->task == PROVISION_RAISE && !work->part.sink &&
        adva->mib->entity_admin.n) {
        name = adva->mib->entity_admin;
    }
    adva_part_append_index(adva, work->part, &name);
    struct snmp_value value = {
        .name = &name,
        .type = setting.column == COLUMN_ALIAS ? SNMP_OCTETS : SNMP_INTEGER,
        .integer = setting.value,
        .octets = (const uint8_t *)adva->ledger.alias,
        .n_octets = strlen(adva->ledger.alias),
    };
    adva->round.has_written = true;
    snmp_client_set(adva->snmp, &value, 1, write_next, adva);
}

/* Does nothing if the table lacks the column. */
static void
add_setting(struct provisioning *work, enum row_column column, int64_t value)
{
    if (work->tables->values.columns[column]) {
        work->settings[work->n_settings++] = (struct setting){column, value};
    }
}

static bool
allows(const struct allowed *allowed, unsigned value)
{
    return allowed->bits[value / 8] & 0x80 >> value % 8;
}

/* Returns 0 if there is none, which is also the value "undefined". */
static unsigned
lowest_allowed(const struct allowed *allowed)
{
    for (unsigned value = 1; value < 8 * sizeof allowed->bits; value++) {
        if (allows(allowed, value)) {
            return value;
        }
    }
    return 0;
}

/* A column with a capability must be given one of its values. One without is
 * written only if it is 'customary'. */
static void
add_choice(struct provisioning *work, enum row_column column,
           unsigned preferred, bool customary)
{
    const struct allowed *allowed = &work->allowed[column];
    unsigned lowest = lowest_allowed(allowed);
    if (lowest || customary) {
        add_setting(work, column,
                    lowest && !allows(allowed, preferred) ? lowest : preferred);
    }
}

static void
add_admin_state(struct provisioning *work, const uint8_t *states, size_t n)
{
    size_t i = 0;
    while (i < n && !allows(&work->allowed[COLUMN_ADMIN], states[i])) {
        i++;
    }
    add_setting(work, COLUMN_ADMIN, states[i < n ? i : 0]);
}

static void
add_columns(const struct adva *adva, struct provisioning *work)
{
    const struct entity *entity = work->part.entity;
    uint32_t card = entity_card_type(entity);
    bool is_c40 = card == CARD_8ROADM_C40;
    switch (adva_part_kind_of(work->part)) {
    case PART_MUX:
        add_setting(work, COLUMN_TYPE, FACILITY_OM);
        break;
    case PART_SINGLE:
        add_setting(work, COLUMN_TYPE,
                    entity->at.role == 'N' ? FACILITY_OTU2 : FACILITY_OCH);
        if (entity_is_tunable(entity)) {
            add_setting(work, COLUMN_CHANNEL,
                        channel_code_of(work->part.frequency));
        }
        break;
    case PART_CHANNEL:
        add_setting(work, COLUMN_WIDTH,
                    is_c40 || card == CARD_EROADM ? WIDTH_100_GHZ
                                                  : WIDTH_50_GHZ);
        break;
    case PART_CROSS:
        add_choice(work, COLUMN_DIRECTION, BIDIRECTIONAL, true);
        add_choice(work, COLUMN_FACILITY,
                   is_c40 ? FACILITY_OTU2 : FACILITY_OPTICAL, is_c40);
        add_choice(work, COLUMN_PATH_NODE, FIRST_PATH_NODE,
                   is_c40 || adva->mib == &adva_new_mib);
        break;
    case PART_LINE_CROSS:
        add_choice(work, COLUMN_DIRECTION, BIDIRECTIONAL, true);
        break;
    default:
        break;
    }
}

static bool
exists(const struct provisioning *work)
{
    int64_t status = work->cells[COLUMN_STATUS].number;
    return status >= ROW_ACTIVE && status <= ROW_NOT_READY;
}

static bool
is_active(const struct provisioning *work)
{
    return work->cells[COLUMN_STATUS].number == ROW_ACTIVE;
}

static bool
is_in_service(const struct provisioning *work)
{
    int64_t admin = work->cells[COLUMN_ADMIN].number;
    return is_active(work) && (!admin || admin_is_in_service(admin));
}

static bool
is_ours(const struct adva *adva, const struct provisioning *work)
{
    return work->part.sink
               ? adva_ledger_owns_cross(&adva->ledger, work->part,
                                        work->cells[COLUMN_ALIAS].text,
                                        is_active(work))
               : adva_ledger_find(&adva->ledger, work->part) != NULL;
}

/* What another manager has made, or has a say in, is used as it is or not. */
static struct error *
check_existing(const struct adva *adva, const struct provisioning *work)
{
    const struct claim *claim = adva_ledger_find(&adva->ledger, work->part);
    bool ours = is_ours(adva, work);
    uint32_t tuned = channel_code_frequency(work->cells[COLUMN_CHANNEL].number);
    if (work->part.sink && !ours) {
        return error_new(E_CIRCUIT_IN_USE, "another manager has made it");
    }
    if (work->part.frequency && tuned && tuned != work->part.frequency) {
        return error_new(E_CIRCUIT_IN_USE, "it is tuned to " THZ_FORMAT " THz",
                         THZ(tuned));
    }
    if ((!ours || (claim && claim->carries_light)) && !is_in_service(work)) {
        return error_new(0, "another manager has it out of service");
    }
    return NULL;
}

static void
on_claim_recorded(void *context, const struct error *error)
{
    if (error) {
        finish(context, error_prefix(error_clone(error), "cannot record it"));
    } else {
        write_next(context, NULL);
    }
}

static void
begin_row(struct adva *adva, struct provisioning *work)
{
    work->has_begun_row = work->rereads = true;
    add_setting(work, COLUMN_STATUS, ROW_CREATE_AND_WAIT);
    add_setting(work, COLUMN_ALIAS, 0);
    adva_ledger_claim(&adva->ledger, work->part);
    if (!shelf_sync(adva->ledger.parts, on_claim_recorded, adva)) {
        write_next(adva, NULL);
    }
}

static struct error *
plan_making(struct adva *adva, struct provisioning *work)
{
    if (!exists(work)) {
        return error_new(0, "the node does not have it");
    }
    RETURN_IF_ERROR(check_existing(adva, work));
    if (is_ours(adva, work)) {
        struct claim *claim = adva_ledger_find(&adva->ledger, work->part);
        if (!claim || claim->stuck ||
            claim->part.frequency != work->part.frequency) {
            adva_ledger_claim(&adva->ledger, work->part);
        }
    }

    if (!is_active(work)) {
        if (!*work->cells[COLUMN_ALIAS].text) {
            add_setting(work, COLUMN_ALIAS, 0);
        }
        add_columns(adva, work);
        add_setting(work, COLUMN_STATUS, ROW_ACTIVE);
    } else if (work->task == PROVISION_RAISE && !is_in_service(work)) {
        static const uint8_t states[] = {RAISED_STATES};
        add_admin_state(work, states, ARRAY_SIZE(states));
    }
    return NULL;
}

static struct error *
plan_raising(struct adva *adva, struct provisioning *work)
{
    return is_active(work) ? plan_making(adva, work)
                           : error_new(0, "the node has not made it active");
}

static struct error *
plan_removal(const struct adva *adva, struct provisioning *work)
{
    if (!exists(work) || !is_ours(adva, work)) {
        return NULL;
    }
    if (work->cells[COLUMN_RED_LINE].number == RED_LINED) {
        return error_new(0, "it is red-lined");
    }
    if (is_in_service(work)) {
        static const uint8_t states[] = {LOWERED_STATES};
        add_admin_state(work, states, ARRAY_SIZE(states));
    }
    add_setting(work, COLUMN_STATUS, ROW_DESTROY);
    return NULL;
}

static void
on_row(void *context, const struct error *failure)
{
    struct adva *adva = context;
    struct provisioning *work = adva->provisioning;
    work->n_settings = work->n_written = 0;
    work->rereads = false;

    struct error *error = NULL;
    if (failure) {
        error = error_clone(failure);
    } else if (work->task == PROVISION_REMOVE) {
        error = plan_removal(adva, work);
    } else if (work->task == PROVISION_RAISE) {
        error = plan_raising(adva, work);
    } else if (exists(work) || work->has_begun_row) {
        error = plan_making(adva, work);
    } else if (!work->part.entity->at.present ||
               (work->part.sink && !work->part.sink->at.present)) {
        error = error_new(0, "the node no longer lists it");
    } else {
        begin_row(adva, work);
        return;
    }
    if (error) {
        finish(adva, error);
    } else {
        write_next(adva, NULL);
    }
}

static void
take_value(void *context, const struct snmp_value *value)
{
    struct provisioning *work = ((struct adva *)context)->provisioning;
    size_t asked = work->asked[work->n_answered++];
    if (asked < N_ROW_COLUMNS) {
        adva_cell_set(&work->cells[asked], value);
    } else if (value->type == SNMP_OCTETS && value->n_octets) {
        memcpy(work->allowed[asked - N_ROW_COLUMNS].bits, value->octets,
               MIN(value->n_octets, MAX_CAPABILITY_SIZE));
    }
}

static void
read_row(struct adva *adva)
{
    struct provisioning *work = adva->provisioning;
    memset(work->cells, 0, sizeof work->cells);
    memset(work->allowed, 0, sizeof work->allowed);
    work->n_answered = 0;

    struct snmp_oid names[ARRAY_SIZE(work->asked)];
    size_t n = 0;
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        bool is_value = i < N_ROW_COLUMNS;
        names[n] = row_table_column(is_value ? &work->tables->values
                                             : &work->tables->capabilities,
                                    i % N_ROW_COLUMNS);
        if (names[n].n && (!is_value || i <= COLUMN_CHANNEL)) {
            adva_part_append_index(adva, work->part, &names[n]);
            work->asked[n++] = i;
        }
    }
    snmp_client_get(adva->snmp, names, n, take_value, on_row, adva);
}

void
adva_provision_part(struct adva *adva, enum provision_task task,
                    struct part part, step_done_function *done)
{
    struct provisioning *work = xzalloc(sizeof *work);
    work->task = task;
    work->part = part;
    work->tables = adva->mib->parts[adva_part_kind_of(part)];
    work->done = done;
    adva->provisioning = work;
    read_row(adva);
}
