/* The flat table: its rules and gates as candidates, and the ports. */
#include "translators/offload/cache.h"

#include "core/base/pool.h"

/* What a change is taken to write, so that a client's window fills. */
#define BYTES_PER_CHANGE 128

#define FORWARDING_CONFIG                                                      \
    (PORT_DOWN | PORT_NO_RECV | PORT_NO_RECV_STP | PORT_NO_FLOOD | PORT_NO_FWD)

static struct cache *
cache_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct cache, datapath);
}

void
cache_dequeue(struct cache *cache, struct candidate *candidate)
{
    if (cache->retry_end == &candidate->in_queue) {
        struct list *previous = candidate->in_queue.previous;
        cache->retry_end = previous == &cache->waiting ? NULL : previous;
    }
    list_remove(&candidate->in_queue);
}

void
cache_enqueue(struct cache *cache, struct candidate *candidate,
              struct list *queue)
{
    cache_dequeue(cache, candidate);
    if (!candidate->nature) {
        list_push_back(queue, &candidate->in_queue);
    }
}

void
cache_unsettle(struct cache *cache, struct candidate *candidate)
{
    if (list_is_empty(&candidate->in_unsettled)) {
        list_push_back(&cache->unsettled, &candidate->in_unsettled);
    }
    rounds_request(cache);
}

static enum obstacle
translate(struct cache *cache, const struct candidate *candidate,
          hv_action_vector *actions)
{
    enum obstacle nature =
        form_actions(candidate->item.rule, &cache->datapath, actions);
    if (nature) {
        VECTOR_FREE(actions);
    }
    return nature == OBSTACLE_CONTROLLER && candidate->rank >= RANK_GATE
               ? OBSTACLE_GATE
               : nature;
}

static void
enter(struct cache *cache, struct candidate *candidate)
{
    candidate->nature = translate(cache, candidate, &candidate->actions);
    candidate->obstacle = OBSTACLE_PENDING;
    if (candidate->nature != OBSTACLE_NO_TRAFFIC) {
        classifier_insert(&cache->candidates, &candidate->item,
                          candidate->item.rule,
                          MIN(candidate->rank, PRIORITY_MAX));
        cache_unsettle(cache, candidate);
    }
}

static void
leave(struct cache *cache, struct candidate *candidate)
{
    hw_entry_assign(cache, candidate, NULL);
    if (candidate->nature != OBSTACLE_NO_TRAFFIC) {
        classifier_remove(&cache->candidates, &candidate->item);
    }
    cache_dequeue(cache, candidate);
    list_remove(&candidate->in_unsettled);
    list_remove(&candidate->in_warm);
    VECTOR_FREE(&candidate->actions);
    cache->may_retry = true;
}

static void
add_candidate(struct cache *cache, struct rule *rule, uint32_t rank)
{
    struct candidate *candidate = pool_zalloc(sizeof *candidate);
    candidate->item.rule = rule;
    candidate->rank = rank;
    list_init(&candidate->in_entry);
    list_init(&candidate->in_unsettled);
    list_init(&candidate->in_queue);
    list_init(&candidate->in_warm);
    list_push_back(&cache->all, &candidate->in_all);
    rule->state = candidate;
    cache->n_candidates++;
    enter(cache, candidate);
}

static void
remove_candidate(struct cache *cache, struct rule *rule)
{
    struct candidate *candidate = rule->state;
    leave(cache, candidate);
    list_remove(&candidate->in_all);
    cache->n_candidates--;
    pool_free(candidate);
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    add_candidate(cache_of(datapath), rule, rule->priority);
    rounds_join(cache_of(datapath), transaction);
    transaction->n_bytes += BYTES_PER_CHANGE;
    return NULL;
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    remove_candidate(cache_of(datapath), rule);
    rounds_join(cache_of(datapath), transaction);
    transaction->n_bytes += BYTES_PER_CHANGE;
}

static void
refresh_rule(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
    const struct candidate *candidate = rule->state;
    struct hw_entry *entry = candidate->entry;
    if (candidate_is_offloaded(candidate) && list_is_empty(&entry->in_unread)) {
        list_push_back(&entry->table->unread, &entry->in_unread);
        rounds_request(cache_of(datapath));
    }
}

static void
refresh(struct datapath *datapath, struct transaction *transaction,
        unsigned what)
{
    rounds_join(cache_of(datapath), transaction);
}

/* Gates. */

static void
add_gate(struct cache *cache, const struct match *match, uint32_t rank,
         bool traps)
{
    struct action to_software = action_output(PORT_CONTROLLER);
    struct rule *rule = rule_new(&(struct rule_spec){
        .match = *match,
        .instructions.apply = {&to_software, traps},
    });
    VECTOR_PUSH(&cache->gates, rule);
    add_candidate(cache, rule, rank);
}

/* Those for fragments count as port 0's. */
static void
remove_gates(struct cache *cache, uint32_t port)
{
    size_t n_kept = 0;
    VECTOR_FOR_EACH (gate, &cache->gates) {
        if (port == PORT_ANY || rule_get_field(*gate, FIELD_IN_PORT) == port) {
            remove_candidate(cache, *gate);
            rule_free(*gate);
        } else {
            cache->gates.items[n_kept++] = *gate;
        }
    }
    cache->gates.n = n_kept;
}

static void
add_port_gates(struct cache *cache, const struct port *port)
{
    static const uint8_t bridges[ETH_ADDRESS_SIZE] = {0x01, 0x80, 0xc2};
    struct match match = {0};
    match_set(&match, FIELD_IN_PORT, port->number);
    if (port->config & (PORT_DOWN | PORT_NO_RECV)) {
        add_gate(cache, &match, RANK_GATE, false);
    }

    /* Spanning tree frames have a bit of their own. */
    if (!(port->config & PORT_DOWN) &&
        !(port->config & PORT_NO_RECV) != !(port->config & PORT_NO_RECV_STP)) {
        match_set_bytes(&match, FIELD_ETH_DST, bridges, NULL);
        add_gate(cache, &match, RANK_GATE_EXCEPTION, true);
    }
}

/* No table can be asked to tell fragments from other IP packets. */
void
cache_drop_fragments(struct cache *cache, struct transaction *transaction,
                     bool drop)
{
    static const uint16_t types[] = {ETH_TYPE_IPV4, ETH_TYPE_IPV6};
    if (drop != cache->drops_fragments) {
        cache->drops_fragments = drop;
        remove_gates(cache, 0);
        for (size_t i = 0; drop && i < ARRAY_SIZE(types); i++) {
            struct match match = {0};
            match_set(&match, FIELD_ETH_TYPE, types[i]);
            add_gate(cache, &match, RANK_GATE, true);
        }
    }
    rounds_join(cache, transaction);
}

/* Ports. */

static void
retranslate(struct cache *cache, struct candidate *candidate)
{
    hv_action_vector actions = {0};
    const hv_action_vector *old = &candidate->actions;
    if (translate(cache, candidate, &actions) != candidate->nature ||
        actions.n != old->n ||
        (old->n &&
         memcmp(actions.items, old->items, old->n * sizeof *old->items) != 0)) {
        leave(cache, candidate);
        enter(cache, candidate);
    }
    VECTOR_FREE(&actions);
}

/* A link that comes or goes changes no entry but by way of a group. */
void
cache_port_changed(struct cache *cache, const struct port *port,
                   enum port_change change)
{
    const struct port *old = datapath_find_port(&cache->datapath, port->number);
    bool matters = change == PORT_REMOVED || !old ||
                   (old->config ^ port->config) & FORWARDING_CONFIG;
    if (change == PORT_REMOVED) {
        datapath_remove_port(&cache->datapath, port->number);
    } else {
        datapath_update_port(&cache->datapath, port);
    }
    if (matters) {
        remove_gates(cache, port->number);
        LIST_FOR_EACH (candidate, struct candidate, in_all, &cache->all) {
            retranslate(cache, candidate);
        }
        if (change != PORT_REMOVED) {
            add_port_gates(cache, port);
        }
    }
}

/* The cache as a whole. */

static void
describe(struct cache *cache)
{
    struct capabilities *own = &cache->datapath.capabilities;
    cache->capabilities = own->tables[0];
    cache->capabilities.instructions &= INSTRUCTION_APPLY | INSTRUCTION_METER;
    cache->capabilities.apply.types &= STANDARD_ACTIONS & ~BIT(ACTION_GROUP);
    cache->capabilities.write = (struct action_capabilities){0};
    cache->capabilities.max_rules = 0;
    own->n_tables = 1;
    own->tables = &cache->capabilities;
    own->metadata_bits = 0;
    own->legacy_actions = 0;
    own->groups = (struct group_capabilities){0};
}

static void
add_table(struct cache *cache, struct hv_table *driver)
{
    struct hw_table *table = &cache->tables[cache->n_tables];
    *table = (struct hw_table){
        .driver = driver,
        .cache = cache,
        .index = cache->n_tables,
        .ordered = driver->kind >= HV_TABLE_ACL,
        .limit = driver->capacity,
    };
    list_init(&table->forwarders);
    list_init(&table->traps);
    list_init(&table->unread);

    size_t i = cache->n_tables++;
    for (; i && cache->preferred[i - 1]->driver->kind > driver->kind; i--) {
        cache->preferred[i] = cache->preferred[i - 1];
    }
    cache->preferred[i] = table;
}

void
cache_init(struct cache *cache, struct datapath *software,
           struct hv_table *const *tables, size_t n_tables)
{
    static const struct datapath_ops ops = {
        .add_rule = add_rule,
        .remove_rule = remove_rule,
        .refresh_rule = refresh_rule,
        .refresh = refresh,
    };
    *cache = (struct cache){.stride = 1, .countdown = 1};
    datapath_init(&cache->datapath, &ops, software->name, software);
    describe(cache);
    list_init(&cache->leaving);
    list_init(&cache->all);
    list_init(&cache->unsettled);
    list_init(&cache->ready);
    list_init(&cache->waiting);
    list_init(&cache->warm);

    /* A table that stays empty takes nothing from the others. */
    for (size_t i = 0; i < MIN(n_tables, OFFLOAD_MAX_TABLES); i++) {
        add_table(cache, tables[i]);
    }
    rounds_init(cache);
    VECTOR_FOR_EACH (port, &software->ports) {
        cache_port_changed(cache, port, PORT_ADDED);
    }
}

void
cache_uninit(struct cache *cache)
{
    remove_gates(cache, PORT_ANY);
    assert(list_is_empty(&cache->all) && !cache->entries.n);
    for (size_t i = 0; i < cache->n_tables; i++) {
        classifier_free(&cache->tables[i].entries);
        free(cache->tables[i].last_failure);
    }
    VECTOR_FREE(&cache->gates);
    classifier_free(&cache->candidates);
    hmap_free(&cache->entries);
    datapath_uninit(&cache->datapath);
}
