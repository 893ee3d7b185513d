/* Many tails are reached through a tree of VLAN blocks, each a quarter of the
 * one above. To skip its sender, an entry takes the other three blocks at each
 * level on the way down to it, and lists the sender's neighbours itself. Each
 * block is one flat group that all entries share. */
#include "translators/access/private.h"

enum {
    BRANCHES = 4,
    MAX_LISTED = 16,         /* In all, or around the sender. */
    MAX_LISTED_IN_BLOCK = 2, /* Not worth a group. */
};

void
bucket_list_close(struct bucket_list *list, struct bucket bucket, size_t start)
{
    bucket.actions = (struct actions){NULL, list->actions.n - start};
    VECTOR_PUSH(&list->buckets, bucket);
}

void
bucket_list_free(struct bucket_list *list)
{
    VECTOR_FREE(&list->buckets);
    VECTOR_FREE(&list->actions);
}

/* From outputs to fanouts. */

static bool
is_flood(uint32_t port)
{
    return port == PORT_FLOOD || port == PORT_ALL;
}

void
outputs_survey(struct derivation *derivation, struct actions actions)
{
    ACTIONS_FOR_EACH (action, &actions) {
        if (action->type != ACTION_OUTPUT) {
            continue;
        }
        const struct tail *tail = find_tail(derivation->access, action->port);
        if (tail) {
            vlan_set_put(&derivation->named, tail->spec.vlan, true);
        } else if (is_flood(action->port) || action->port == PORT_IN_PORT) {
            vlan_set_fill(&derivation->named, ALL_VLANS);
        }
    }
}

/* Returns false if the fanout has one of the tails already. An output to a port
 * that is not ours goes nowhere. */
static bool
fanout_add(const struct access *access, struct fanout *fanout,
           const struct action *output)
{
    const struct tail *tail = find_tail(access, output->port);
    if (tail) {
        if (vlan_set_has(&fanout->tails, tail->spec.vlan)) {
            return false;
        }
        vlan_set_put(&fanout->tails, tail->spec.vlan, !tail->leaving);
    } else if (is_flood(output->port)) {
        if (vlan_set_any(&fanout->tails, ALL_VLANS)) {
            return false;
        }
        /* Future tails too, so that the blocks outlast their arrival. */
        vlan_set_fill(&fanout->tails, ALL_VLANS);
        VECTOR_FOR_EACH (uplink, &access->config->uplinks) {
            VECTOR_PUSH(&fanout->others, action_output(*uplink));
        }
    } else if (output->port == PORT_CONTROLLER ||
               output->port == PORT_IN_PORT ||
               is_uplink(access, output->port)) {
        VECTOR_PUSH(&fanout->others, *output);
    }
    return true;
}

void
fanouts_find(const struct access *access, struct actions actions,
             fanout_vector *fanouts)
{
    for (size_t i = 0; i < actions.n;) {
        if (actions.items[i].type != ACTION_OUTPUT) {
            i++;
            continue;
        }
        VECTOR_PUSH(fanouts, (struct fanout){.start = i});
        struct fanout *fanout = &fanouts->items[fanouts->n - 1];
        while (i < actions.n && actions.items[i].type == ACTION_OUTPUT &&
               fanout_add(access, fanout, &actions.items[i])) {
            i++;
        }
        fanout->end = i;
    }
}

void
fanouts_clear(fanout_vector *fanouts)
{
    VECTOR_FOR_EACH (fanout, fanouts) {
        VECTOR_FREE(&fanout->others);
    }
    fanouts->n = 0;
}

/* From a fanout to 'access->targets', of which the untagged come first. */

static void
aim_at_tail(struct derivation *derivation, uint16_t vlan)
{
    struct access *access = derivation->access;
    VECTOR_PUSH(
        &access->targets,
        target_of_tail(access, vlan, ingress_tags(derivation->ingress)));
}

/* Lists the tails in 'block' one by one, unless there are more than 'max'. */
static bool
aim_at_few(struct derivation *derivation, const struct vlan_set *tails,
           struct block block, size_t max)
{
    uint16_t vlans[MAX_LISTED + 1];
    size_t n = vlan_sets_list(tails, &derivation->access->reachable, block,
                              vlans, max + 1);
    for (size_t i = 0; n <= max && i < n; i++) {
        if (vlans[i] != derivation->ingress.vlan) {
            aim_at_tail(derivation, vlans[i]);
        }
    }
    return n <= max;
}

static struct error *
aim_at_whole_block(struct derivation *derivation, const struct vlan_set *tails,
                   struct block block)
{
    if (!aim_at_few(derivation, tails, block, MAX_LISTED_IN_BLOCK)) {
        uint32_t id = 0;
        RETURN_IF_ERROR(lower_groups_get_block(derivation, tails, block, &id));
        VECTOR_PUSH(&derivation->access->targets,
                    (struct target){action_group(id), .tagged = true});
    }
    return NULL;
}

/* The sender's part goes first, so that the last group is a large one: see
 * MAX_BLOCK_SIZE. */
static struct error *
aim_at_parts(struct derivation *derivation, const struct vlan_set *tails,
             struct block block)
{
    if (aim_at_few(derivation, tails, block, MAX_LISTED)) {
        return NULL;
    }

    const struct access *access = derivation->access;
    uint16_t sender = derivation->ingress.vlan;
    uint16_t size = block.size / BRANCHES;
    bool skips = sender && block_has(block, sender) &&
                 vlan_set_has(tails, sender) &&
                 vlan_set_has(&access->reachable, sender);
    if (skips) {
        RETURN_IF_ERROR(
            aim_at_parts(derivation, tails, block_around(sender, size)));
    }
    for (unsigned i = 0; i < BRANCHES; i++) {
        struct block part = {block.first + i * size, size};
        if (!skips || !block_has(part, sender)) {
            RETURN_IF_ERROR(access->has_groups
                                ? aim_at_whole_block(derivation, tails, part)
                                : aim_at_parts(derivation, tails, part));
        }
    }
    return NULL;
}

static struct error *
aim(struct derivation *derivation, const struct fanout *fanout)
{
    struct access *access = derivation->access;
    struct ingress ingress = derivation->ingress;
    size_t n_returns = 0;

    access->targets.n = 0;
    ACTIONS_FOR_EACH (output, &fanout->others) {
        if (output->port == PORT_IN_PORT && ingress.trunk) {
            n_returns += vlan_set_has(&access->reachable, ingress.vlan);
        } else {
            VECTOR_PUSH(&access->targets, (struct target){.action = *output});
        }
    }
    while (n_returns--) {
        aim_at_tail(derivation, ingress.vlan);
    }
    return aim_at_parts(derivation, &fanout->tails, ALL_VLANS);
}

/* From targets to actions and buckets. */

/* Returns whether it pushed the transport tag. */
static bool
put_targets(const struct target *targets, size_t n, action_vector *out)
{
    bool tagged = false;
    for (size_t i = 0; i < n; i++) {
        if (targets[i].tagged && !tagged) {
            VECTOR_PUSH(out, action_push_vlan(ETH_TYPE_VLAN));
            tagged = true;
        }
        if (targets[i].vlan) {
            VECTOR_PUSH(out, set_transport_vlan(targets[i].vlan));
        }
        VECTOR_PUSH(out, targets[i].action);
    }
    return tagged;
}

static void
put_buckets(const struct access *access, struct bucket_list *list)
{
    VECTOR_FOR_EACH (target, &access->targets) {
        size_t start = list->actions.n;
        put_targets(target, 1, &list->actions);
        bucket_list_close(list, plain_bucket(), start);
    }
}

static struct error *
put_group(struct derivation *derivation, action_vector *out)
{
    const struct access *access = derivation->access;
    struct bucket_list list = {0};
    put_buckets(access, &list);
    struct group model = {
        .id = GROUP_ANY,
        .type = list.buckets.n == 1 ? GROUP_INDIRECT : GROUP_ALL,
    };
    uint32_t id = 0;
    struct error *error = lower_groups_get(derivation, &model, &list, &id);
    bucket_list_free(&list);
    if (!error) {
        VECTOR_PUSH(out, action_group(id));
    }
    return error;
}

static bool
needs_tag(const struct access *access)
{
    return access->targets.n &&
           access->targets.items[access->targets.n - 1].tagged;
}

struct error *
fanout_to_list(struct derivation *derivation, const struct fanout *fanout,
               action_vector *out, bool *tagged)
{
    const struct access *access = derivation->access;
    RETURN_IF_ERROR(aim(derivation, fanout));
    *tagged = put_targets(access->targets.items, access->targets.n, out);
    return NULL;
}

struct error *
fanout_to_group(struct derivation *derivation, const struct fanout *fanout,
                action_vector *out)
{
    const struct access *access = derivation->access;
    RETURN_IF_ERROR(aim(derivation, fanout));
    if (needs_tag(access)) {
        return put_group(derivation, out);
    }
    put_targets(access->targets.items, access->targets.n, out);
    return NULL;
}

struct error *
fanout_to_buckets(struct derivation *derivation, const struct fanout *fanout,
                  struct bucket_list *list)
{
    RETURN_IF_ERROR(aim(derivation, fanout));
    put_buckets(derivation->access, list);
    return NULL;
}

struct error *
output_to_set(struct derivation *derivation, const struct action *output,
              enum set_freedom freedom, action_vector *out)
{
    const struct access *access = derivation->access;
    struct fanout fanout = {0};
    fanout_add(access, &fanout, output);
    struct error *error = aim(derivation, &fanout);
    VECTOR_FREE(&fanout.others);
    RETURN_IF_ERROR(error);

    if (access->targets.n > 1 ||
        freedom < (needs_tag(access) ? SET_TAKES_TAG : SET_TAKES_OUTPUT)) {
        return put_group(derivation, out);
    }
    put_targets(access->targets.items, access->targets.n, out);
    return NULL;
}
