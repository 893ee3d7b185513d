#include "translators/legacy/variants.h"

#define DEFAULT_QUEUE 0

uint32_t
legacy_actions_from(const struct action_capabilities *apply)
{
    uint32_t types = 0;
    if (apply->types & BIT(ACTION_SET_FIELD)) {
        types |= BIT(ACTION_LEGACY_SET_FIELD);
        if (apply->types & BIT(ACTION_PUSH_VLAN) &&
            apply->set_fields & BIT(FIELD_VLAN_VID)) {
            types |= BIT(ACTION_LEGACY_SET_VLAN);
        }
    }
    if (apply->types & BIT(ACTION_SET_QUEUE)) {
        types |= BIT(ACTION_LEGACY_ENQUEUE);
    }

    /* Where no packet has a tag, there is nothing for it to do. */
    return types | BIT(ACTION_LEGACY_STRIP_VLAN);
}

bool
depends_on_tag(struct actions actions, const struct match *match)
{
    return actions_types(actions) &
               (BIT(ACTION_LEGACY_SET_VLAN) | BIT(ACTION_LEGACY_STRIP_VLAN)) &&
           match_tagging(match) == TAGGING_UNKNOWN;
}

static bool
sets_transport_port(const struct action *action)
{
    return action->type == ACTION_LEGACY_SET_FIELD &&
           fields[action->field].prerequisite == NEEDS_TCP;
}

bool
depends_on_protocol(struct actions actions, const struct match *match)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_LEGACY_SET_FIELD &&
            (!match_has(match, FIELD_ETH_TYPE) ||
             (sets_transport_port(action) &&
              match_implies_field(match, FIELD_IP_PROTO) &&
              !match_has(match, FIELD_IP_PROTO)))) {
            return true;
        }
    }
    return false;
}

static void
set_if_present(struct action action, const struct match *match,
               action_vector *out)
{
    if (sets_transport_port(&action) &&
        match_implies_field(match, FIELD_UDP_SRC)) {
        action.field =
            action.field == FIELD_TCP_SRC ? FIELD_UDP_SRC : FIELD_UDP_DST;
    }
    if (match_implies_field(match, action.field)) {
        action.type = ACTION_SET_FIELD;
        VECTOR_PUSH(out, action);
    }
}

static void
use_queue(uint32_t *current, uint32_t queue, action_vector *out)
{
    *current = queue;
    VECTOR_PUSH(out, (struct action){.type = ACTION_SET_QUEUE, .queue = queue});
}

void
standardize(struct actions actions, const struct match *match,
            action_vector *out)
{
    /* 1.0 knows of one tag, so a stripped packet counts as having none. */
    bool tagged = match_tagging(match) != TAGGING_UNTAGGED;
    uint32_t queue = DEFAULT_QUEUE;

    ACTIONS_FOR_EACH (each, &actions) {
        struct action action = *each;
        switch (action.type) {
        case ACTION_LEGACY_SET_VLAN:
            if (!tagged) {
                VECTOR_PUSH(out, action_push_vlan(ETH_TYPE_VLAN));
            }
            tagged = true;
            action.type = ACTION_SET_FIELD;
            VECTOR_PUSH(out, action);
            break;
        case ACTION_LEGACY_STRIP_VLAN:
            if (tagged) {
                VECTOR_PUSH(out, (struct action){.type = ACTION_POP_VLAN});
            }
            tagged = false;
            break;
        case ACTION_LEGACY_SET_FIELD:
            set_if_present(action, match, out);
            break;
        case ACTION_LEGACY_ENQUEUE:
            use_queue(&queue, action.queue, out);
            VECTOR_PUSH(out, action_output(action.port));
            break;
        default:
            if (action.type == ACTION_OUTPUT && queue != DEFAULT_QUEUE) {
                use_queue(&queue, DEFAULT_QUEUE, out);
            }
            VECTOR_PUSH(out, action);
            break;
        }
    }
}

/* How closely the actions look: 0 not at all, 1 at IP, 2 at its protocol. */
static unsigned
depth_of(struct actions actions)
{
    unsigned depth = 0;
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type == ACTION_LEGACY_SET_FIELD) {
            depth = MAX(depth, sets_transport_port(action) ? 2U : 1U);
        }
    }
    return depth;
}

size_t
list_variants(struct actions actions, bool can_match_any_tag,
              struct variant variants[MAX_VARIANTS])
{
    static const struct {
        uint16_t eth_type;
        uint8_t protocol;
    } classes[MAX_VARIANTS / 2] = {
        {ETH_TYPE_IPV4, IP_PROTO_TCP},
        {ETH_TYPE_IPV4, IP_PROTO_UDP},
        {ETH_TYPE_IPV6, IP_PROTO_TCP},
        {ETH_TYPE_IPV6, IP_PROTO_UDP},
        {ETH_TYPE_IPV4, 0},
        {ETH_TYPE_IPV6, 0},
        {0, 0},
    };
    bool by_tag = depends_on_tag(actions, &(struct match){0});
    size_t n = 0;

    for (size_t i = 0; i < ARRAY_SIZE(classes); i++) {
        unsigned depth =
            (classes[i].eth_type != 0) + (classes[i].protocol != 0);
        if (depth > depth_of(actions)) {
            continue;
        }
        struct variant variant = {.priority = 1 + 2 * depth};
        if (classes[i].eth_type) {
            match_set(&variant.match, FIELD_ETH_TYPE, classes[i].eth_type);
        }
        if (classes[i].protocol) {
            match_set(&variant.match, FIELD_IP_PROTO, classes[i].protocol);
        }
        if (by_tag) {
            variants[n] = variant;
            variants[n].priority++;
            match_set(&variants[n++].match, FIELD_VLAN_VID, 0);
        }
        if (by_tag && can_match_any_tag) {
            match_set_masked(&variant.match, FIELD_VLAN_VID, VLAN_PRESENT,
                             VLAN_PRESENT);
        }
        variants[n++] = variant;
    }
    return n;
}
