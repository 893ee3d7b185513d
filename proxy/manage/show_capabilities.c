#include "core/flow/text_names.h"
#include "proxy/manage/inspection.h"
#include "proxy/manage/print.h"
#include "proxy/vswitch/state.h"

static json_t *
name_fields(uint64_t set)
{
    json_t *names = json_array();
    FIELDS_FOR_EACH (id, set & ALL_FIELDS) {
        json_array_append_new(names, json_string(fields[id].name));
    }
    return names;
}

static json_t *
name_actions(uint32_t set)
{
    json_t *names = json_array();
    for (enum action_type type = 0; type < N_ACTION_TYPES; type++) {
        if (set & BIT(type)) {
            json_array_append_new(names, json_string(action_type_name(type)));
        }
    }
    return names;
}

static json_t *
name_instructions(unsigned set)
{
    static const char *const all[] = {"meter",          "apply_actions",
                                      "clear_actions",  "write_actions",
                                      "write_metadata", "goto_table"};
    json_t *names = json_array();
    for (size_t i = 0; i < ARRAY_SIZE(all); i++) {
        if (set & BIT(i)) {
            json_array_append_new(names, json_string(all[i]));
        }
    }
    return names;
}

static json_t *
name_group_types(unsigned set)
{
    json_t *names = json_array();
    for (enum group_type type = 0; type < N_GROUP_TYPES; type++) {
        if (set & BIT(type)) {
            json_array_append_new(names, json_string(group_type_name(type)));
        }
    }
    return names;
}

static json_t *
describe_table(const struct table_capabilities *table, uint32_t allowed)
{
    return json_pack(
        "{so so so so so so so sI}", "match", name_fields(table->match_fields),
        "maskable", name_fields(table->maskable_fields), "prefix_only",
        name_fields(table->prefix_fields), "instructions",
        name_instructions(table->instructions), "apply_actions",
        name_actions(table->apply.types & allowed), "write_actions",
        name_actions(table->write.types & allowed), "set_fields",
        name_fields(table->apply.set_fields), "max_rules",
        (json_int_t)table->max_rules);
}

static bool
tables_are_alike(const struct table_capabilities *a,
                 const struct table_capabilities *b)
{
    return a->match_fields == b->match_fields &&
           a->maskable_fields == b->maskable_fields &&
           a->prefix_fields == b->prefix_fields &&
           a->instructions == b->instructions &&
           a->apply.types == b->apply.types &&
           a->write.types == b->write.types &&
           a->apply.set_fields == b->apply.set_fields &&
           a->max_rules == b->max_rules;
}

/* One item for each run of tables that are alike. */
static json_t *
describe_tables(const struct capabilities *capabilities, uint32_t allowed)
{
    const struct table_capabilities *tables = capabilities->tables;
    json_t *runs = json_array();
    for (unsigned first = 0, end = 0; first < capabilities->n_tables;
         first = end) {
        while (end < capabilities->n_tables &&
               tables_are_alike(&tables[first], &tables[end])) {
            end++;
        }
        json_t *run = json_pack("{si si}", "first", first, "last", end - 1);
        json_object_update_new(run, describe_table(&tables[first], allowed));
        json_array_append_new(runs, run);
    }
    return runs;
}

static void
add_capabilities(const struct scope *scope, const struct subject *subject,
                 json_t *rows)
{
    if (!subject->datapath) {
        return;
    }
    const struct capabilities *can = &subject->datapath->capabilities;
    uint32_t allowed = subject->view
                           ? vswitch_allowed_actions(subject->view->vswitch)
                           : UINT32_MAX;
    json_t *more = json_pack("{so si so sI sI sb sb sb sb}", "tables",
                             describe_tables(can, allowed), "metadata_bits",
                             can->metadata_bits, "group_types",
                             name_group_types(can->groups.types), "max_groups",
                             (json_int_t)can->groups.max_groups, "max_meters",
                             (json_int_t)can->meters.max_meters, "queues",
                             can->queues, "normal", can->normal, "stacks_vlans",
                             can->stacks_vlans, "flattened", can->flattened);
    json_array_append_new(rows, subject_row(subject, more));
}

struct error *
show_capabilities(struct call *call, struct proxy *proxy,
                  const json_t *arguments)
{
    static const struct listing listing = {OF_EITHER, 0, add_capabilities};
    return scope_list(call, proxy, arguments, &listing);
}

void
print_capabilities(const json_t *row, struct buffer *out)
{
    print_members(row,
                  json_is_null(json_object_get(row, "slice"))
                      ? "backend {backend}\n"
                      : "slice {slice}, switch {dpid}\n",
                  out);
    print_members(row,
                  "  metadata bits    {metadata_bits}\n"
                  "  groups           {max_groups}, of types {group_types}\n"
                  "  meters           {max_meters}\n"
                  "  queues           {queues}\n"
                  "  NORMAL           {normal}\n"
                  "  stacks VLANs     {stacks_vlans}\n"
                  "  flattened        {flattened}\n",
                  out);
    const json_t *runs = json_object_get(row, "tables");
    for (size_t i = 0; i < json_array_size(runs); i++) {
        print_members(json_array_get(runs, i),
                      "  tables {first} to {last}\n"
                      "    rules          {max_rules}\n"
                      "    match          {match}\n"
                      "    maskable       {maskable}\n"
                      "    prefix only    {prefix_only}\n"
                      "    instructions   {instructions}\n"
                      "    apply actions  {apply_actions}\n"
                      "    write actions  {write_actions}\n"
                      "    set fields     {set_fields}\n",
                      out);
    }
}
