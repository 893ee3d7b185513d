#include "translators/pipeline/split.h"

#include "core/base/list.h"
#include "core/flow/classifier.h"
#include "core/flow/consistency.h"
#include "core/flow/inspect.h"
#include "core/flow/numbering.h"
#include "translators/pipeline/columns.h"

/* The entries that one rule may add, beyond twice the rules that there are. */
#define MAX_GROWTH 100000

/* The rules that a packet may still match when it gets to a column. */
struct fork {
    size_t column;
    uint32_t tag; /* The metadata of such packets. */
    struct list members;
    struct classifier patterns; /* The members. */
    struct classifier classes;  /* Empty in the last column. */
};

/* A rule in a fork. */
struct member {
    /* Owns the rule's pattern, which in the last column is its entry. */
    struct classifier_item item;
    const struct rule *rule;
    struct fork *fork;
    struct list in_fork;

    /* The same rule in the next column, for each class that it covers. */
    struct member *parent;
    struct list children;
    struct list in_parent;
};

struct class
{
    struct classifier_item item; /* Owns the entry that leads to 'fork'. */
    struct fork fork;
};

struct split {
    struct datapath datapath;
    struct datapath_client client;
    struct layout layout;
    struct fork root;

    struct number_space tags;
    size_t n_entries[N_FIELDS + 2]; /* In each column, with distinct keys. */

    /* For the call in hand. */
    struct transaction *transaction;
    size_t allowance;
};

static struct error *add_member(struct split *, struct fork *,
                                const struct rule *, struct member *parent);
static void remove_member(struct split *, struct member *);

static struct split *
split_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct split, datapath);
}

static bool
is_last(const struct split *split, const struct fork *fork)
{
    return fork->column == split->layout.n_columns - 1;
}

static void
fork_init(struct fork *fork, size_t column, uint32_t tag)
{
    *fork = (struct fork){.column = column, .tag = tag};
    list_init(&fork->members);
}

static struct error *
install(struct split *split, const struct fork *fork, struct rule *entry,
        bool has_new_key)
{
    const struct column *column = &split->layout.columns[fork->column];
    if (has_new_key && split->n_entries[fork->column] >= column->room) {
        return error_new(E_FLOW_TABLE_FULL,
                         "table %d of the device has room for only %zu entries",
                         column->table, column->room);
    }
    if (!split->allowance--) {
        return error_new(E_FLOW_TABLE_FULL,
                         "one rule would become too many entries");
    }
    RETURN_IF_ERROR(
        datapath_add_rule(split->datapath.lower, split->transaction, entry));
    split->n_entries[fork->column] += has_new_key;
    return NULL;
}

static uint64_t
tag_mask(const struct split *split)
{
    return low_bits(MIN(split->datapath.lower->capabilities.metadata_bits, 32));
}

static uint16_t
count_bits(const struct flow *mask)
{
    int n = 0;
    for (size_t i = 0; i < FLOW_WORDS; i++) {
        n += __builtin_popcountll(mask->words[i]);
    }
    return n;
}

/* Frees a class that is in no classifier, and that no entry leads to. */
static void
free_class(struct split *split, struct class *class)
{
    LIST_FOR_EACH (member, struct member, in_fork, &class->fork.members) {
        remove_member(split, member);
    }
    classifier_free(&class->fork.patterns);
    classifier_free(&class->fork.classes);
    number_release(&split->tags, split->transaction, class->fork.tag);
    free(class);
}

static void
remove_class(struct split *split, struct fork *fork, struct class *class)
{
    classifier_remove(&fork->classes, &class->item);
    datapath_remove_rule(split->transaction, class->item.rule);
    rule_free(class->item.rule);
    split->n_entries[fork->column]--;
    free_class(split, class);
}

/* The classifier lists rules with one key in the order of their arrival, so the
 * latest is in force in the new class too. */
static struct error *
fill_class(struct split *split, struct fork *fork, struct class *class,
           const struct match *match)
{
    classifier_items covering = {0};
    classifier_collect(&fork->patterns, RELATION_COVERS, match, &covering);
    struct error *error = NULL;
    for (size_t i = 0; i < covering.n && !error; i++) {
        struct member *member =
            CONTAINER_OF(covering.items[i], struct member, item);
        error = add_member(split, &class->fork, member->rule, member);
    }
    VECTOR_FREE(&covering);
    return error;
}

/* Does nothing if the fork has the class already. */
static struct error *
add_class(struct split *split, struct fork *fork, const struct match *match)
{
    const struct column *column = &split->layout.columns[fork->column];
    struct rule_spec spec = {
        .match = *match,
        .table = column->table,
        .priority = count_bits(&match->mask),
    };
    struct rule *key = rule_new(&spec);
    bool exists = classifier_find(&fork->classes, key, spec.priority);
    uint64_t name = exists ? 0 : name_of_rule(key, 0);
    rule_free(key);
    if (exists) {
        return NULL;
    }

    uint32_t tag = number_take(&split->tags, split->transaction, name);
    if (!tag) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the device's metadata cannot tell more classes of "
                         "packets apart");
    }
    struct class *class = xzalloc(sizeof *class);
    fork_init(&class->fork, fork->column + 1, tag);
    spec.instructions = (struct instructions){
        .metadata = tag,
        .metadata_mask = tag_mask(split),
        .goto_table = column[1].table,
    };
    struct rule *entry = rule_new(&spec);

    struct error *error = fill_class(split, fork, class, match);
    error = error ? error : install(split, fork, entry, true);
    if (error) {
        rule_free(entry);
        free_class(split, class);
        return error;
    }
    classifier_insert(&fork->classes, &class->item, entry, spec.priority);
    return NULL;
}

/* An old class that a new pattern cuts, and the size of the piece. */
struct cut {
    const struct rule *class;
    uint16_t n_bits;
};

static int
compare_cuts(const void *a_, const void *b_)
{
    const struct cut *a = a_;
    const struct cut *b = b_;
    return b->n_bits - a->n_bits;
}

/* Adds the member's rule to the classes within its pattern, and makes classes
 * of the pattern and of its pieces of others. The narrowest come first, or a
 * wider one would draw their packets away from rules that it lacks. */
static struct error *
classify(struct split *split, struct member *member)
{
    struct fork *fork = member->fork;
    struct match pattern;
    struct match piece;
    rule_get_match(member->item.rule, &pattern);
    classifier_items overlapping = {0};
    classifier_collect(&fork->classes, RELATION_OVERLAPS, &pattern,
                       &overlapping);

    VECTOR(struct cut) cuts = {0};
    struct error *error = NULL;
    for (size_t i = 0; i < overlapping.n && !error; i++) {
        struct class *class =
            CONTAINER_OF(overlapping.items[i], struct class, item);
        rule_get_match(class->item.rule, &piece);
        if (match_covers(&pattern, &piece)) {
            error = add_member(split, &class->fork, member->rule, member);
        } else {
            match_intersect(&piece, &pattern);
            VECTOR_PUSH(
                &cuts, (struct cut){class->item.rule, count_bits(&piece.mask)});
        }
    }

    if (cuts.n > 1) {
        qsort(cuts.items, cuts.n, sizeof(struct cut), compare_cuts);
    }
    for (size_t i = 0; i < cuts.n && !error; i++) {
        rule_get_match(cuts.items[i].class, &piece);
        match_intersect(&piece, &pattern);
        error = add_class(split, fork, &piece);
    }
    VECTOR_FREE(&cuts);
    VECTOR_FREE(&overlapping);
    return error ? error : add_class(split, fork, &pattern);
}

static void
get_pattern(const struct split *split, const struct fork *fork,
            const struct rule *rule, struct rule_spec *spec)
{
    const struct column *column = &split->layout.columns[fork->column];
    uint64_t kept = rule->mask->fields & column->fields;
    kept |= fields_prerequisites(kept);

    rule_unpack(rule, spec);
    FIELDS_FOR_EACH (id, rule->mask->fields & ~kept) {
        match_clear(&spec->match, id);
    }
    if (fork->column) {
        match_set(&spec->match, FIELD_METADATA, fork->tag);
    }
    spec->table = column->table;
    if (!is_last(split, fork)) {
        *spec = (struct rule_spec){.match = spec->match};
    }
}

/* On failure, leaves what it made for the removal of the first member. */
static struct error *
add_member(struct split *split, struct fork *fork, const struct rule *rule,
           struct member *parent)
{
    struct rule_spec spec;
    get_pattern(split, fork, rule, &spec);
    struct rule *pattern = rule_new(&spec);
    bool has_new_key =
        !classifier_find(&fork->patterns, pattern, spec.priority);

    struct member *member = xmalloc(sizeof *member);
    *member = (struct member){.rule = rule, .fork = fork, .parent = parent};
    classifier_insert(&fork->patterns, &member->item, pattern, spec.priority);
    list_push_back(&fork->members, &member->in_fork);
    list_init(&member->children);
    list_init(&member->in_parent);
    if (parent) {
        list_push_back(&parent->children, &member->in_parent);
    }

    if (!is_last(split, fork)) {
        return classify(split, member);
    }
    RETURN_IF_ERROR(
        instructions_check_consistency(&spec.instructions, &spec.match));
    return install(split, fork, pattern, has_new_key);
}

/* Whether the class is still the intersection of the patterns that cover it,
 * without that of 'leaving'. */
static bool
is_needed(const struct class *class, const struct member *leaving)
{
    const struct flow *wanted = &class->item.rule->mask->bits;
    struct flow bits = {0};
    LIST_FOR_EACH (member, struct member, in_fork, &class->fork.members) {
        if (member->parent == leaving) {
            continue;
        }
        for (size_t i = 0; i < FLOW_WORDS; i++) {
            bits.words[i] |= member->parent->item.rule->mask->bits.words[i];
        }
        if (!memcmp(bits.words, wanted->words, sizeof bits.words)) {
            return true;
        }
    }
    return false;
}

static int
compare_classes(const void *a_, const void *b_)
{
    const struct class *a = *(struct class *const *)a_;
    const struct class *b = *(struct class *const *)b_;
    return a->item.priority - b->item.priority;
}

/* The reverse of classify(), so the widest classes go first. */
static void
declassify(struct split *split, struct member *member, bool pattern_remains)
{
    VECTOR(struct class *) needless = {0};
    LIST_FOR_EACH (child, struct member, in_parent, &member->children) {
        struct class *class = CONTAINER_OF(child->fork, struct class, fork);
        if (pattern_remains || is_needed(class, member)) {
            remove_member(split, child);
        } else {
            VECTOR_PUSH(&needless, class);
        }
    }
    if (needless.n > 1) {
        qsort(needless.items, needless.n, sizeof(struct class *),
              compare_classes);
    }
    VECTOR_FOR_EACH (class, &needless) {
        remove_class(split, member->fork, *class);
    }
    VECTOR_FREE(&needless);
}

static void
remove_member(struct split *split, struct member *member)
{
    struct fork *fork = member->fork;
    struct rule *pattern = member->item.rule;
    classifier_remove(&fork->patterns, &member->item);
    bool remains = classifier_find(&fork->patterns, pattern, pattern->priority);

    if (!is_last(split, fork)) {
        declassify(split, member, remains);
    } else if (pattern->holder) {
        datapath_remove_rule(split->transaction, pattern);
        split->n_entries[fork->column] -= !remains;
    }
    list_remove(&member->in_fork);
    list_remove(&member->in_parent);
    rule_free(pattern);
    free(member);
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    struct split *split = split_of(datapath);
    split->transaction = transaction;
    split->allowance = MAX_GROWTH + 2 * split->root.patterns.n_items;
    struct error *error = add_member(split, &split->root, rule, NULL);
    rule->state =
        CONTAINER_OF(split->root.members.previous, struct member, in_fork);
    if (error) {
        remove_member(split, rule->state);
    }
    return error;
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    split_of(datapath)->transaction = transaction;
    remove_member(split_of(datapath), rule->state);
}

static void
refresh_member(struct transaction *transaction, const struct member *member)
{
    if (member->item.rule->holder) {
        datapath_refresh_rule(transaction, member->item.rule);
    }
    LIST_FOR_EACH (child, struct member, in_parent, &member->children) {
        refresh_member(transaction, child);
    }
}

static void
refresh_rule(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
    refresh_member(transaction, rule->state);
}

static void
visit_member(const struct member *member, struct rule_visitor *visitor)
{
    if (member->item.rule->holder) {
        visitor->visit(visitor, member->item.rule);
    }
    LIST_FOR_EACH (child, struct member, in_parent, &member->children) {
        visit_member(child, visitor);
    }
}

static void
derived(struct datapath *datapath, const struct rule *rule,
        struct rule_visitor *visitor)
{
    visit_member(rule->state, visitor);
}

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct split *split = split_of(datapath);
    number_space_close(&split->tags);
    classifier_free(&split->root.patterns);
    classifier_free(&split->root.classes);
    datapath->lower->client = NULL;
    datapath_uninit(datapath);
    free(split);
}

static struct datapath *
datapath_of(struct datapath_client *client)
{
    return &CONTAINER_OF(client, struct split, client)->datapath;
}

static void
state_changed(struct datapath_client *client, bool up)
{
    datapath_set_up(datapath_of(client), up);
}

static void
port_changed(struct datapath_client *client, const struct port *port,
             enum port_change change)
{
    if (change == PORT_REMOVED) {
        datapath_remove_port(datapath_of(client), port->number);
    } else {
        datapath_update_port(datapath_of(client), port);
    }
}

static void
packet_in(struct datapath_client *client, const struct packet_in *packet)
{
    struct packet_in seen = *packet;
    seen.table = 0;
    seen.metadata = 0;
    datapath_deliver(datapath_of(client), &seen);
}

bool
split_is_needed(const struct capabilities *device,
                const struct pipeline_config *config)
{
    struct layout layout;
    struct error *error = choose_columns(&layout, device, config);
    error_free(error);
    return error || config->tables.n || layout.n_columns > 1;
}

struct error *
split_new(struct datapath *lower, const struct pipeline_config *config,
          struct datapath **result)
{
    static const struct inspect_ops inspect = {.kind = "split",
                                               .derived = derived};
    static const struct datapath_ops ops = {
        .add_rule = add_rule,
        .remove_rule = remove_rule,
        .destroy = destroy,
        .refresh_rule = refresh_rule,
        .inspect = &inspect,
    };
    struct layout layout;
    RETURN_IF_ERROR(choose_columns(&layout, &lower->capabilities, config));

    struct split *split = xzalloc(sizeof *split);
    datapath_init(&split->datapath, &ops, lower->name, lower);
    split->layout = layout;
    split->datapath.capabilities.n_tables = 1;
    split->datapath.capabilities.tables = &split->layout.whole;
    split->datapath.capabilities.metadata_bits = 0;
    split->tags.limit = tag_mask(split);
    number_space_open(&split->tags, lower, "classes");
    fork_init(&split->root, 0, 0);
    VECTOR_FOR_EACH (port, &lower->ports) {
        datapath_update_port(&split->datapath, port);
    }
    split->client =
        (struct datapath_client){state_changed, port_changed, packet_in};
    lower->client = &split->client;
    *result = &split->datapath;
    return NULL;
}
