#include "translators/plain/plain.h"

#include <inttypes.h>
#include <stdio.h>

#include "core/base/idmap.h"
#include "core/base/log.h"
#include "core/flow/inspect.h"

/* A plain port is a block of numbers plus a channel from 1. Line n has block n,
 * and the client ports follow from block 101. All fit in 16 bits, since Open
 * vSwitch's tools take no more in any version. */
#define BLOCK_SIZE 100
#define CHANNEL_ZERO 191200
#define MAX_LINE 100
#define CLIENT_OFFSET (FIRST_CLIENT_PORT - MAX_LINE - 1)
#define MAX_BLOCK 651

struct plain {
    struct datapath datapath;
    struct datapath_client client;
    struct circuit_client circuit_client;
    struct table_capabilities table;
    struct hmap inlets;
};

/* A plain port that rules match. Those of different priorities all have the
 * same output, so the last rule always says where the light goes. */
struct inlet {
    struct id_node node;
    struct plain *plain;
    VECTOR(struct rule *) rules;
    struct circuit circuit;
};

static struct plain *
plain_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct plain, datapath);
}

/* Returns 0 for a port that cannot be shown. */
static uint32_t
block_of(uint32_t port)
{
    if (port < FIRST_CLIENT_PORT) {
        return port <= MAX_LINE ? port : 0;
    }
    return port - CLIENT_OFFSET <= MAX_BLOCK ? port - CLIENT_OFFSET : 0;
}

static uint32_t
frequency_of(uint32_t number)
{
    return CHANNEL_ZERO + number % BLOCK_SIZE * CHANNEL_SPACING;
}

static struct error *
find_port(uint32_t number, enum refusal refusal, uint32_t *port)
{
    uint32_t block = number / BLOCK_SIZE;
    *port = block <= MAX_LINE ? block : block + CLIENT_OFFSET;
    return block && block <= MAX_BLOCK && number % BLOCK_SIZE
               ? NULL
               : error_new(refusal, "light cannot use port %" PRIu32, number);
}

/* The course has no 'to' if the rule drops. */
static struct error *
course_of(const struct rule *rule, struct course *course)
{
    uint32_t in_port = rule_get_field(rule, FIELD_IN_PORT);
    struct actions actions = rule->instructions->apply;
    *course = (struct course){.frequency = frequency_of(in_port)};
    RETURN_IF_ERROR(find_port(in_port, E_MATCH_BAD_VALUE, &course->from));
    if (!actions.n) {
        return NULL;
    }
    if (actions.n > 1) {
        return error_new(E_ACTION_TOO_MANY, "light goes to one port only");
    }
    uint32_t out_port = actions.items->port;
    RETURN_IF_ERROR(find_port(out_port, E_ACTION_BAD_OUT_PORT, &course->to));
    if (frequency_of(out_port) != course->frequency) {
        return error_new(E_CIRCUIT_BAD_WAVELENGTH,
                         "light keeps its wavelength, but port %" PRIu32
                         " is at " THZ_FORMAT " THz and port %" PRIu32
                         " at " THZ_FORMAT,
                         in_port, THZ(course->frequency), out_port,
                         THZ(frequency_of(out_port)));
    }
    return NULL;
}

static struct error *
hold(struct inlet *inlet, struct transaction *transaction, struct course course)
{
    inlet->circuit.course = course;
    return course.to ? circuit_add(inlet->plain->datapath.lower, transaction,
                                   &inlet->circuit)
                     : NULL;
}

/* Sends the inlet's light where 'rule' says, or fails and changes nothing. */
static struct error *
steer(struct inlet *inlet, struct transaction *transaction,
      const struct rule *rule)
{
    struct course course;
    RETURN_IF_ERROR(course_of(rule, &course));
    struct course old =
        inlet->circuit.holder ? inlet->circuit.course : (struct course){0};
    if (course_equal(course, old)) {
        return NULL;
    }
    circuit_remove(transaction, &inlet->circuit);
    struct error *error = hold(inlet, transaction, course);
    if (error) {
        error_free(hold(inlet, transaction, old));
    }
    return error;
}

static void
lost(struct circuit *circuit)
{
    struct inlet *inlet = CONTAINER_OF(circuit, struct inlet, circuit);
    VECTOR(struct origin *) origins = {0};
    VECTOR_FOR_EACH (rule, &inlet->rules) {
        VECTOR_PUSH(&origins, origin_ref((*rule)->origin));
    }
    struct transaction *transaction =
        transaction_open_detached("removing a lost circuit");
    circuit_remove(transaction, circuit);
    transaction_commit_detached(transaction);

    VECTOR_FOR_EACH (origin, &origins) {
        origin_expire(*origin, EXPIRY_EVICTED);
        origin_unref(*origin);
    }
    VECTOR_FREE(&origins);
}

static struct inlet *
get_inlet(struct plain *plain, uint32_t number)
{
    struct inlet *inlet =
        IDMAP_FIND(&plain->inlets, number, struct inlet, node);
    if (!inlet) {
        inlet = xzalloc(sizeof *inlet);
        inlet->plain = plain;
        inlet->circuit = (struct circuit){.owner = plain->datapath.name,
                                          .equalizes_itself = true,
                                          .lost = lost};
        idmap_insert(&plain->inlets, &inlet->node, number);
    }
    return inlet;
}

static void
release_inlet(struct inlet *inlet, struct transaction *transaction)
{
    if (!inlet->rules.n) {
        circuit_remove(transaction, &inlet->circuit);
        hmap_remove(&inlet->plain->inlets, &inlet->node.node);
        VECTOR_FREE(&inlet->rules);
        free(inlet);
    }
}

/* A rule that waited behind another might be refused when its turn came. */
static struct error *
check_rivals(const struct inlet *inlet, const struct rule *rule)
{
    VECTOR_FOR_EACH (other, &inlet->rules) {
        if ((*other)->priority != rule->priority &&
            (*other)->instructions != rule->instructions) {
            return error_new(E_CIRCUIT_IN_USE,
                             "another rule has the light of port %" PRIu32,
                             inlet->node.id);
        }
    }
    return NULL;
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    if (rule->origin && rule->origin->idle_timeout) {
        return error_new(E_FLOW_BAD_TIMEOUT,
                         "nothing tells whether a circuit is idle");
    }
    if (!rule->mask->fields) {
        return circuit_take_miss_rule(datapath, transaction, rule);
    }
    struct inlet *inlet =
        get_inlet(plain_of(datapath), rule_get_field(rule, FIELD_IN_PORT));
    struct error *error = check_rivals(inlet, rule);
    if (!error) {
        error = steer(inlet, transaction, rule);
    }
    if (!error) {
        VECTOR_PUSH(&inlet->rules, rule);
        rule->state = inlet;
    }
    release_inlet(inlet, transaction);
    return error;
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    struct inlet *inlet = rule->state;
    if (!inlet) {
        return;
    }
    bool was_in_force = inlet->rules.items[inlet->rules.n - 1] == rule;
    size_t n_kept = 0;
    VECTOR_FOR_EACH (each, &inlet->rules) {
        if (*each != rule) {
            inlet->rules.items[n_kept++] = *each;
        }
    }
    inlet->rules.n = n_kept;

    struct error *error =
        was_in_force && n_kept
            ? steer(inlet, transaction, inlet->rules.items[n_kept - 1])
            : NULL;
    if (error) {
        LOG_LIMITED(LOG_WARNING, "%s: a rule could not be put back: %s",
                    datapath->name, error->reason);
        error_free(error);
        circuit_remove(transaction, &inlet->circuit);
    }
    release_inlet(inlet, transaction);
}

/* Light has no counters. */
static void
refresh_rule(struct datapath *datapath, struct transaction *transaction,
             struct rule *rule)
{
}

static void
show_channel(struct plain *plain, const struct circuit_port *whole,
             uint32_t number)
{
    uint32_t frequency = frequency_of(number);
    struct port port = {.number = number, .current = PORT_FIBER};
    store_be(port.address, sizeof port.address, (uint64_t)2 << 40 | number);
    snprintf(port.name, sizeof port.name, "%" PRIu32 "@" THZ_FORMAT,
             whole->port.number, THZ(frequency));
    port.state = (spectrum_has(whole->dark, frequency) ? PORT_LINK_DOWN : 0) |
                 (spectrum_has(whole->blocked, frequency) ? PORT_BLOCKED : 0);
    port.state = port.state ? port.state : PORT_LIVE;
    datapath_update_port(&plain->datapath, &port);
}

static void
port_changed(struct circuit_client *client, const struct circuit_port *old,
             const struct circuit_port *new)
{
    struct plain *plain = CONTAINER_OF(client, struct plain, circuit_client);
    uint32_t block = block_of((new ? new : old)->port.number);
    for (uint32_t channel = 1; block && channel < BLOCK_SIZE; channel++) {
        uint32_t number = block * BLOCK_SIZE + channel;
        if (new &&spectrum_has(new->supported, frequency_of(number))) {
            show_channel(plain, new, number);
        } else {
            datapath_remove_port(&plain->datapath, number);
        }
    }
}

static void
state_changed(struct datapath_client *client, bool up)
{
    datapath_set_up(&CONTAINER_OF(client, struct plain, client)->datapath, up);
}

static void
destroy(struct datapath *datapath, struct transaction *transaction)
{
    struct plain *plain = plain_of(datapath);
    assert(!plain->inlets.n);
    hmap_free(&plain->inlets);
    datapath->lower->client = NULL;
    datapath->lower->circuit_client = NULL;
    datapath_uninit(datapath);
    free(plain);
}

static void
describe(struct datapath *datapath, struct facts *facts)
{
    size_t n = 0;
    HMAP_FOR_EACH (inlet, struct inlet, node.node,
                   &plain_of(datapath)->inlets) {
        n += inlet->circuit.holder != NULL;
    }
    facts->number(facts, "circuits", n);
}

static void
descend(struct datapath *datapath, struct packet *packet)
{
    error_free(find_port(packet->in_port, E_MATCH_BAD_VALUE, &packet->in_port));
}

struct datapath *
plain_new(struct datapath *lower)
{
    static const struct inspect_ops inspect = {
        .kind = "plain", .describe = describe, .descend = descend};
    static const struct datapath_ops ops = {
        .add_rule = add_rule,
        .remove_rule = remove_rule,
        .refresh_rule = refresh_rule,
        .destroy = destroy,
        .inspect = &inspect,
    };
    struct plain *plain = xzalloc(sizeof *plain);
    datapath_init(&plain->datapath, &ops, lower->name, lower);
    plain->table = (struct table_capabilities){
        .match_fields = BIT(FIELD_IN_PORT),
        .instructions = INSTRUCTION_APPLY,
        .apply.types = BIT(ACTION_OUTPUT),
        .max_rules = MAX_BLOCK * BLOCK_SIZE,
    };
    plain->datapath.capabilities.tables = &plain->table;

    plain->client.state_changed = state_changed;
    plain->circuit_client.port_changed = port_changed;
    lower->client = &plain->client;
    lower->circuit_client = &plain->circuit_client;
    VECTOR_FOR_EACH (port, circuit_ports(lower)) {
        port_changed(&plain->circuit_client, NULL, port);
    }
    return &plain->datapath;
}
