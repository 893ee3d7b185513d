#include "backends/gepon/change.h"

/* An OLT may show a setting only when the ONU has taken it. */
#define MAX_CHECKS 4
#define CHECK_INTERVAL 250

void
olt_change_free(struct olt_change *change)
{
    if (!change) {
        return;
    }
    VECTOR_FOR_EACH (variable, &change->variables) {
        buffer_free(&variable->before.bitmap);
        buffer_free(&variable->now.bitmap);
        buffer_free(&variable->wanted.bitmap);
    }
    VECTOR_FREE(&change->variables);
    timer_stop(&change->timer);
    error_free(change->error);
    free(change);
}

/* Takes the error. */
static void
fail(struct olt_change *change, struct error *error)
{
    if (change->error) {
        error_free(error);
    } else {
        change->error = error;
    }
}

static void
finish(struct olt_change *change)
{
    struct olt *olt = change->olt;
    struct error *error = change->error;
    change->error = NULL;
    olt->change = NULL;
    olt_change_free(change);
    head_end_done(&olt->head_end, error);
}

void
olt_change_add(struct olt_change *change, struct snmp_oid name)
{
    VECTOR_PUSH(&change->variables, (struct olt_variable){.name = name});
}

void
olt_change_add_uni(struct olt_change *change, const char *column,
                   const struct uni *uni)
{
    const struct olt_model *model = change->olt->model;
    struct snmp_oid name =
        olt_oid(column, change->onu->line.ids, model->n_line_ids);
    for (size_t i = 0; i < model->n_uni_ids; i++) {
        name.ids[name.n++] = uni->index.ids[i];
    }
    olt_change_add(change, name);
}

static void
copy_content(struct olt_content *to, const struct olt_content *from)
{
    to->type = from->type;
    to->number = from->number;
    to->bitmap.size = 0;
    buffer_put(&to->bitmap, from->bitmap.data, from->bitmap.size);
}

/* Octets that are missing at the end of a bitmap are zeros. */
static bool
differs(const struct olt_variable *variable)
{
    const struct buffer *a = &variable->now.bitmap;
    const struct buffer *b = &variable->wanted.bitmap;
    for (size_t i = 0; i < MAX(a->size, b->size); i++) {
        if ((i < a->size ? a->data[i] : 0) != (i < b->size ? b->data[i] : 0)) {
            return true;
        }
    }
    return variable->now.number != variable->wanted.number;
}

/* Setting one may reset another, as a mode does a PVID. But what was there
 * before need not be a value that can be written. */
bool
olt_change_must_write(const struct olt_change *change,
                      const struct olt_variable *variable)
{
    return change->is_undoing ? differs(variable)
                              : variable->before.type != SNMP_ABSENT;
}

static bool
is_as_wanted(const struct olt_change *change)
{
    VECTOR_FOR_EACH (variable, &change->variables) {
        if (differs(variable)) {
            return false;
        }
    }
    return true;
}

/* Reading. The address comes first. */

static void
on_value(void *context, const struct snmp_value *value)
{
    struct olt_change *change = context;
    if (!change->n_read++) {
        uint8_t address[ETH_ADDRESS_SIZE];
        change->is_another_onu =
            !olt_address(value, address) ||
            memcmp(address, change->onu->address, sizeof address) != 0;
        return;
    }
    struct olt_content *now = &change->variables.items[change->n_read - 2].now;
    bool is_usable =
        olt_number(value, &now->number) || value->type == SNMP_OCTETS;
    now->type = is_usable ? value->type : SNMP_ABSENT;
    now->bitmap.size = 0;
    buffer_put(&now->bitmap, value->octets, value->n_octets);
}

static void
read_all(struct olt_change *change, snmp_done_function *done)
{
    const struct olt_model *model = change->olt->model;
    VECTOR(struct snmp_oid) names = {0};
    VECTOR_PUSH(&names, olt_oid(olt_column(model, ONU_ADDRESS)->oid,
                                change->onu->index.ids, model->n_onu_ids));
    VECTOR_FOR_EACH (variable, &change->variables) {
        VECTOR_PUSH(&names, variable->name);
    }
    change->n_read = 0;
    snmp_client_get(change->olt->snmp, names.items, names.n, on_value, done,
                    change);
    VECTOR_FREE(&names);
}

/* Ends the change unless the reading is good, and of the right ONU. */
static bool
can_go_on(struct olt_change *change, const struct error *error)
{
    if (error || change->is_another_onu) {
        fail(change, error ? error_clone(error)
                           : error_new(0, "the ONU has left its place"));
        finish(change);
        return false;
    }
    return true;
}

/* Writing. */

static void on_checked(void *, const struct error *);

static void
check(struct timer *timer)
{
    struct olt_change *change = CONTAINER_OF(timer, struct olt_change, timer);
    change->n_checks++;
    read_all(change, on_checked);
}

static void
on_written(void *context, const struct error *error)
{
    struct olt_change *change = context;
    if (error) {
        fail(change, error_clone(error));
    }
    if (--change->n_writes) {
        return;
    }
    if (change->is_undoing) {
        finish(change);
    } else {
        check(&change->timer);
    }
}

void
olt_change_send(struct olt_change *change, const struct snmp_value *values,
                size_t n)
{
    change->n_writes++;
    snmp_client_set(change->olt->snmp, values, n, on_written, change);
}

static void
write_directly(struct olt_change *change)
{
    VECTOR(struct snmp_value) values = {0};
    VECTOR_FOR_EACH (variable, &change->variables) {
        const struct olt_content *wanted = &variable->wanted;
        if (olt_change_must_write(change, variable)) {
            VECTOR_PUSH(&values, (struct snmp_value){
                                     .name = &variable->name,
                                     .type = wanted->type,
                                     .integer = wanted->number,
                                     .count = wanted->number,
                                     .octets = wanted->bitmap.data,
                                     .n_octets = wanted->bitmap.size,
                                 });
        }
    }
    olt_change_send(change, values.items, values.n);
    VECTOR_FREE(&values);
}

static void
write_wanted(struct olt_change *change)
{
    if (is_as_wanted(change)) {
        finish(change);
    } else {
        (change->method->write ? change->method->write
                               : write_directly)(change);
    }
}

static void
on_checked(void *context, const struct error *error)
{
    struct olt_change *change = context;
    if (!can_go_on(change, error)) {
        return;
    }
    if (is_as_wanted(change)) {
        /* It may be that only the answer to a write was lost. */
        error_free(change->error);
        change->error = NULL;
        finish(change);
    } else if (!change->error && change->n_checks < MAX_CHECKS) {
        timer_start(&change->timer, CHECK_INTERVAL, check);
    } else {
        fail(change,
             error_new(0, "the OLT accepts the change but does not make it"));
        change->is_undoing = true;
        VECTOR_FOR_EACH (variable, &change->variables) {
            copy_content(&variable->wanted, &variable->before);
        }
        write_wanted(change);
    }
}

static void
on_first_read(void *context, const struct error *error)
{
    struct olt_change *change = context;
    if (!can_go_on(change, error)) {
        return;
    }
    VECTOR_FOR_EACH (variable, &change->variables) {
        copy_content(&variable->before, &variable->now);
        copy_content(&variable->wanted, &variable->now);
    }
    change->error = change->method->decide(change);
    if (change->error) {
        finish(change);
    } else {
        write_wanted(change);
    }
}

static void
on_impossible(struct timer *timer)
{
    struct olt_change *change = CONTAINER_OF(timer, struct olt_change, timer);
    fail(change, error_new(0, "the OLT shows no port of this ONU"));
    finish(change);
}

static void
start(struct head_end *head_end, const struct tail_place *place,
      const struct olt_change *request)
{
    struct olt *olt = CONTAINER_OF(head_end, struct olt, head_end);
    struct olt_change *change = xmemdup(request, sizeof *request);
    olt->change = change;
    change->olt = olt;
    change->onu = olt_find_onu(olt, place->index);
    if (change->onu) {
        change->method->list(change);
    }
    if (change->variables.n) {
        read_all(change, on_first_read);
    } else {
        timer_start(&change->timer, 0, on_impossible);
    }
}

void
olt_set_vlan(struct head_end *head_end, const struct tail_place *place,
             uint16_t old_vlan, uint16_t vlan)
{
    const struct olt *olt = CONTAINER_OF(head_end, struct olt, head_end);
    start(head_end, place,
          &(struct olt_change){
              .method = olt->model->vlans, .old_vlan = old_vlan, .vlan = vlan});
}

/* Turning an ONU on and off. */

static void
list_switches(struct olt_change *change)
{
    const struct olt_model *model = change->olt->model;
    if (!model->admin.per_uni) {
        olt_change_add(change, olt_oid(model->admin.oid, change->onu->index.ids,
                                       model->n_onu_ids));
        return;
    }
    VECTOR_FOR_EACH (uni, &change->onu->unis) {
        olt_change_add_uni(change, model->admin.oid, uni);
    }
}

struct error *
olt_variable_want(struct olt_variable *variable, int64_t number)
{
    variable->wanted.number = number;
    if (variable->before.type == SNMP_INTEGER ||
        variable->before.type == SNMP_GAUGE) {
        return NULL;
    }
    char *name = snmp_oid_text(&variable->name);
    struct error *error = error_new(0, "the OLT has no number at %s", name);
    free(name);
    return error;
}

static struct error *
decide_switches(struct olt_change *change)
{
    const struct olt_switch *admin = &change->olt->model->admin;
    VECTOR_FOR_EACH (variable, &change->variables) {
        RETURN_IF_ERROR(olt_variable_want(
            variable, change->enabled ? admin->on : admin->off));
    }
    return NULL;
}

void
olt_set_enabled(struct head_end *head_end, const struct tail_place *place,
                bool enabled)
{
    static const struct olt_change_method method = {list_switches,
                                                    decide_switches, NULL};
    start(head_end, place,
          &(struct olt_change){.method = &method, .enabled = enabled});
}
