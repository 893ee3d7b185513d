#include "backends/adva/private.h"
#include "core/base/idmap.h"

/* Reachability takes time by their square. */
#define MAX_TERMINALS 1024
#define MAX_JUMPERED_PORTS 8192

static struct spectrum
passed_by(const struct entity *port)
{
    struct spectrum spectrum = {0};
    if (entity_is_tunable(port)) {
        SPECTRUM_FOR_EACH(frequency, WHOLE_SPECTRUM)
        {
            spectrum_add(&spectrum, channel_code_of(frequency) ? frequency : 0);
        }
    } else if (port->kind == ENTITY_SINGLE || port->kind == ENTITY_EXTERNAL) {
        spectrum_add(&spectrum, port->at.frequency);
    } else if (port->at.children.n ||
               (port->at.role == 'N' && entity_is_on_roadm(port))) {
        VECTOR_FOR_EACH (channel, &port->at.children) {
            spectrum_add(&spectrum, (*channel)->at.frequency);
        }
    } else {
        spectrum = WHOLE_SPECTRUM;
    }
    return spectrum;
}

static bool
leads_to_roadm(const struct entity *port)
{
    VECTOR_FOR_EACH (neighbour, &port->at.neighbours) {
        if (entity_is_on_roadm(*neighbour)) {
            return true;
        }
    }
    return false;
}

/* Whether a port has a path to its card's network port. An 8ROADM adds and
 * drops only at the client port that has the card's own number. */
static bool
is_open_inside(const struct entity *port)
{
    const struct entity *card = port->at.parent;
    bool is_8roadm =
        card->at.type == CARD_8ROADM_C40 || card->at.type == CARD_8ROADM_C80;
    return port->at.role != 'N' && port->at.neighbours.n &&
           (!is_8roadm || !card->at.number ||
            port->at.number == card->at.number || leads_to_roadm(port));
}

static void
link_inside(struct optical_graph *graph, const struct entity *network)
{
    VECTOR_FOR_EACH (each, &network->at.parent->at.children) {
        if (is_open_inside(*each)) {
            optical_link(graph, network->at.point, (*each)->at.point + 1);
            optical_link(graph, (*each)->at.point, network->at.point + 1);
        }
    }
}

static int
compare_aids(const void *a, const void *b)
{
    return strverscmp((*(struct entity *const *)a)->aid,
                      (*(struct entity *const *)b)->aid);
}

static void
build_graph(struct adva *adva, const jumper_vector *jumpers)
{
    struct layout *layout = &adva->layout;
    ENTITIES_FOR_EACH(entity, &adva->entities)
    {
        if (entity->at.neighbours.n) {
            VECTOR_PUSH(&layout->entities, entity);
        }
    }
    if (!layout->entities.n || layout->entities.n > MAX_JUMPERED_PORTS) {
        layout->entities.n = 0;
        return;
    }
    qsort(layout->entities.items, layout->entities.n, sizeof(struct entity *),
          compare_aids);

    VECTOR_FOR_EACH (entity, &layout->entities) {
        struct spectrum passes = passed_by(*entity);
        (*entity)->at.point = optical_add_point(&layout->graph, passes);
        optical_add_point(&layout->graph, passes);
    }
    VECTOR_FOR_EACH (jumper, jumpers) {
        optical_link(&layout->graph, jumper->start->at.point + 1,
                     jumper->end->at.point);
    }
    VECTOR_FOR_EACH (each, &layout->entities) {
        const struct entity *port = *each;
        if (port->kind == ENTITY_MUX && port->at.role == 'N' &&
            port->at.parent) {
            link_inside(&layout->graph, port);
        }
    }
}

/* A transponder's network port, or somebody else's laser. */
static bool
is_client(const struct entity *entity)
{
    return entity->kind == ENTITY_EXTERNAL ||
           (entity->kind == ENTITY_SINGLE && entity->at.role == 'N');
}

static void
renumber(struct adva *adva, struct entity *entity, uint32_t port)
{
    if (entity->port != port) {
        entity->port = port;
        adva_ledger_put_port(&adva->ledger, entity);
    }
}

/* Slices name client ports by number, so one keeps its number for good, unless
 * the file gives that to another. */
static void
number_clients(struct adva *adva)
{
    struct hmap taken = {0};
    VECTOR_FOR_EACH (port, &adva_settings(adva)->ports) {
        struct entity *chosen =
            port->aid ? entities_intern(&adva->entities, port->aid) : NULL;
        if (chosen) {
            ENTITIES_FOR_EACH(other, &adva->entities)
            {
                if (other->port == port->number && other != chosen) {
                    renumber(adva, other, 0);
                }
            }
            renumber(adva, chosen, port->number);
        }
    }
    ENTITIES_FOR_EACH(entity, &adva->entities)
    {
        if (entity->port && !idset_put(&taken, entity->port, true)) {
            renumber(adva, entity, 0);
        }
    }

    uint32_t next = FIRST_CLIENT_PORT;
    VECTOR_FOR_EACH (entity, &adva->layout.entities) {
        while (is_client(*entity) && !(*entity)->port) {
            if (idset_put(&taken, next, true)) {
                renumber(adva, *entity, next);
            }
            next++;
        }
    }
    idset_free(&taken);
}

static int
compare_numbers(const void *a, const void *b)
{
    uint32_t first = ((const struct terminal *)a)->number;
    uint32_t second = ((const struct terminal *)b)->number;
    return (first > second) - (first < second);
}

static void
list_terminals(struct layout *layout)
{
    VECTOR_FOR_EACH (each, &layout->entities) {
        struct entity *entity = *each;
        bool is_line = entity->kind == ENTITY_LINE &&
                       entity->at.number < FIRST_CLIENT_PORT;
        uint32_t number = is_line ? entity->at.number : entity->port;
        if (number && (is_line || is_client(entity)) &&
            layout->terminals.n < MAX_TERMINALS &&
            !adva_layout_terminal(layout, number)) {
            VECTOR_PUSH(&layout->terminals,
                        (struct terminal){.number = number, .entity = entity});
        }
    }
    if (layout->terminals.n) {
        qsort(layout->terminals.items, layout->terminals.n,
              sizeof(struct terminal), compare_numbers);
    }
}

static void
find_approach(const struct layout *layout, struct terminal *terminal)
{
    const struct entity *entity = terminal->entity;
    point_vector route = {0};
    if (entity->kind == ENTITY_LINE && terminal->reach.n) {
        const struct terminal *far =
            adva_layout_terminal(layout, terminal->reach.items->port);
        optical_find_route(&layout->graph, entity->at.point + 1,
                           far->entity->at.point, 0, NULL, &route);
    }
    VECTOR_PUSH(&terminal->approach, terminal->entity);
    for (size_t i = 1; i < route.n; i++) {
        struct entity *hop = layout->entities.items[route.items[i] / 2];
        if (hop->kind != ENTITY_MUX) {
            break;
        }
        VECTOR_PUSH(&terminal->approach, hop);
        if (entity_is_on_roadm(hop)) {
            break;
        }
    }
    VECTOR_FREE(&route);
}

static void
find_reach(struct layout *layout, struct terminal *from)
{
    struct spectrum *lit =
        optical_flood(&layout->graph, from->entity->at.point + 1);
    VECTOR_FOR_EACH (to, &layout->terminals) {
        struct spectrum spectrum = lit[to->entity->at.point];
        if (to != from && !spectrum_is_empty(spectrum)) {
            VECTOR_PUSH(&from->reach, (struct reach){to->number, spectrum});
            from->supported = spectrum_or(from->supported, spectrum);
            to->supported = spectrum_or(to->supported, spectrum);
        }
    }
    free(lit);
}

void
adva_layout_build(struct adva *adva, const jumper_vector *jumpers)
{
    struct layout *layout = &adva->layout;
    adva_layout_free(layout);
    build_graph(adva, jumpers);
    number_clients(adva);
    list_terminals(layout);
    VECTOR_FOR_EACH (terminal, &layout->terminals) {
        find_reach(layout, terminal);
        find_approach(layout, terminal);
    }
}

void
adva_layout_free(struct layout *layout)
{
    VECTOR_FOR_EACH (terminal, &layout->terminals) {
        VECTOR_FREE(&terminal->reach);
        VECTOR_FREE(&terminal->approach);
    }
    VECTOR_FREE(&layout->terminals);
    VECTOR_FREE(&layout->entities);
    optical_graph_free(&layout->graph);
}

const struct terminal *
adva_layout_terminal(const struct layout *layout, uint32_t port)
{
    VECTOR_FOR_EACH (terminal, &layout->terminals) {
        if (terminal->number == port) {
            return terminal;
        }
    }
    return NULL;
}
