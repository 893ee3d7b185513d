#include <inttypes.h>
#include <stdio.h>

#include "core/base/log.h"
#include "translators/access/private.h"

bool
is_uplink(const struct access *access, uint32_t port)
{
    VECTOR_FOR_EACH (uplink, &access->config->uplinks) {
        if (*uplink == port) {
            return true;
        }
    }
    return false;
}

struct tail *
find_tail(const struct access *access, uint32_t port)
{
    return IDMAP_FIND(&access->tails, port, struct tail, node);
}

static bool
line_is_up(const struct tail *tail)
{
    return !tail || (!tail->leaving && !tail->spec.link_down &&
                     !(tail->config & PORT_DOWN));
}

bool
tail_is_live(const struct tail *tail)
{
    return line_is_up(tail) && line_is_up(tail->stem) && !tail->branches.n;
}

/* What happens to a tail concerns its branches too. */
void
tail_touch(const struct tail *tail, struct vlan_set *touched)
{
    vlan_set_put(touched, tail->spec.vlan, true);
    VECTOR_FOR_EACH (branch, &tail->branches) {
        tail_touch(*branch, touched);
    }
}

/* What the client sees. */

void
tail_publish(struct access *access, const struct tail *tail)
{
    const struct port *trunk =
        datapath_find_port(access->datapath.lower, access->config->trunk);
    const struct tail_spec *spec = &tail->spec;
    struct port port = {.number = spec->port, .config = tail->config};
    port.config |= spec->disabled ? PORT_DOWN : 0;

    if (!trunk || trunk->state & PORT_LINK_DOWN || trunk->config & PORT_DOWN ||
        spec->link_down || !line_is_up(tail->stem)) {
        port.state = PORT_LINK_DOWN;
    } else if (tail->branches.n) {
        port.state = PORT_BLOCKED;
    } else if (tail_is_live(tail)) {
        port.state = PORT_LIVE;
    }
    if (trunk) {
        port.current = trunk->current;
        port.current_kbps = trunk->current_kbps;
        port.max_kbps = trunk->max_kbps;
    }

    if (spec->name[0]) {
        memcpy(port.name, spec->name,
               strnlen(spec->name, sizeof port.name - 1));
    } else {
        snprintf(port.name, sizeof port.name, "tail%" PRIu32, spec->port);
    }
    memcpy(port.address, spec->address, ETH_ADDRESS_SIZE);
    if (!load_be(port.address, ETH_ADDRESS_SIZE)) {
        const char *network = access->datapath.name;
        port.address[0] = 0x02; /* Locally administered. */
        port.address[1] = stable_hash(network, strlen(network), 0) >> 24;
        store_be(&port.address[2], 4, spec->port);
    }
    datapath_update_port(&access->datapath, &port);
    VECTOR_FOR_EACH (branch, &tail->branches) {
        tail_publish(access, *branch);
    }
}

static void
publish_tails(struct access *access)
{
    for (size_t vlan = 0; vlan < N_VLANS; vlan++) {
        if (access->tail_by_vlan[vlan]) {
            tail_publish(access, access->tail_by_vlan[vlan]);
        }
    }
}

static void
publish_uplink(struct access *access, const struct port *lower)
{
    struct port port = *lower;
    port.config &= access->datapath.capabilities.port_config;
    datapath_update_port(&access->datapath, &port);
}

void
ports_follow_lower(struct datapath_client *client, const struct port *port,
                   enum port_change change)
{
    struct access *access = CONTAINER_OF(client, struct access, client);
    if (port->number == access->config->trunk) {
        publish_tails(access);
    } else if (is_uplink(access, port->number)) {
        if (change == PORT_REMOVED) {
            datapath_remove_port(&access->datapath, port->number);
        } else {
            publish_uplink(access, port);
        }
    }
}

/* Lower table 0. What it does not admit is dropped. */

static struct error *
admit_uplink(struct access *access, struct transaction *transaction,
             uint32_t port)
{
    struct rule_spec spec = {.priority = 1,
                             .instructions.goto_table = access->first_table};
    match_set(&spec.match, FIELD_IN_PORT, port);
    if (!access->datapath.capabilities.stacks_vlans) {
        match_set(&spec.match, FIELD_VLAN_VID, 0);
    }
    return chain_add(&access->uplink_admissions, access->datapath.lower,
                     transaction, &spec);
}

struct error *
tail_admit(struct access *access, struct transaction *transaction,
           struct tail *tail)
{
    static const struct action pop = {.type = ACTION_POP_VLAN};
    unsigned shift = access->datapath.capabilities.metadata_bits;
    struct rule_spec spec = {
        .priority = 1,
        .origin = tail->received,
        .hidden_bytes = VLAN_TAG_SIZE,
        .instructions.apply = {&pop, 1},
        .instructions.metadata = (uint64_t)(MARK_TRUNK | tail->spec.vlan)
                                 << shift,
        .instructions.metadata_mask = low_bits(MARK_BITS) << shift,
        .instructions.goto_table = 1,
    };
    match_set(&spec.match, FIELD_IN_PORT, access->config->trunk);
    match_set(&spec.match, FIELD_VLAN_VID, VLAN_PRESENT | tail->spec.vlan);
    if (tail->stem) {
        branch_admit(access, tail, &spec);
    }
    return chain_add(&tail->admission, access->datapath.lower, transaction,
                     &spec);
}

/* Tails come and go. */

void
tail_index(struct access *access, const struct tail *tail)
{
    uint8_t config = tail->config | (tail->stem ? tail->stem->config : 0);
    vlan_set_put(&access->present, tail->spec.vlan, !tail->leaving);
    vlan_set_put(&access->reachable, tail->spec.vlan,
                 !tail->leaving && !tail->branches.n &&
                     !(config & (PORT_DOWN | PORT_NO_FWD)));
    VECTOR_FOR_EACH (branch, &tail->branches) {
        tail_index(access, *branch);
    }
}

/* For a VLAN that is about to be present, or just was. Rules have no entry for
 * a block without tails, so those that name its nearest neighbours change. */
static void
touch_neighbours(const struct access *access, uint16_t vlan,
                 struct vlan_set *touched)
{
    struct block block = block_around(vlan, 1);
    while (block.size < N_VLANS && !vlan_set_any(&access->present, block)) {
        block = block_around(vlan, block.size * 2);
    }
    vlan_set_fill(touched, block);
}

static struct error *
check_new_tail(const struct access *access, const struct tail_spec *spec)
{
    if (!spec->port || spec->port > PORT_MAX) {
        return error_new(0, "%" PRIu32 " is not a port number", spec->port);
    }
    if (find_tail(access, spec->port) || is_uplink(access, spec->port)) {
        return error_new(0, "port %" PRIu32 " is taken", spec->port);
    }
    if (!spec->vlan || spec->vlan >= VLAN_ID_MASK) {
        return error_new(0, "VLAN %d is not from 1 to 4094", spec->vlan);
    }
    if (access->tail_by_vlan[spec->vlan]) {
        return error_new(0, "VLAN %d belongs to port %" PRIu32, spec->vlan,
                         access->tail_by_vlan[spec->vlan]->spec.port);
    }
    return NULL;
}

static void
free_tail(struct access *access, struct transaction *transaction,
          struct tail *tail)
{
    tail->leaving = true;
    tail_index(access, tail);
    tail->received->abandoned = true;
    chain_remove(&tail->admission, transaction);
    origin_unref(tail->received);
    if (tail->stem) {
        branch_detach(access, transaction, tail);
        tail_index(access, tail->stem);
    }
    hmap_remove(&access->tails, &tail->node.node);
    access->tail_by_vlan[tail->spec.vlan] = NULL;
    free(tail);
}

static struct error *
new_tail(struct access *access, struct transaction *transaction,
         const struct tail_spec *spec, struct tail *stem, uint16_t tag,
         struct vlan_set *touched)
{
    RETURN_IF_ERROR(check_new_tail(access, spec));
    touch_neighbours(access, spec->vlan, touched);

    struct tail *tail = xzalloc(sizeof *tail);
    tail->spec = *spec;
    tail->stem = stem;
    tail->tag = tag;
    tail->added_at = time_now();
    tail->received = origin_new();
    idmap_insert(&access->tails, &tail->node, spec->port);
    access->tail_by_vlan[spec->vlan] = tail;

    struct error *error =
        stem ? branch_attach(access, transaction, tail) : NULL;
    tail_index(access, stem ? stem : tail);
    if (!error) {
        error = tail_admit(access, transaction, tail);
    }
    if (error) {
        free_tail(access, transaction, tail);
    }
    return error;
}

/* For blocks that shrink, or go back to what they were. */
void
tails_restore_blocks(struct access *access, struct transaction *transaction,
                     const struct vlan_set *touched)
{
    struct error *error =
        lower_groups_update_blocks(access, transaction, touched);
    if (error) {
        LOG_LIMITED(LOG_ERROR, "%s: a flood group is out of date: %s",
                    access->datapath.name, error->reason);
        error_free(error);
    }
}

struct error *
tails_make(struct access *access, struct transaction *transaction,
           const struct tail_spec *specs, size_t n, struct tail *stem,
           const uint16_t *tags, struct vlan_set *touched)
{
    struct error *error = NULL;
    size_t n_made = 0;
    while (n_made < n && !error) {
        error = new_tail(access, transaction, &specs[n_made], stem,
                         stem ? tags[n_made] : 0, touched);
        n_made += !error;
    }
    if (!error) {
        error = lower_groups_update_blocks(access, transaction, touched);
    }
    if (error) {
        for (size_t i = 0; i < n_made; i++) {
            free_tail(access, transaction, find_tail(access, specs[i].port));
        }
        tails_restore_blocks(access, transaction, touched);
        lower_groups_sweep(access, transaction);
    }
    return error;
}

static void
follow_tails(struct access *access, struct transaction *transaction,
             const struct vlan_set *touched)
{
    rule_vector rules = {0};
    rules_find_touched(access, touched, &rules);
    VECTOR_FOR_EACH (rule, &rules) {
        rules_derive_or_evict(access, transaction, *rule, *rule);
    }
    VECTOR_FREE(&rules);
}

static void
commit(struct access *access, struct transaction *transaction)
{
    transaction_commit_detached(transaction);
    rules_report_evictions(&access->eviction_timer);
}

struct error *
tails_add(struct access *access, const struct tail_spec *specs, size_t n,
          struct tail *stem, const uint16_t *tags)
{
    struct transaction *transaction = transaction_open_detached("adding tails");
    struct vlan_set touched = {0};
    if (stem) {
        vlan_set_put(&touched, stem->spec.vlan, true);
    }

    struct error *error =
        tails_make(access, transaction, specs, n, stem, tags, &touched);
    if (error) {
        transaction_commit_detached(transaction);
        return error;
    }
    follow_tails(access, transaction, &touched);
    commit(access, transaction);
    for (size_t i = 0; i < n; i++) {
        tail_publish(access, stem ? stem : find_tail(access, specs[i].port));
    }
    return NULL;
}

struct error *
access_add_tails(struct datapath *datapath, const struct tail_spec *specs,
                 size_t n)
{
    return tails_add(access_of(datapath), specs, n, NULL, NULL);
}

struct error *
access_restore_tails(struct datapath *datapath, struct transaction *transaction,
                     const struct tail_spec *specs, size_t n)
{
    struct access *access = access_of(datapath);
    assert(!datapath->client);
    VECTOR(struct tail_spec) missing = {0};
    for (size_t i = 0; i < n; i++) {
        struct tail *fixed = find_tail(access, specs[i].port);
        if (fixed) {
            fixed->spec = specs[i];
        } else {
            VECTOR_PUSH(&missing, specs[i]);
        }
    }
    struct vlan_set touched = {0};
    struct error *error = tails_make(access, transaction, missing.items,
                                     missing.n, NULL, NULL, &touched);
    VECTOR_FREE(&missing);
    publish_tails(access);
    return error;
}

static bool
is_watched(const struct access *access, const struct tail *tail)
{
    bool watched = upper_groups_may_watch(access, tail->spec.port);
    VECTOR_FOR_EACH (branch, &tail->branches) {
        watched |= upper_groups_may_watch(access, (*branch)->spec.port);
    }
    return watched;
}

void
access_update_tail(struct datapath *datapath, const struct tail_spec *spec)
{
    struct access *access = access_of(datapath);
    struct tail *tail = find_tail(access, spec->port);
    assert(tail && tail->spec.vlan == spec->vlan);

    bool link_changed = tail->spec.link_down != spec->link_down;
    tail->spec = *spec;
    if (link_changed && is_watched(access, tail)) {
        struct transaction *transaction =
            transaction_open_detached("updating a tail");
        struct vlan_set touched = {0};
        tail_touch(tail, &touched);
        follow_tails(access, transaction, &touched);
        commit(access, transaction);
    }
    tail_publish(access, tail);
}

static void
remove_tail(struct access *access, struct tail *tail)
{
    uint32_t port = tail->spec.port;
    struct tail *stem = tail->stem;
    struct transaction *transaction =
        transaction_open_detached("removing a tail");
    struct vlan_set touched = {0};
    tail->leaving = true;
    tail_index(access, tail);
    touch_neighbours(access, tail->spec.vlan, &touched);
    tails_restore_blocks(access, transaction, &touched);
    follow_tails(access, transaction, &touched);
    free_tail(access, transaction, tail);
    lower_groups_sweep(access, transaction);

    bool unblocks = stem && !stem->branches.n && !stem->leaving;
    if (unblocks) {
        tail_touch(stem, &touched);
        tails_restore_blocks(access, transaction, &touched);
        follow_tails(access, transaction, &touched);
    }
    commit(access, transaction);
    datapath_remove_port(&access->datapath, port);
    if (unblocks) {
        tail_publish(access, stem);
    }
}

void
access_remove_tail(struct datapath *datapath, uint32_t port)
{
    struct access *access = access_of(datapath);
    struct tail *tail = find_tail(access, port);
    assert(tail);
    uint16_t vlan = tail->spec.vlan;
    bool is_branch = tail->stem;

    tail->leaving = true;
    for (size_t i = tail->branches.n; i--;) {
        remove_tail(access, tail->branches.items[i]);
    }
    remove_tail(access, tail);
    if (access->observer && !is_branch) {
        access->observer->tail_removed(access->observer, vlan);
    }
}

/* For tails without branches, which are already marked as leaving. */
static void
remove_together(struct access *access, const struct tail_spec *specs, size_t n)
{
    struct transaction *transaction =
        transaction_open_detached("removing tails");
    struct vlan_set touched = {0};
    for (size_t i = 0; i < n; i++) {
        touch_neighbours(access, specs[i].vlan, &touched);
    }
    tails_restore_blocks(access, transaction, &touched);
    follow_tails(access, transaction, &touched);
    for (size_t i = 0; i < n; i++) {
        free_tail(access, transaction, find_tail(access, specs[i].port));
    }
    lower_groups_sweep(access, transaction);
    commit(access, transaction);
}

void
access_remove_tails(struct datapath *datapath, const uint32_t *ports, size_t n)
{
    struct access *access = access_of(datapath);
    VECTOR(struct tail_spec) plain = {0};
    for (size_t i = 0; i < n; i++) {
        const struct tail *tail = find_tail(access, ports[i]);
        if (tail->stem || tail->branches.n) {
            access_remove_tail(datapath, ports[i]);
        } else {
            VECTOR_PUSH(&plain, tail->spec);
        }
    }
    VECTOR_FOR_EACH (spec, &plain) {
        struct tail *tail = find_tail(access, spec->port);
        tail->leaving = true;
        tail_index(access, tail);
    }
    if (plain.n) {
        remove_together(access, plain.items, plain.n);
    }
    VECTOR_FOR_EACH (spec, &plain) {
        datapath_remove_port(datapath, spec->port);
        if (access->observer) {
            access->observer->tail_removed(access->observer, spec->vlan);
        }
    }
    VECTOR_FREE(&plain);
}

struct error *
ports_start(struct access *access, struct transaction *transaction)
{
    const struct access_config *config = access->config;
    if (is_uplink(access, config->trunk)) {
        return error_new(0, "the trunk cannot be an uplink");
    }
    RETURN_IF_ERROR(branches_start(access, transaction));
    VECTOR_FOR_EACH (uplink, &config->uplinks) {
        RETURN_IF_ERROR(admit_uplink(access, transaction, *uplink));
        const struct port *port =
            datapath_find_port(access->datapath.lower, *uplink);
        if (port) {
            publish_uplink(access, port);
        }
    }

    struct vlan_set touched = {0};
    VECTOR_FOR_EACH (fixed, &config->tails) {
        struct tail_spec spec = {.port = fixed->port, .vlan = fixed->vlan};
        RETURN_IF_ERROR(
            tails_make(access, transaction, &spec, 1, NULL, NULL, &touched));
    }
    publish_tails(access);
    return NULL;
}

void
ports_stop(struct access *access, struct transaction *transaction)
{
    HMAP_FOR_EACH (tail, struct tail, node.node, &access->tails) {
        if (tail->stem) {
            free_tail(access, transaction, tail);
        }
    }
    HMAP_FOR_EACH (tail, struct tail, node.node, &access->tails) {
        free_tail(access, transaction, tail);
    }
    lower_groups_sweep(access, transaction);
    chain_remove(&access->branch_defaults, transaction);
    hmap_free(&access->tails);
    chain_remove(&access->uplink_admissions, transaction);
}
