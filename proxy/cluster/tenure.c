/* A key serves one tenure only, so that a write that is still on its way from
 * an earlier one is refused, even if this node owns the unit again. */
#include "proxy/cluster/private.h"

#include <inttypes.h>

#define SHUN_TIME (5 * MS_PER_SECOND)
#define LEAVING_TIME (2 * MS_PER_SECOND)
#define CUT_OFF_TIME (3 * MS_PER_SECOND)
#define MAX_RELEASES 64

static char *
owner_key(const char *unit)
{
    return xasprintf(KEY_OWNERS "%s", unit);
}

static const char *
unit_title(const struct unit *unit)
{
    return unit->roots.n ? unit->roots.items[0]->config->name : unit->name;
}

static json_t *
conditions_at(const struct unit *unit, int64_t generation)
{
    const struct cluster *cluster = unit->cluster;
    char *key = owner_key(unit->name);
    json_t *conditions = json_pack(
        "[oo]", etcd_if_created(cluster->etcd, key, generation),
        etcd_if_modified(cluster->etcd, KEY_STAMP, cluster->shared.revision));
    free(key);
    return conditions;
}

static json_t *
conditions(struct mirror_owner *owner)
{
    const struct unit *unit = CONTAINER_OF(owner, struct unit, mirror_owner);
    return conditions_at(unit, unit->generation);
}

/* Ending. */

static void
lay_down(struct unit *unit)
{
    VECTOR_FOR_EACH (root, &unit->roots) {
        proxy_lay_down(unit->cluster->proxy, (*root)->config);
    }
}

void
tenure_end(struct unit *unit, const char *why)
{
    if (why && unit->tenure == TENURE_SERVING) {
        log_write(LOG_WARNING, "cluster: no longer serving %s: %s",
                  unit_title(unit), why);
    }
    if (unit->tenure == TENURE_SERVING) {
        lay_down(unit);
    }
    etcd_cancel(&unit->call);
    VECTOR_FOR_EACH (mirror, &unit->mirrors) {
        mirror_close(*mirror);
    }
    VECTOR_FREE(&unit->mirrors);
    unit->tenure = TENURE_NONE;
    unit->generation = unit->cut_off_since = 0;
}

void
tenure_fail(struct unit *unit, const char *why)
{
    LOG_LIMITED(LOG_ERROR, "cluster: cannot serve %s: %s", unit_title(unit),
                why);
    tenure_end(unit, NULL);
    unit->shunned_until = time_now() + SHUN_TIME;
    roster_read_soon(unit->cluster);
}

void
tenure_give_up(struct unit *unit)
{
    if (unit->tenure != TENURE_SERVING) {
        tenure_end(unit, NULL);
        return;
    }
    log_write(LOG_INFO, "cluster: handing %s over", unit_title(unit));
    lay_down(unit);
    unit->tenure = TENURE_LEAVING;
    unit->given_up = time_now();
    roster_read_soon(unit->cluster);
}

static bool
has_left(const struct unit *unit)
{
    bool is_written = time_now() > unit->given_up;
    VECTOR_FOR_EACH (mirror, &unit->mirrors) {
        is_written &= mirror_is_up_to_date(*mirror);
    }
    return is_written || time_now() - unit->given_up >= LEAVING_TIME;
}

static void
released(struct etcd_call *call, const json_t *reply, const struct error *error)
{
    roster_read_soon(CONTAINER_OF(call, struct cluster, release));
}

static bool
is_left_over(const struct cluster *cluster, const struct owner *owner)
{
    const struct unit *unit = unit_find(cluster, owner->unit);
    return owner->lease == cluster->lease.id &&
           (!unit || unit->tenure == TENURE_NONE);
}

static void
release_left_overs(struct cluster *cluster)
{
    struct etcd *etcd = cluster->etcd;
    json_t *conditions = json_array();
    json_t *deletes = json_array();
    HMAP_FOR_EACH (owner, struct owner, node, &cluster->roster.owners) {
        if (is_left_over(cluster, owner) &&
            json_array_size(deletes) < MAX_RELEASES) {
            char *key = owner_key(owner->unit);
            json_array_append_new(
                conditions, etcd_if_created(etcd, key, owner->generation));
            json_array_append_new(deletes, etcd_delete(etcd, key, NULL));
            free(key);
        }
    }
    bool has_any = json_array_size(deletes);
    json_t *request = etcd_transaction(conditions, deletes);
    if (has_any) {
        etcd_ask_in_turn(etcd, &cluster->release, "kv/txn", request, released);
    } else {
        json_decref(request);
    }
}

static void
owner_key_written(struct etcd_call *call, const json_t *reply,
                  const struct error *error)
{
    roster_read_soon(CONTAINER_OF(call, struct unit, call)->cluster);
}

/* Lets a node that does reach the switches know that it may step in. */
static void
report_reach(struct unit *unit, const struct owner *owner)
{
    struct cluster *cluster = unit->cluster;
    if (unit_is_reached(unit)) {
        unit->cut_off_since = 0;
    } else if (!unit->cut_off_since) {
        unit->cut_off_since = time_now();
    }
    bool is_cut_off =
        unit->cut_off_since && time_now() - unit->cut_off_since >= CUT_OFF_TIME;
    if (is_cut_off == owner->is_cut_off || etcd_is_busy(&unit->call)) {
        return;
    }
    char *key = owner_key(unit->name);
    char *value = xasprintf("%s%s", cluster->node, is_cut_off ? CUT_OFF : "");
    json_t *put =
        etcd_put(cluster->etcd, key, value, strlen(value), owner->lease);
    free(key);
    free(value);
    etcd_ask_in_turn(cluster->etcd, &unit->call, "kv/txn",
                     etcd_transaction(conditions_at(unit, unit->generation),
                                      json_pack("[o]", put)),
                     owner_key_written);
}

void
tenure_relieve(struct unit *unit, const struct owner *owner)
{
    struct etcd *etcd = unit->cluster->etcd;
    char *key = owner_key(unit->name);
    char *value = xasprintf("%s" RELIEVED, owner->member);
    json_t *request = etcd_transaction(
        json_pack("[o]", etcd_if_modified(etcd, key, owner->modified)),
        json_pack("[o]",
                  etcd_put(etcd, key, value, strlen(value), owner->lease)));
    free(key);
    free(value);
    etcd_ask_in_turn(etcd, &unit->call, "kv/txn", request, owner_key_written);
}

void
tenures_review(struct cluster *cluster)
{
    const struct roster *roster = &cluster->roster;
    VECTOR_FOR_EACH (each, &cluster->in_order) {
        struct unit *unit = *each;
        const struct owner *owner = roster_owner(roster, unit->name);
        if (unit->generation && roster->revision >= unit->generation &&
            (!owner || owner->generation != unit->generation)) {
            tenure_end(unit, "its lease has ended");
        } else if (unit->tenure == TENURE_LEAVING && has_left(unit)) {
            tenure_end(unit, NULL);
        } else if (unit->tenure == TENURE_SERVING && owner &&
                   owner->generation == unit->generation) {
            if (owner->is_relieved) {
                tenure_give_up(unit);
            } else {
                report_reach(unit, owner);
            }
        }
    }
    if (cluster->lease.id && !etcd_is_busy(&cluster->release)) {
        release_left_overs(cluster);
    }
}

/* Beginning. */

struct error *
tenure_open_roots(struct unit *unit)
{
    uint64_t generation = (uint64_t)unit->generation +
                          cluster_settings(unit->cluster)->generation_offset;
    VECTOR_FOR_EACH (each, &unit->roots) {
        struct root *root = *each;
        if (root->standby && root->granted != generation) {
            standby_grant(root->standby, generation);
            root->granted = generation;
        }
        RETURN_IF_ERROR(proxy_take_up(unit->cluster->proxy, root->config));
    }
    return NULL;
}

static void
loaded(struct mirror_owner *owner, const struct error *failure)
{
    struct unit *unit = CONTAINER_OF(owner, struct unit, mirror_owner);
    if (failure) {
        tenure_fail(unit, failure->reason);
        return;
    }
    VECTOR_FOR_EACH (mirror, &unit->mirrors) {
        if (!mirror_is_loaded(*mirror)) {
            return;
        }
    }

    /* Slices may have gone while nobody served it. */
    VECTOR_FOR_EACH (backend, &unit->backends) {
        proxy_forget_departed(unit->cluster->proxy, (*backend)->name, NULL);
    }
    unit->tenure = TENURE_SERVING;
    struct error *error = tenure_open_roots(unit);
    if (error) {
        tenure_fail(unit, error->reason);
        error_free(error);
    } else {
        log_write(LOG_INFO, "cluster: serving %s, in generation %" PRId64,
                  unit_title(unit), unit->generation);
    }
}

static void
claimed(struct etcd_call *call, const json_t *reply, const struct error *error)
{
    struct unit *unit = CONTAINER_OF(call, struct unit, call);
    if (!etcd_succeeded(reply)) {
        unit->tenure = TENURE_NONE;
        return;
    }
    unit->tenure = TENURE_LOADING;
    unit->generation = etcd_revision(reply);
    VECTOR_FOR_EACH (backend, &unit->backends) {
        VECTOR_PUSH(&unit->mirrors,
                    mirror_open(unit->cluster->mirrors, (*backend)->name,
                                &unit->mirror_owner));
    }
}

void
tenure_claim(struct unit *unit)
{
    struct cluster *cluster = unit->cluster;
    char *key = owner_key(unit->name);
    json_t *put = etcd_put(cluster->etcd, key, cluster->node,
                           strlen(cluster->node), cluster->lease.id);
    free(key);
    unit->tenure = TENURE_CLAIMING;
    etcd_ask_in_turn(
        cluster->etcd, &unit->call, "kv/txn",
        etcd_transaction(conditions_at(unit, 0), json_pack("[o]", put)),
        claimed);
}

void
tenure_init(struct unit *unit)
{
    unit->mirror_owner = (struct mirror_owner){conditions, loaded};
}
