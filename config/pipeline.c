/* The "pipeline" section of an OpenFlow backend. */
#include "config/reader.h"
#include "core/flow/instructions.h"

#define MAX_SOFTWARE_RATE 1000000

static struct error *
add_field(char *name, void *set_)
{
    const char *names[N_FIELDS + 1] = {0};
    FIELDS_FOR_EACH (id, ALL_FIELDS) {
        names[id] = fields[id].name;
    }
    size_t id;
    RETURN_IF_ERROR(choose_name("field", name, names, &id));

    uint64_t *set = set_;
    if (*set & BIT(id)) {
        return error_new(0, "%s is given twice", names[id]);
    }
    *set |= BIT(id);
    return NULL;
}

static struct error *
read_fields(const struct node *node, uint64_t *set)
{
    *set = node->json ? 0 : ALL_FIELDS;
    bool is_empty = json_is_array(node->json) && !json_array_size(node->json);
    return is_empty ? NULL : node_items(node, add_field, set);
}

static struct error *
read_table(const struct node *node, struct table_config *table)
{
    RETURN_IF_ERROR(node_object(node, NAMES("match", "masks", "entries")));
    RETURN_IF_ERROR(read_fields(MEMBER(node, "match"), &table->match_fields));

    const struct node *masks = MEMBER(node, "masks");
    RETURN_IF_ERROR(read_fields(masks, &table->maskable_fields));
    FIELDS_FOR_EACH (id, table->maskable_fields & ~table->match_fields) {
        if (masks->json) {
            return node_error(masks, "%s is not among the fields to match",
                              fields[id].name);
        }
    }

    table->entries = UINT32_MAX;
    return node_number(MEMBER(node, "entries"), 1, UINT32_MAX, &table->entries);
}

static struct error *
read_tables(const struct node *node, struct pipeline_config *pipeline)
{
    RETURN_IF_ERROR(node_array(node));
    size_t n = json_array_size(node->json);
    if (node->json && (!n || n > TABLE_MAX + 1)) {
        return node_error(node, "expected from 1 to %d tables", TABLE_MAX + 1);
    }
    for (size_t i = 0; i < n; i++) {
        struct table_config table;
        RETURN_IF_ERROR(read_table(ELEMENT(node, i), &table));
        VECTOR_PUSH(&pipeline->tables, table);
    }
    return NULL;
}

struct error *
read_pipeline(const struct node *node, struct pipeline_config *pipeline)
{
    RETURN_IF_ERROR(node_object(node, NAMES("use", "software_rate", "tables")));

    const struct node *use = MEMBER(node, "use");
    const char *word = "auto";
    size_t choice;
    RETURN_IF_ERROR(node_string(use, &word));
    RETURN_IF_ERROR(node_blame(
        use,
        choose_name("use", word, NAMES("auto", "always", "never"), &choice)));
    pipeline->use = (enum pipeline_use)choice;

    pipeline->software_rate = DEFAULT_SOFTWARE_RATE;
    RETURN_IF_ERROR(node_number(MEMBER(node, "software_rate"), 0,
                                MAX_SOFTWARE_RATE, &pipeline->software_rate));
    pipeline->refuses = !pipeline->software_rate;
    return read_tables(MEMBER(node, "tables"), pipeline);
}
