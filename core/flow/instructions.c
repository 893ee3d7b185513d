#include "core/flow/instructions.h"

#include "core/base/hash.h"
#include "core/base/hmap.h"

struct interned {
    struct hmap_node node;
    size_t n_refs;
    struct instructions instructions;
    struct action actions[];
};

static struct hmap all_interned;

unsigned
instructions_present(const struct instructions *in)
{
    return (in->meter ? INSTRUCTION_METER : 0) |
           (in->apply.n ? INSTRUCTION_APPLY : 0) |
           (in->clear ? INSTRUCTION_CLEAR : 0) |
           (in->write.n ? INSTRUCTION_WRITE : 0) |
           (in->metadata_mask ? INSTRUCTION_METADATA : 0) |
           (in->goto_table ? INSTRUCTION_GOTO : 0);
}

bool
instructions_equal(const struct instructions *a, const struct instructions *b)
{
    return a->meter == b->meter && a->clear == b->clear &&
           a->metadata == b->metadata && a->metadata_mask == b->metadata_mask &&
           a->goto_table == b->goto_table &&
           actions_equal(a->apply, b->apply) &&
           actions_equal(a->write, b->write);
}

bool
instructions_output_to(const struct instructions *in, uint32_t port)
{
    return actions_output_to(in->apply, port) ||
           actions_output_to(in->write, port);
}

bool
instructions_use_group(const struct instructions *in, uint32_t group)
{
    return actions_use_group(in->apply, group) ||
           actions_use_group(in->write, group);
}

static uint32_t
hash_actions(struct actions actions, uint32_t basis)
{
    size_t size = actions.n * sizeof *actions.items;
    return size ? hash_bytes(actions.items, size, basis) : basis;
}

static uint32_t
hash_instructions(const struct instructions *in)
{
    uint64_t scalars[] = {in->metadata, in->metadata_mask,
                          (uint64_t)in->meter << 32 | in->goto_table << 1 |
                              in->clear};
    uint32_t hash = hash_bytes(scalars, sizeof scalars, 0);
    return hash_actions(in->write, hash_actions(in->apply, hash));
}

static struct actions
copy_actions(struct action *to, struct actions from)
{
    for (size_t i = 0; i < from.n; i++) {
        to[i] = from.items[i];
    }
    return (struct actions){to, from.n};
}

const struct instructions *
instructions_intern(const struct instructions *in)
{
    uint32_t hash = hash_instructions(in);
    HMAP_SEARCH (old, struct interned, node, hash, &all_interned) {
        if (instructions_equal(&old->instructions, in)) {
            return instructions_ref(&old->instructions);
        }
    }

    size_t n_actions = in->apply.n + in->write.n;
    struct interned *new =
        xmalloc(sizeof *new + n_actions * sizeof *new->actions);
    new->n_refs = 1;
    new->instructions = *in;
    new->instructions.apply = copy_actions(new->actions, in->apply);
    new->instructions.write =
        copy_actions(new->actions + in->apply.n, in->write);
    hmap_insert(&all_interned, &new->node, hash);
    return &new->instructions;
}

const struct instructions *
instructions_ref(const struct instructions *in)
{
    CONTAINER_OF(in, struct interned, instructions)->n_refs++;
    return in;
}

void
instructions_unref(const struct instructions *in)
{
    if (in) {
        struct interned *interned =
            CONTAINER_OF(in, struct interned, instructions);
        if (!--interned->n_refs) {
            hmap_remove(&all_interned, &interned->node);
            free(interned);
        }
    }
}
