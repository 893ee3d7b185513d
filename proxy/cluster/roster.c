/* It polls, since a watch that has silently died would look like peace. A poll
 * asks only whether a key has been written or their number has changed. */
#include "proxy/cluster/private.h"

#include "core/base/hash.h"

#define POLL_INTERVAL 200
#define POLL_TIMEOUT (2 * MS_PER_SECOND)

static uint32_t
hash_unit(const char *unit)
{
    return hash_bytes(unit, strlen(unit), 0);
}

const struct owner *
roster_owner(const struct roster *roster, const char *unit)
{
    HMAP_FOR_EACH_WITH_HASH (owner, struct owner, node, hash_unit(unit),
                             &roster->owners) {
        if (!strcmp(owner->unit, unit)) {
            return owner;
        }
    }
    return NULL;
}

struct member *
roster_member(const struct roster *roster, const char *name)
{
    VECTOR_FOR_EACH (member, &roster->members) {
        if (!strcmp(member->name, name)) {
            return member;
        }
    }
    return NULL;
}

static void
forget(struct roster *roster)
{
    VECTOR_FOR_EACH (member, &roster->members) {
        free(member->name);
    }
    VECTOR_FREE(&roster->members);
    HMAP_FOR_EACH (owner, struct owner, node, &roster->owners) {
        free(owner->unit);
        free(owner->member);
        free(owner);
    }
    hmap_free(&roster->owners);
    roster->config_revision = roster->config_version = 0;
    roster->is_foreign = false;
}

static const char *
after(const char *key, const char *prefix)
{
    return strncmp(key, prefix, strlen(prefix)) ? NULL : key + strlen(prefix);
}

/* Keys come in order, so the nodes do before the owners. */
static void
add_item(struct roster *roster, const json_t *item, const char *key,
         const char *value)
{
    const char *node = after(key, KEY_NODES);
    const char *unit = after(key, KEY_OWNERS);
    if (node) {
        const char *revision = value + strcspn(value, " ");
        VECTOR_PUSH(&roster->members,
                    (struct member){
                        .name = xstrdup(node),
                        .draining = !after(value, "active"),
                        .config_revision = strtoll(revision, NULL, 10),
                    });
    } else if (unit) {
        size_t length = strcspn(value, "\t");
        struct owner *owner = xmalloc(sizeof *owner);
        *owner = (struct owner){
            .unit = xstrdup(unit),
            .member = xasprintf("%.*s", (int)length, value),
            .is_cut_off = !strcmp(value + length, CUT_OFF),
            .is_relieved = !strcmp(value + length, RELIEVED),
            .modified = etcd_number(item, "mod_revision"),
            .generation = etcd_number(item, "create_revision"),
            .lease = etcd_number(item, "lease"),
        };
        hmap_insert(&roster->owners, &owner->node, hash_unit(unit));
        struct member *member = roster_member(roster, owner->member);
        if (member) {
            member->load++;
        }
    } else if (!strcmp(key, KEY_STAMP)) {
        roster->config_revision = etcd_number(item, "mod_revision");
        roster->config_version = etcd_number(item, "version");
        roster->is_foreign = strcmp(value, CLUSTER_FORMAT) != 0;
    }
}

static struct digest
digest_members(const struct roster *roster)
{
    struct buffer all = {0};
    VECTOR_FOR_EACH (member, &roster->members) {
        buffer_printf(&all, "%s\n%d", member->name, member->draining);
    }
    return digest_take(&all);
}

static void poll_now(struct timer *);

static void
finish_poll(struct cluster *cluster)
{
    timer_start(&cluster->roster.timer, POLL_INTERVAL, poll_now);
    cluster_review(cluster);
}

static void
read_whole(struct etcd_call *call, const json_t *reply,
           const struct error *error)
{
    struct cluster *cluster = CONTAINER_OF(call, struct cluster, roster.call);
    struct roster *roster = &cluster->roster;
    if (reply) {
        struct digest before = digest_members(roster);
        forget(roster);
        const json_t *items = json_object_get(reply, "kvs");
        for (size_t i = 0; i < json_array_size(items); i++) {
            const json_t *item = json_array_get(items, i);
            char *key = etcd_key(cluster->etcd, item);
            struct buffer value = {0};
            etcd_value(item, &value);
            add_item(roster, item, key, buffer_string(&value));
            buffer_free(&value);
            free(key);
        }
        roster->revision = etcd_revision(reply);
        roster->n_keys = etcd_number(reply, "count");
        struct digest now = digest_members(roster);
        if (!digest_equal(&before, &now)) {
            roster->members_changed = time_now();
        }
    }
    finish_poll(cluster);
}

static json_t *
control_range(const struct cluster *cluster)
{
    return etcd_range(cluster->etcd, KEY_CONTROL, KEY_CONTROL_END);
}

static void
polled(struct etcd_call *call, const json_t *reply, const struct error *error)
{
    struct cluster *cluster = CONTAINER_OF(call, struct cluster, roster.call);
    struct roster *roster = &cluster->roster;
    if (reply && (!roster->revision || json_object_get(reply, "kvs") ||
                  etcd_number(reply, "count") != roster->n_keys ||
                  etcd_revision(reply) < roster->revision)) {
        etcd_ask(cluster->etcd, call, "kv/range", control_range(cluster),
                 POLL_TIMEOUT, read_whole);
        return;
    }
    if (reply) {
        roster->revision = etcd_revision(reply);
    }
    finish_poll(cluster);
}

static void
poll_now(struct timer *timer)
{
    struct cluster *cluster = CONTAINER_OF(timer, struct cluster, roster.timer);
    json_t *request = control_range(cluster);
    json_object_set_new(request, "keys_only", json_true());
    json_object_set_new(request, "min_mod_revision",
                        etcd_integer(cluster->roster.revision + 1));
    etcd_ask(cluster->etcd, &cluster->roster.call, "kv/range", request,
             POLL_TIMEOUT, polled);
}

void
roster_read_soon(struct cluster *cluster)
{
    if (!etcd_is_busy(&cluster->roster.call)) {
        timer_start(&cluster->roster.timer, 0, poll_now);
    }
}

void
roster_stop(struct cluster *cluster)
{
    etcd_cancel(&cluster->roster.call);
    timer_stop(&cluster->roster.timer);
    forget(&cluster->roster);
}
