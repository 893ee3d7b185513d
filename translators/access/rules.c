/* The client's rules: which are in force, and which a change affects.
 *
 * Two rules with the same table, priority and match may be split differently,
 * so their entries would overlap rather than replace each other. Only the
 * latest has any. */
#include "core/base/log.h"
#include "translators/access/private.h"

/* The rules that have one table, priority and match. */
struct position {
    struct hmap_node node;
    struct rule *in_force;
    rule_vector shadowed; /* Oldest first. */
};

static uint32_t
hash_position(const struct rule *rule)
{
    return rule_hash_match(rule, rule->table << 16 | rule->priority);
}

static struct position *
find_position(const struct access *access, const struct rule *rule,
              uint32_t hash)
{
    HMAP_FOR_EACH_WITH_HASH (position, struct position, node, hash,
                             &access->positions) {
        const struct rule *other = position->in_force;
        if (other->table == rule->table && other->priority == rule->priority &&
            rule_same_match(other, rule)) {
            return position;
        }
    }
    return NULL;
}

static void
enlist(struct access *access, struct rule *rule)
{
    rule_set_add(&access->rules, rule);
    upper_groups_link(access, rule, true);
    if (!rule->priority && !rule->mask->fields) {
        access->miss_rules[rule->table] = rule;
    }
}

static void
retire(struct access *access, struct transaction *transaction,
       struct rule *rule)
{
    entries_withdraw(access, transaction, rule);
    rule_set_remove(&access->rules, rule);
    upper_groups_link(access, rule, false);
    if (access->miss_rules[rule->table] == rule) {
        access->miss_rules[rule->table] = NULL;
    }
}

/* Eviction. */

static void
evict(struct access *access, struct origin *origin)
{
    VECTOR_FOR_EACH (known, &access->evicted) {
        if (*known == origin) {
            return;
        }
    }
    VECTOR_PUSH(&access->evicted, origin_ref(origin));
    timer_start(&access->eviction_timer, 0, rules_report_evictions);
}

void
rules_derive_or_evict(struct access *access, struct transaction *transaction,
                      struct rule *rule, struct rule *predecessor)
{
    struct error *error = entries_derive(access, transaction, &rule, 1);
    if (error) {
        /* The old entries may be all that is in the way. */
        error_free(error);
        entries_withdraw(access, transaction, predecessor);
        error = entries_derive(access, transaction, &rule, 1);
    }
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: evicting a rule: %s",
                    access->datapath.name, error->reason);
        error_free(error);
        evict(access, rule->origin);
    }
}

void
rules_report_evictions(struct timer *timer)
{
    struct access *access = CONTAINER_OF(timer, struct access, eviction_timer);
    while (access->evicted.n) {
        struct origin *origin = access->evicted.items[--access->evicted.n];
        origin_expire(origin, EXPIRY_EVICTED);
        origin_unref(origin);
    }
    timer_stop(timer);
}

/* Rules come and go. */

/* The rules of later tables have counted on an empty action set. This scan
 * happens at most once for each table. */
static struct error *
add_first_writer(struct access *access, struct transaction *transaction,
                 struct rule *writer)
{
    unsigned old = access->last_clean_table;
    access->last_clean_table = writer->table;

    rule_vector rules = {0};
    VECTOR_FOR_EACH (rule, &access->rules) {
        if ((*rule)->table > writer->table && (*rule)->table <= old) {
            VECTOR_PUSH(&rules, *rule);
        }
    }
    VECTOR_PUSH(&rules, writer);
    struct error *error =
        entries_derive(access, transaction, rules.items, rules.n);
    VECTOR_FREE(&rules);
    if (error) {
        access->last_clean_table = old;
    }
    return error;
}

struct error *
rules_add(struct datapath *datapath, struct transaction *transaction,
          struct rule *rule)
{
    struct access *access = access_of(datapath);
    const struct instructions *in = rule->instructions;
    if (in->write.n && in->goto_table &&
        rule->table < access->last_clean_table) {
        RETURN_IF_ERROR(add_first_writer(access, transaction, rule));
    } else {
        RETURN_IF_ERROR(entries_derive(access, transaction, &rule, 1));
    }

    uint32_t hash = hash_position(rule);
    struct position *position = find_position(access, rule, hash);
    if (position) {
        retire(access, transaction, position->in_force);
        VECTOR_PUSH(&position->shadowed, position->in_force);
    } else {
        position = xzalloc(sizeof *position);
        hmap_insert(&access->positions, &position->node, hash);
    }
    position->in_force = rule;
    enlist(access, rule);
    return NULL;
}

void
rules_remove(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
    struct access *access = access_of(datapath);
    struct position *position =
        find_position(access, rule, hash_position(rule));
    rule_vector *shadowed = &position->shadowed;

    if (rule != position->in_force) {
        size_t n = 0;
        VECTOR_FOR_EACH (other, shadowed) {
            if (*other != rule) {
                shadowed->items[n++] = *other;
            }
        }
        shadowed->n = n;
    } else if (shadowed->n) {
        position->in_force = shadowed->items[--shadowed->n];
        rules_derive_or_evict(access, transaction, position->in_force, rule);
        retire(access, transaction, rule);
        enlist(access, position->in_force);
    } else {
        retire(access, transaction, rule);
        hmap_remove(&access->positions, &position->node);
        VECTOR_FREE(shadowed);
        free(position);
    }
}

/* What a change of tails affects. */

static bool
port_is_touched(const struct access *access, uint32_t port,
                const struct vlan_set *touched)
{
    const struct tail *tail = find_tail(access, port);
    return tail && vlan_set_has(touched, tail->spec.vlan);
}

static bool
actions_are_touched(const struct access *access, struct actions actions,
                    bool has_in_port, const struct vlan_set *touched)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_GROUP ||
            (action->type == ACTION_OUTPUT &&
             (action->port == PORT_FLOOD || action->port == PORT_ALL ||
              (action->port == PORT_IN_PORT && !has_in_port) ||
              port_is_touched(access, action->port, touched)))) {
            return true;
        }
    }
    return false;
}

static bool
rule_is_touched(const struct access *access, const struct rule *rule,
                const struct vlan_set *touched)
{
    const struct instructions *in = rule->instructions;
    bool has_in_port = rule->mask->fields & BIT(FIELD_IN_PORT);
    if (has_in_port) {
        struct match match;
        rule_get_match(rule, &match);
        if (port_is_touched(access, flow_get(&match.value, FIELD_IN_PORT),
                            touched)) {
            return true;
        }
    }
    return actions_are_touched(access, in->apply, has_in_port, touched) ||
           actions_are_touched(access, in->write, has_in_port, touched);
}

void
rules_find_touched(const struct access *access, const struct vlan_set *touched,
                   rule_vector *rules)
{
    VECTOR_FOR_EACH (rule, &access->rules) {
        if (rule_is_touched(access, *rule, touched)) {
            VECTOR_PUSH(rules, *rule);
        }
    }
}
