#include "translators/legacy/routines.h"

#include "core/base/hash.h"
#include "core/flow/layer.h"
#include "translators/legacy/variants.h"

#define NUMBER_BITS 22

struct routine {
    struct hmap_node node;
    struct id_node number;
    const struct instructions *instructions; /* Interned. */
    struct rule *rules;
    size_t n_calls;
};

/* Charges a routine's entries to the tenant, and may outlive the layer. */
struct charge {
    struct origin origin;
    struct origin_owner owner;
};

void
routines_free(struct routines *routines)
{
    assert(!routines->by_number.n);
    hmap_free(&routines->by_actions);
    hmap_free(&routines->by_number);
    if (routines->numbers.book) {
        number_space_close(&routines->numbers);
    }
}

static void
release_charge(struct origin *origin)
{
    free(CONTAINER_OF(origin, struct charge, origin));
}

static struct origin *
charge_like(const struct origin *caller)
{
    struct charge *charge = xmalloc(sizeof *charge);
    charge->owner = (struct origin_owner){
        .release = release_charge,
        .quota = caller ? caller->owner->quota : NULL,
    };
    origin_init(&charge->origin, &charge->owner);
    charge->origin.abandoned = true;
    return &charge->origin;
}

static struct error *
write_routine(struct routines *routines, struct transaction *transaction,
              struct routine *routine, const struct origin *caller)
{
    struct actions actions = routine->instructions->apply;
    uint8_t table = routines_table(routines);
    uint64_t maskable =
        routines->lower->capabilities.tables[table].maskable_fields;
    struct variant variants[MAX_VARIANTS];
    size_t n = list_variants(actions, maskable & BIT(FIELD_VLAN_VID), variants);

    transaction->adds_shared_rule = true;
    struct origin *charge = charge_like(caller);
    action_vector standard = {0};
    struct error *error = NULL;
    for (size_t i = 0; i < n && !error; i++) {
        standard.n = 0;
        standardize(actions, &variants[i].match, &standard);
        struct rule_spec spec = {
            .match = variants[i].match,
            .instructions.apply = actions_of(&standard),
            .origin = charge,
            .priority = variants[i].priority,
            .table = table,
        };
        match_set_masked(&spec.match, FIELD_METADATA, routine->number.id,
                         low_bits(NUMBER_BITS));
        error = chain_add(&routine->rules, routines->lower, transaction, &spec);
    }
    VECTOR_FREE(&standard);
    origin_unref(charge);
    return error;
}

static void
routine_free(struct routines *routines, struct transaction *transaction,
             struct routine *routine)
{
    chain_remove(&routine->rules, transaction);
    hmap_remove(&routines->by_actions, &routine->node);
    hmap_remove(&routines->by_number, &routine->number.node);
    number_release(&routines->numbers, transaction, routine->number.id);
    instructions_unref(routine->instructions);
    free(routine);
}

/* NULL if the numbers have run out. */
static struct routine *
find_or_make(struct routines *routines, struct transaction *transaction,
             const struct instructions *actions)
{
    const struct instructions *key = instructions_intern(actions);
    uint32_t hash = hash_u64((uintptr_t)key, 0);
    HMAP_FOR_EACH_WITH_HASH (routine, struct routine, node, hash,
                             &routines->by_actions) {
        if (routine->instructions == key) {
            instructions_unref(key);
            return routine;
        }
    }

    if (!routines->numbers.book) {
        routines->numbers.limit = low_bits(NUMBER_BITS);
        number_space_open(&routines->numbers, routines->lower, "routines");
    }
    uint64_t name = name_of_bytes(key->apply.items,
                                  key->apply.n * sizeof *key->apply.items, 0);
    uint32_t number = number_take(&routines->numbers, transaction, name);
    if (!number) {
        instructions_unref(key);
        return NULL;
    }
    struct routine *routine = xzalloc(sizeof *routine);
    routine->instructions = key;
    hmap_insert(&routines->by_actions, &routine->node, hash);
    idmap_insert(&routines->by_number, &routine->number, number);
    return routine;
}

struct error *
routines_call(struct routines *routines, struct transaction *transaction,
              struct rule_spec *spec)
{
    bool can_call = spec->table != routines_table(routines) &&
                    routines->lower->capabilities.metadata_bits >= NUMBER_BITS;
    struct routine *routine =
        can_call ? find_or_make(routines, transaction, &spec->instructions)
                 : NULL;
    if (!routine) {
        return error_new(E_ACTION_MATCH_INCONSISTENT,
                         "the device needs the match to say which headers "
                         "these actions work on");
    }

    if (!routine->n_calls) {
        struct error *error =
            write_routine(routines, transaction, routine, spec->origin);
        if (error) {
            routine_free(routines, transaction, routine);
            return error;
        }
    }
    routine->n_calls++;
    spec->instructions = (struct instructions){
        .metadata = routine->number.id,
        .metadata_mask = low_bits(NUMBER_BITS),
        .goto_table = routines_table(routines),
    };
    return NULL;
}

void
routines_release(struct routines *routines, struct transaction *transaction,
                 const struct instructions *call)
{
    struct routine *routine = IDMAP_FIND(&routines->by_number, call->metadata,
                                         struct routine, number);
    if (!--routine->n_calls) {
        routine_free(routines, transaction, routine);
    }
}
