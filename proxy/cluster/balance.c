/* Every node works out the same heir for a vacant unit, so they rarely race.
 * If they do, etcd decides. */
#include "proxy/cluster/private.h"

/* After this, anyone may have what its heir has not claimed. */
#define HEIR_TIME MS_PER_SECOND

/* Nodes that come one after the other should not move a unit twice. */
#define SETTLING_TIME (2 * MS_PER_SECOND)

/* A unit that comes back this soon, among the same nodes, is of no use to the
 * others for a while. */
#define RETURN_TIME (30 * MS_PER_SECOND)
#define KEEPING_TIME (600 * MS_PER_SECOND)

static bool
takes_part(const struct cluster *cluster)
{
    return cluster->lease.is_held && cluster->lease.is_announced &&
           cluster->shared.revision && !cluster->shared.trouble &&
           cluster->shared.revision == cluster->roster.config_revision;
}

/* Until it has the new configuration, a node may hold a device under the name
 * of another unit than the one that is now vacant. */
static bool
owners_have_followed(struct cluster *cluster, const struct member *me)
{
    VECTOR_FOR_EACH (member, &cluster->roster.members) {
        if (member != me && member->load &&
            member->config_revision != cluster->shared.revision) {
            if (time_now() - cluster->shared.since >= SETTLING_TIME) {
                log_limited(&cluster->complaints, LOG_WARNING,
                            "cluster: waiting for node %s to follow the "
                            "configuration, or for its lease to end",
                            member->name);
            }
            return false;
        }
    }
    return true;
}

/* Among those that are not draining. 'sign' is 1 for the least, -1 for the
 * most. */
static size_t
find_extreme(const struct roster *roster, const size_t *loads, int sign)
{
    size_t best = SIZE_MAX;
    for (size_t i = 0; i < roster->members.n; i++) {
        if (!roster->members.items[i].draining &&
            (best == SIZE_MAX ||
             (sign > 0 ? loads[i] < loads[best] : loads[i] > loads[best]))) {
            best = i;
        }
    }
    return best;
}

static bool
is_free_to_act(const struct unit *unit)
{
    return unit->tenure == TENURE_NONE && !etcd_is_busy(&unit->call) &&
           time_now() >= unit->shunned_until;
}

/* A node that does not reach the switches comes last. */
static void
consider_claim(struct unit *unit, bool is_heir)
{
    int64_t now = time_now();
    bool is_reached = unit_is_reached(unit);
    int64_t delay = !is_reached ? 2 * HEIR_TIME : is_heir ? 0 : HEIR_TIME;
    if (!is_free_to_act(unit) || now - unit->vacant_since < delay ||
        (unit->is_stranger && !is_reached)) {
        return;
    }
    if (unit->given_up > unit->cluster->roster.members_changed &&
        now - unit->given_up < RETURN_TIME) {
        unit->kept_until = now + KEEPING_TIME;
    }
    tenure_claim(unit);
}

/* Returns whether any unit is changing hands. */
static bool
claim_vacant(struct cluster *cluster, size_t *loads, size_t me)
{
    bool is_moving = false;
    VECTOR_FOR_EACH (each, &cluster->in_order) {
        struct unit *unit = *each;
        const struct owner *owner = roster_owner(&cluster->roster, unit->name);
        if (owner) {
            unit->vacant_since = 0;
            if (owner->is_cut_off && is_free_to_act(unit) &&
                unit_is_reached(unit)) {
                tenure_relieve(unit, owner);
            }
            is_moving |= owner->lease == cluster->lease.id &&
                         unit->tenure != TENURE_SERVING;
            continue;
        }
        if (!unit->vacant_since) {
            unit->vacant_since = time_now();
        }
        size_t heir = find_extreme(&cluster->roster, loads, 1);
        loads[heir]++;
        consider_claim(unit, heir == me);
        is_moving |= time_now() - unit->vacant_since < 3 * HEIR_TIME;
    }
    return is_moving;
}

static void
give_one_up(struct cluster *cluster)
{
    for (size_t i = cluster->in_order.n; i-- > 0;) {
        struct unit *unit = cluster->in_order.items[i];
        if (unit->tenure == TENURE_SERVING && time_now() >= unit->kept_until) {
            tenure_give_up(unit);
            return;
        }
    }
}

static void
share_the_load(struct cluster *cluster, size_t me)
{
    const struct roster *roster = &cluster->roster;
    size_t *loads = xcalloc(roster->members.n, sizeof *loads);
    for (size_t i = 0; i < roster->members.n; i++) {
        loads[i] = roster->members.items[i].load;
    }
    if (!claim_vacant(cluster, loads, me) &&
        time_now() - roster->members_changed >= SETTLING_TIME &&
        find_extreme(roster, loads, -1) == me &&
        loads[me] > loads[find_extreme(roster, loads, 1)] + 1) {
        give_one_up(cluster);
    }
    free(loads);
}

/* Only once the others know, or they would wait for this node to claim. */
static void
drain(struct cluster *cluster, const struct member *me)
{
    bool is_empty = !me->load;
    VECTOR_FOR_EACH (each, &cluster->in_order) {
        struct unit *unit = *each;
        if (unit->tenure != TENURE_LEAVING) {
            tenure_give_up(unit);
        }
        unit->vacant_since = 0;
        is_empty &= unit->tenure == TENURE_NONE;
    }
    if (is_empty && cluster->drained) {
        drained_function *done = cluster->drained;
        cluster->drained = NULL;
        done(cluster->drained_context, NULL);
    }
}

void
cluster_review(struct cluster *cluster)
{
    tenures_review(cluster);
    shared_follow(cluster);
    const struct roster *roster = &cluster->roster;
    const struct member *me = roster_member(roster, cluster->node);
    if (!me || me->draining != cluster->draining) {
        return;
    }
    if (cluster->draining) {
        drain(cluster, me);
    } else if (takes_part(cluster) && owners_have_followed(cluster, me)) {
        share_the_load(cluster, me - roster->members.items);
    }
}
