#include "slicing/fib_check.h"

#include <inttypes.h>

#include "config/fib.h"
#include "core/flow/labels.h"
#include "slicing/space.h"

/* The labels that are known, from the innermost. */
typedef VECTOR(uint32_t) label_vector;

static void
follow_action(const struct action *action, label_vector *labels,
              uint16_t *payload, struct match *sent)
{
    bool pops = action->type == ACTION_POP_LABEL && !(action->flags & POP_KEEP);
    if (pops || action->type == ACTION_SET_LABEL) {
        labels->n -= labels->n > 0;
    }
    if (pops) {
        *payload = action->eth_type;
    } else if (action->type == ACTION_PUSH_LABEL ||
               action->type == ACTION_SET_LABEL) {
        VECTOR_PUSH(labels, action->label);
    } else if (action->type == ACTION_SET_FIELD) {
        match_set_bytes(sent, action->field, action->value, NULL);
    }
}

/* What is certain of the packets that a next hop sends. */
static struct match
predict(const struct match *taken, struct actions actions)
{
    const struct flow *value = &taken->value;
    bool is_labelled = match_has(taken, FIELD_MPLS_LABEL);
    label_vector labels = {0};
    if (match_is_exact(taken, FIELD_MPLS_STACK)) {
        VECTOR_PUSH(&labels,
                    flow_get(value, FIELD_MPLS_STACK) & MPLS_LABEL_MASK);
    }
    if (is_labelled) {
        VECTOR_PUSH(&labels, flow_get(value, FIELD_MPLS_LABEL));
    }

    struct match sent = {0};
    uint16_t payload = 0;
    ACTIONS_FOR_EACH (action, &actions) {
        follow_action(action, &labels, &payload, &sent);
    }
    if (labels.n) {
        match_set_top_label(&sent, labels.items[labels.n - 1]);
    } else if (!is_labelled || flow_get(value, FIELD_MPLS_BOS)) {
        match_set(&sent, FIELD_ETH_TYPE, payload);
    }
    VECTOR_FREE(&labels);
    return sent;
}

static struct error *
check_entry(const struct space *space, uint64_t headers,
            const struct fib_entry *entry)
{
    uint32_t in_port = flow_get(&entry->match.value, FIELD_IN_PORT);
    if (space_judge(space, in_port, &entry->match, headers) ==
        VERDICT_OUTSIDE) {
        return error_new(0, "none of its packets is in the slice's flowspace");
    }
    for (size_t i = 0; i < entry->hops->n_buckets; i++) {
        struct actions actions = entry->hops->buckets[i].actions;
        uint32_t port = actions.items[actions.n - 1].port;
        if (port != PORT_IN_PORT && !port_is_real(port)) {
            continue;
        }
        port = port == PORT_IN_PORT ? in_port : port;
        if (port && !space_class(space, port)) {
            return error_new(0, "port %" PRIu32 " is not the slice's", port);
        }
        struct match sent = predict(&entry->match, actions);
        if (space_judge(space, port, &sent, headers) == VERDICT_OUTSIDE) {
            return error_new(
                0, "what next hop %zu sends is not in the slice's flowspace",
                i + 1);
        }
    }
    return NULL;
}

static struct error *
check_share(const struct share *share)
{
    const struct fib *fib = share->config->fib;
    struct space *space;
    RETURN_IF_ERROR(spaces_new(share, 1, &space));

    /* The FIB does not see a managed tag, which the space has. */
    uint64_t headers = space->fields;
    if (share->config->tag.vlan) {
        headers &= ~(BIT(FIELD_VLAN_VID) | BIT(FIELD_VLAN_PCP));
    }
    struct error *error = NULL;
    for (size_t i = 0; i < fib->entries.n && !error; i++) {
        const struct fib_entry *entry = &fib->entries.items[i];
        error =
            error_prefix(check_entry(space, headers, entry), "%s.fib: %s:%ld",
                         share->place, fib->path, entry->line);
    }
    spaces_free(space, 1);
    return error;
}

struct error *
shares_check_fibs(const struct share *shares, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        if (shares[i].config && shares[i].config->fib) {
            RETURN_IF_ERROR(check_share(&shares[i]));
        }
    }
    return NULL;
}
