/* Reading a model's tables, a column at a time. A row or a value that is not of
 * the expected shape is passed over. */
#include <fnmatch.h>

#include "backends/gepon/private.h"
#include "core/base/hash.h"

/* Such as "EPON0/1:16" and "onu1/0/1". */
#define USUAL_ONU_NAMES "@(*PON*:[0-9]*|*ONU*)"

#define MAX_ONUS 65536
#define MAX_NAME_LENGTH 255

static struct olt_index
make_index(const uint32_t *ids, size_t n)
{
    struct olt_index index = {0};
    memcpy(index.ids, ids, n * sizeof *ids);
    return index;
}

static uint32_t
hash_index(const struct olt_index *index)
{
    return hash_bytes(index, sizeof *index, 0);
}

static bool
is_same_index(const struct olt_index *a, const struct olt_index *b)
{
    return !memcmp(a, b, sizeof *a);
}

struct onu *
olt_find_onu(const struct olt *olt, const uint32_t *ids)
{
    struct olt_index index = make_index(ids, olt->model->n_onu_ids);
    HMAP_FOR_EACH_WITH_HASH (onu, struct onu, by_index, hash_index(&index),
                             &olt->by_index) {
        if (is_same_index(&onu->index, &index)) {
            return onu;
        }
    }
    return NULL;
}

static struct onu *
find_line(const struct olt *olt, const uint32_t *ids)
{
    struct olt_index line = make_index(ids, olt->model->n_line_ids);
    HMAP_FOR_EACH_WITH_HASH (onu, struct onu, by_line, hash_index(&line),
                             &olt->by_line) {
        if (is_same_index(&onu->line, &line)) {
            return onu;
        }
    }
    return NULL;
}

static void
set_line(struct olt *olt, struct onu *onu, struct olt_index line)
{
    if (onu && !onu->has_line && !find_line(olt, line.ids)) {
        onu->has_line = true;
        onu->line = line;
        hmap_insert(&olt->by_line, &onu->by_line, hash_index(&line));
    }
}

static struct onu *
add_onu(struct olt *olt, const uint32_t *ids)
{
    const struct olt_model *model = olt->model;
    struct onu *onu = xzalloc(sizeof *onu);
    onu->index = make_index(ids, model->n_onu_ids);
    hmap_insert(&olt->by_index, &onu->by_index, hash_index(&onu->index));
    VECTOR_PUSH(&olt->onus, onu);
    if (!model->line_from_name && !olt_column(model, LINE_OWNER)) {
        set_line(olt, onu, onu->index);
    }
    return onu;
}

void
olt_forget_onus(struct olt *olt)
{
    VECTOR_FOR_EACH (onu, &olt->onus) {
        VECTOR_FREE(&(*onu)->unis);
        free(*onu);
    }
    VECTOR_FREE(&olt->onus);
    hmap_free(&olt->by_index);
    hmap_free(&olt->by_line);
}

/* The index of the value's row, if it has 'n' ids. */
static const uint32_t *
row_of(struct olt *olt, const struct snmp_value *value, size_t n)
{
    size_t start = olt->survey.root.n;
    olt->survey.has_rows = true;
    return value->name->n == start + n ? &value->name->ids[start] : NULL;
}

static void
walk(struct olt *olt, const char *column, snmp_value_function *each,
     snmp_done_function *done)
{
    olt->survey.root = olt_oid(column, NULL, 0);
    olt->survey.has_rows = false;
    snmp_client_walk(olt->snmp, &olt->survey.root, each, done, olt);
}

/* Moves on from a column that has been walked, or to what may stand for it. */
static void
advance(struct survey *survey, const char *otherwise)
{
    survey->is_second_try =
        otherwise && !survey->has_rows && !survey->is_second_try;
    survey->step += !survey->is_second_try;
}

/* Discovery. */

static bool
is_onu_name(const struct olt *olt, const char *name)
{
    const char *pattern = olt->config->olt->onu_names;
    return !fnmatch(pattern ? pattern : USUAL_ONU_NAMES, name,
                    FNM_CASEFOLD | FNM_EXTMATCH);
}

static void
take_name(struct olt *olt, struct onu *onu, const char *name)
{
    size_t length = strnlen(name, sizeof onu->name - 1);
    memcpy(onu->name, name, length);
    struct olt_index line = {0};
    if (olt->model->line_from_name && olt->model->line_from_name(name, &line)) {
        set_line(olt, onu, line);
    }
}

static void
take_onu_fact(struct olt *olt, const struct olt_column *column,
              const struct snmp_value *value)
{
    const uint32_t *row = row_of(olt, value, olt->model->n_onu_ids);
    if (!row) {
        return;
    }
    char name[MAX_NAME_LENGTH + 1] = "";
    if (value->n_octets) {
        memcpy(name, value->octets, MIN(value->n_octets, MAX_NAME_LENGTH));
    }
    bool is_new = column == olt->model->columns && olt->onus.n < MAX_ONUS &&
                  (column->fact != ONU_NAME || is_onu_name(olt, name));
    struct onu *onu = is_new ? add_onu(olt, row) : olt_find_onu(olt, row);
    if (!onu) {
        return;
    }

    int64_t number;
    bool holds = olt_number(value, &number) && number == column->value;
    if (column->fact == ONU_ADDRESS) {
        onu->is_not_one |= !olt_address(value, onu->address);
    } else if (column->fact == ONU_NAME) {
        take_name(olt, onu, name);
    } else if (column->fact == ONU_ONLINE) {
        onu->online = holds;
    } else {
        onu->is_not_one |= holds;
    }
}

/* An index of zeros stands for the ONU as a whole. */
static bool
is_whole(const struct olt_index *index)
{
    return is_same_index(index, &(struct olt_index){0});
}

/* The row for the whole ONU comes first, and counts only if it is alone. */
static struct uni *
find_uni(struct onu *onu, struct olt_index index, bool may_add)
{
    VECTOR_FOR_EACH (uni, &onu->unis) {
        if (is_same_index(&uni->index, &index)) {
            return uni;
        }
    }
    if (!may_add || onu->unis.n == ONU_MAX_UNIS) {
        return NULL;
    }
    if (onu->unis.n == 1 && is_whole(&onu->unis.items->index)) {
        onu->unis.n = 0;
    }
    VECTOR_PUSH(&onu->unis, (struct uni){.index = index, .tags = true});
    return &onu->unis.items[onu->unis.n - 1];
}

static void
take_uni_fact(struct olt *olt, const struct olt_column *column,
              const struct snmp_value *value)
{
    const struct olt_model *model = olt->model;
    const uint32_t *row =
        row_of(olt, value, model->n_line_ids + model->n_uni_ids);
    struct onu *onu = row ? find_line(olt, row) : NULL;
    int64_t number;
    if (!onu || !olt_number(value, &number)) {
        return;
    }
    struct uni *uni =
        find_uni(onu, make_index(row + model->n_line_ids, model->n_uni_ids),
                 column->fact == UNI_TAGS || !olt_column(model, UNI_TAGS));
    if (uni && column->fact == UNI_TAGS) {
        uni->tags = number == column->value;
    } else if (uni && number > 0 && number < VLAN_ID_MASK) {
        uni->pvid = number;
    }
}

static void
on_fact(void *context, const struct snmp_value *value)
{
    struct olt *olt = context;
    const struct olt_column *column = &olt->model->columns[olt->survey.step];
    if (column->fact == LINE_OWNER) {
        const uint32_t *row = row_of(olt, value, 1);
        int64_t owner;
        if (row && olt_number(value, &owner)) {
            set_line(olt, olt_find_onu(olt, (uint32_t[ONU_MAX_IDS]){owner}),
                     make_index(row, 1));
        }
    } else if (column->fact == UNI_TAGS || column->fact == UNI_PVID) {
        take_uni_fact(olt, column, value);
    } else {
        take_onu_fact(olt, column, value);
    }
}

/* The ONU of a row that is for one, or with 'per_uni' for one of its UNIs. */
static struct onu *
onu_of_row(struct olt *olt, const struct snmp_value *value, bool per_uni)
{
    const struct olt_model *model = olt->model;
    const uint32_t *row = row_of(olt, value,
                                 per_uni ? model->n_line_ids + model->n_uni_ids
                                         : model->n_onu_ids);
    if (!row || !per_uni) {
        return row ? olt_find_onu(olt, row) : NULL;
    }
    struct olt_index uni =
        make_index(row + model->n_line_ids, model->n_uni_ids);
    return is_whole(&uni) ? NULL : find_line(olt, row);
}

static void
on_switch(void *context, const struct snmp_value *value)
{
    struct olt *olt = context;
    const struct olt_switch *admin = &olt->model->admin;
    struct onu *onu = onu_of_row(olt, value, admin->per_uni);
    int64_t number;
    if (onu && olt_number(value, &number)) {
        onu->is_on |= number == admin->on;
        onu->is_off |= number == admin->off;
    }
}

/* An ONU has a VLAN if all its UNIs put their frames on the same one. */
static uint16_t
vlan_of(const struct onu *onu)
{
    VECTOR_FOR_EACH (uni, &onu->unis) {
        if (!uni->tags || uni->pvid != onu->unis.items->pvid) {
            return TAIL_VLAN_NONE;
        }
    }
    return onu->unis.n ? onu->unis.items->pvid : TAIL_VLAN_UNKNOWN;
}

static void
report_onu(struct olt *olt, const struct onu *onu)
{
    struct tail_sighting sighting = {
        .online = onu->online,
        .disabled = onu->is_off && !onu->is_on,
        .vlan = vlan_of(onu),
    };
    memcpy(sighting.place.address, onu->address, sizeof onu->address);
    memcpy(sighting.place.index, &onu->index, sizeof onu->index);
    memcpy(sighting.name, onu->name, sizeof onu->name);
    head_end_saw(&olt->head_end, &sighting);
}

static void
on_switches_read(void *context, const struct error *error)
{
    struct olt *olt = context;
    VECTOR_FOR_EACH (onu, &olt->onus) {
        if (!error && !(*onu)->is_not_one) {
            report_onu(olt, *onu);
        }
    }
    olt_discovery_done(olt, error);
}

static void
on_column_read(void *context, const struct error *error)
{
    struct olt *olt = context;
    struct survey *survey = &olt->survey;
    if (error) {
        olt_discovery_done(olt, error);
        return;
    }
    advance(survey, olt->model->columns[survey->step].otherwise);
    const struct olt_column *column = &olt->model->columns[survey->step];
    if (column->oid) {
        walk(olt, survey->is_second_try ? column->otherwise : column->oid,
             on_fact, on_column_read);
    } else {
        walk(olt, olt->model->admin.oid, on_switch, on_switches_read);
    }
}

void
survey_onus(struct olt *olt)
{
    olt_forget_onus(olt);
    olt->survey = (struct survey){0};
    walk(olt, olt->model->columns->oid, on_fact, on_column_read);
}

/* Counters. */

static void
on_count(void *context, const struct snmp_value *value)
{
    struct olt *olt = context;
    struct onu *onu = onu_of_row(olt, value, olt->model->counts_per_uni);
    if (onu && (value->type == SNMP_COUNTER64 ||
                value->type == SNMP_COUNTER32 || value->type == SNMP_GAUGE)) {
        enum port_counter counter =
            olt->model->counters[olt->survey.step].counter;
        uint64_t *sum = &onu->counters.values[counter];
        *sum = (*sum == COUNTER_UNKNOWN ? 0 : *sum) + value->count;
        onu->narrow |= value->type == SNMP_COUNTER64 ? 0 : BIT(counter);
    }
}

static void
on_counter_read(void *context, const struct error *error)
{
    struct olt *olt = context;
    struct survey *survey = &olt->survey;
    advance(survey, olt->model->counters[survey->step].otherwise);
    const struct olt_counter *next = &olt->model->counters[survey->step];
    if (!error && next->oid) {
        walk(olt, survey->is_second_try ? next->otherwise : next->oid, on_count,
             on_counter_read);
        return;
    }

    /* One that has moved may still have rows at its old place. */
    VECTOR_FOR_EACH (onu, &olt->onus) {
        if (!error && (*onu)->online && !(*onu)->is_not_one) {
            head_end_counted_narrow(&olt->head_end, (*onu)->address,
                                    &(*onu)->counters, (*onu)->narrow);
        }
    }
    head_end_done(&olt->head_end, error ? error_clone(error) : NULL);
}

void
survey_counters(struct head_end *head_end)
{
    struct olt *olt = CONTAINER_OF(head_end, struct olt, head_end);
    VECTOR_FOR_EACH (onu, &olt->onus) {
        (*onu)->narrow = 0;
        for (size_t i = 0; i < N_PORT_COUNTERS; i++) {
            (*onu)->counters.values[i] = COUNTER_UNKNOWN;
        }
    }
    olt->survey = (struct survey){0};
    walk(olt, olt->model->counters->oid, on_count, on_counter_read);
}
