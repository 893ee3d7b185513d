#include "translators/pipeline/labels.h"

static uint64_t
name_level(const struct ladder *ladder, uint32_t rank)
{
    return name_of_number(rank,
                          CONTAINER_OF(ladder, struct junction, ladder)->name);
}

struct level *
labels_take_level(struct pipeline *pipeline, struct junction *junction,
                  uint32_t rank, bool nests)
{
    struct ladder *ladder = &junction->ladder;
    struct level *level = ladder_find_level(ladder, rank);
    if (level) {
        return level;
    }
    uint32_t wish = NO_LABEL;
    hint_recall(&pipeline->labels, name_level(ladder, rank), &wish);
    return ladder_add_level(ladder, rank, nests, wish,
                            &pipeline->change.relabelings);
}

static void
forget(struct pipeline *pipeline, struct level *level)
{
    if (level->remembered) {
        hint_release(&pipeline->labels, pipeline->change.transaction,
                     name_level(level->ladder, level->rank));
    }
}

static void
remember(struct pipeline *pipeline, struct level *level)
{
    forget(pipeline, level);
    hint_hold(&pipeline->labels, pipeline->change.transaction,
              name_level(level->ladder, level->rank), level->label);
    level->remembered = true;
}

void
labels_free_level(struct pipeline *pipeline, struct level *level)
{
    forget(pipeline, level);
    level_free(level);
}

/* Such a rule gets its own priority again without being told. */
static bool
passes_through(const struct node *node)
{
    const struct rule *rule = node_rule(node);
    return !rule->table && !rule->instructions->goto_table &&
           node->level->label == rule->priority;
}

void
labels_commit(struct pipeline *pipeline)
{
    VECTOR_FOR_EACH (old, &pipeline->change.relabelings) {
        if (old->label != old->level->label) {
            remember(pipeline, old->level);
        }
    }
    VECTOR_FOR_EACH (node, &pipeline->change.fresh) {
        if (!(*node)->level->remembered && !passes_through(*node)) {
            remember(pipeline, (*node)->level);
        }
    }
}
