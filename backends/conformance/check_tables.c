/* One table at a time, with entries that do not overlap. */
#include "backends/conformance/checks.h"

enum {
    N_OFFERED = 3000,
    MAX_ACCEPTED = 48,
    DEFAULT_MAX_FILL = 4096,
    N_FILL_PROBES = 16,
};

struct error *
conform_description(struct conformance *run, size_t index,
                    struct buffer *detail)
{
    const struct hv_table *table = run->device.tables[index];
    for (size_t i = 0; i < index; i++) {
        if (!strcmp(run->device.tables[i]->name, table->name)) {
            return error_new(0, "two tables have this name");
        }
    }
    if (table->kind > HV_TABLE_WILDCARD || !table->capacity) {
        return error_new(0, "it needs a known kind and a capacity");
    }
    if (table->match_fields & ~DRIVER_FIELDS ||
        table->set_fields & ~DRIVER_FIELDS ||
        table->actions & ~low_bits(HV_DEC_MPLS_TTL + 1)) {
        return error_new(0,
                         "its sets have fields or actions that do not exist");
    }
    if (table->maskable_fields & ~table->match_fields) {
        return error_new(0, "it masks a field that it does not match");
    }
    if (!table->set_fields != !(table->actions & BIT(HV_SET_FIELD))) {
        return error_new(0, "'set_fields' and HV_SET_FIELD go together");
    }
    buffer_printf(detail, "%u slots", (unsigned)table->capacity);
    return NULL;
}

static struct error *
judge(struct conformance *run, size_t table, const struct specimen *specimen,
      bool *accepted)
{
    struct hv_reason reason;
    uint32_t slots;
    uint32_t slots_again;
    enum hv_status first = bench_check(run, table, specimen, &slots, &reason);
    enum hv_status status =
        bench_check(run, table, specimen, &slots_again, &reason);
    *accepted = status == HV_OK && slots <= run->device.tables[table]->capacity;

    const char *fault = NULL;
    if (status != first || (status == HV_OK && slots != slots_again)) {
        fault = "answers otherwise the second time";
    } else if (status == HV_OK) {
        fault = slots ? NULL : "gives no number of slots";
    } else if (status != HV_UNFIT_MATCH && status != HV_UNFIT_ACTIONS) {
        fault = "returns what only a call to the hardware can";
    } else if (!*reason.text || !memchr(reason.text, 0, sizeof reason.text)) {
        fault = "refuses without a reason";
    }
    if (!fault) {
        return NULL;
    }
    char *text = specimen_describe(specimen);
    struct error *error = error_new(0, "%s: 'check' %s", text, fault);
    free(text);
    return error;
}

/* What a specimen would add to the variety of those that are kept. */
struct variety {
    uint64_t matched, masked, set, others;
};

static bool
adds_variety(struct variety *seen, const struct specimen *specimen)
{
    struct variety before = *seen;
    seen->matched |= match_fields(&specimen->match);
    FIELDS_FOR_EACH (id, match_fields(&specimen->match)) {
        seen->masked |= match_is_exact(&specimen->match, id) ? 0 : BIT(id);
    }
    VECTOR_FOR_EACH (action, &specimen->actions) {
        seen->set |= action->type == HV_SET_FIELD ? BIT(action->number) : 0;
        seen->others |= BIT(action->type);
    }
    return memcmp(&before, seen, sizeof before) != 0;
}

struct error *
conform_judgement(struct conformance *run, size_t table, struct buffer *detail)
{
    specimen_vector *kept = &run->accepted[table];
    struct variety variety = {0};
    size_t n_accepted = 0;
    for (unsigned i = 0; i < N_OFFERED; i++) {
        struct specimen specimen;
        specimen_init(&specimen, run->device.tables[table], run->setup->ports,
                      run->setup->n_ports, i % N_FRAME_KINDS, &run->random);
        bool accepted;
        struct error *error = judge(run, table, &specimen, &accepted);
        n_accepted += accepted;
        if (!error && accepted &&
            (adds_variety(&variety, &specimen) || kept->n < MAX_ACCEPTED)) {
            VECTOR_PUSH(kept, specimen);
        } else {
            specimen_free(&specimen);
        }
        RETURN_IF_ERROR(error);
    }
    buffer_printf(detail, "it accepts %zu of %d entries", n_accepted,
                  N_OFFERED);
    return n_accepted ? NULL
                      : error_new(0, "it accepts no entry within its own sets");
}

/* Single entries. */

static struct error *
try_and_free(struct conformance *run, struct packet *packet, bool is_odd)
{
    struct error *error = bench_try(run, packet, is_odd);
    packet_free(packet);
    return error;
}

/* The specimen's frame with one thing changed, and frames of other kinds. */
static struct error *
try_neighbours(struct conformance *run, const struct specimen *specimen)
{
    struct packet packet;
    FIELDS_FOR_EACH (id, match_fields(&specimen->match)) {
        /* The low bit may be masked out, and the other is not. */
        for (uint32_t bit = 1; bit <= 0x10; bit <<= 4) {
            packet_clone(&packet, &specimen->packet);
            if (specimen_alter(&packet, id, bit)) {
                RETURN_IF_ERROR(try_and_free(run, &packet, false));
            } else {
                packet_free(&packet);
            }
        }
    }
    for (size_t i = 0; i < run->setup->n_ports; i++) {
        packet_clone(&packet, &specimen->packet);
        packet.in_port = run->setup->ports[i].number;
        RETURN_IF_ERROR(try_and_free(run, &packet, false));
    }
    for (unsigned kind = 0; kind < N_FRAME_KINDS; kind++) {
        specimen_frame(&packet, kind, specimen->packet.in_port);
        RETURN_IF_ERROR(try_and_free(run, &packet, true));
    }
    return NULL;
}

struct error *
conform_try_oddities(struct conformance *run, const struct specimen *specimen)
{
    for (enum oddity oddity = 0; oddity < N_ODDITIES; oddity++) {
        struct packet packet;
        packet_clone(&packet, &specimen->packet);
        if (specimen_make_odd(&packet, oddity)) {
            RETURN_IF_ERROR(try_and_free(run, &packet, true));
        } else {
            packet_free(&packet);
        }
    }
    return NULL;
}

static struct error *
live_and_die(struct conformance *run, size_t table,
             const struct specimen *specimen, bool with_oddities)
{
    RETURN_IF_ERROR(bench_insert(run, table, specimen, 1000, NULL));
    if (!bench_accepts(run, table, specimen)) {
        return error_new(0, "'check' refuses it once the table holds it");
    }
    RETURN_IF_ERROR(bench_read(run, table));
    RETURN_IF_ERROR(bench_try(run, &specimen->packet, with_oddities));
    RETURN_IF_ERROR(bench_read(run, table));
    RETURN_IF_ERROR(with_oddities ? conform_try_oddities(run, specimen)
                                  : try_neighbours(run, specimen));
    RETURN_IF_ERROR(bench_read(run, table));
    RETURN_IF_ERROR(bench_remove(run, 0));
    return error_prefix(bench_try(run, &specimen->packet, false),
                        "after 'remove'");
}

static struct error *
try_each(struct conformance *run, size_t table, bool with_oddities,
         struct buffer *detail)
{
    VECTOR_FOR_EACH (specimen, &run->accepted[table]) {
        struct error *error = live_and_die(run, table, specimen, with_oddities);
        if (error) {
            char *text = specimen_describe(specimen);
            if (!strstr(error->reason, text)) {
                error = error_prefix(error, "%s", text);
            }
            free(text);
            return error;
        }
    }
    if (run->accepted[table].n) {
        buffer_printf(detail, "%zu entries", run->accepted[table].n);
    }
    return NULL;
}

struct error *
conform_entries(struct conformance *run, size_t table, struct buffer *detail)
{
    return try_each(run, table, false, detail);
}

struct error *
conform_odd_frames(struct conformance *run, size_t table, struct buffer *detail)
{
    return run->setup->wire ? try_each(run, table, true, detail) : NULL;
}

/* A full table. */

/* Makes the nth of many entries that differ from 'model' in one field. */
static void
vary(struct conformance *run, const struct specimen *model, enum field_id id,
     uint32_t nth, struct specimen *specimen)
{
    specimen_clone(specimen, model);
    specimen_alter(&specimen->packet, id, nth);
    conform_redirect(run, specimen, 1);
    struct flow flow;
    packet_get_flow(&specimen->packet, &flow);
    match_set_bytes(&specimen->match, id, flow_bytes(&flow, id), NULL);
}

static const struct specimen *
find_model(struct conformance *run, size_t table, enum field_id *id)
{
    uint64_t wide = BIT(FIELD_ETH_DST) | BIT(FIELD_ETH_SRC) |
                    BIT(FIELD_IPV4_SRC) | BIT(FIELD_IPV4_DST) |
                    BIT(FIELD_IPV6_DST) | BIT(FIELD_MPLS_LABEL);
    VECTOR_FOR_EACH (model, &run->accepted[table]) {
        FIELDS_FOR_EACH (each, match_fields(&model->match) & wide) {
            struct specimen specimen;
            vary(run, model, each, 1, &specimen);
            bool accepted = bench_accepts(run, table, &specimen);
            specimen_free(&specimen);
            if (accepted) {
                *id = each;
                return model;
            }
        }
    }
    return NULL;
}

/* Goes a little past the capacity, which a driver may only estimate. */
static struct error *
fill(struct conformance *run, size_t table, const struct specimen *model,
     enum field_id id, bool *full)
{
    size_t most =
        run->setup->max_fill ? run->setup->max_fill : DEFAULT_MAX_FILL;
    most = MIN(most, run->device.tables[table]->capacity + (size_t)4);
    *full = false;
    for (uint32_t i = 0; i < most && !*full; i++) {
        struct specimen specimen;
        vary(run, model, id, i, &specimen);
        struct error *error = NULL;
        if (bench_accepts(run, table, &specimen)) {
            uint32_t priority = (i * 40503 % 65536) << 8;
            error = bench_insert(run, table, &specimen, priority, full);
        }
        if (!error && *full) {
            error = error_prefix(bench_try(run, &specimen.packet, false),
                                 "after HV_FULL");
        }
        specimen_free(&specimen);
        RETURN_IF_ERROR(error);
    }

    size_t n = run->entries.n;
    for (size_t i = n; i;) {
        const struct specimen *specimen = &run->entries.items[i - 1]->specimen;
        RETURN_IF_ERROR(error_prefix(bench_try(run, &specimen->packet, false),
                                     "with %zu entries", n));
        i -= i + 8 > n || i <= 8 ? 1 : MIN(i - 8, n / N_FILL_PROBES + 1);
    }
    return bench_read(run, table);
}

struct error *
conform_filling(struct conformance *run, size_t table, struct buffer *detail)
{
    enum field_id id;
    const struct specimen *model = find_model(run, table, &id);
    if (!model) {
        return NULL;
    }

    bool full;
    RETURN_IF_ERROR(fill(run, table, model, id, &full));
    size_t n = run->entries.n;
    buffer_printf(detail, "%zu entries%s", n, full ? ", then HV_FULL" : "");
    static const char *const ways[] = {"remove", "clear"};
    for (size_t i = 0; i < ARRAY_SIZE(ways); i++) {
        while (!i && run->entries.n) {
            RETURN_IF_ERROR(bench_remove(run, 0));
        }
        RETURN_IF_ERROR(i ? bench_clear(run) : NULL);

        struct specimen first;
        vary(run, model, id, 0, &first);
        struct error *error = bench_try(run, &first.packet, false);
        specimen_free(&first);
        error = error ? error : fill(run, table, model, id, &full);
        if (!error && run->entries.n < n) {
            error = error_new(0, "only %zu entries fit, where %zu did",
                              run->entries.n, n);
        }
        RETURN_IF_ERROR(error_prefix(error, "after '%s'", ways[i]));
    }
    return NULL;
}
