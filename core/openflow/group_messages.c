#include "core/openflow/group_messages.h"

#include "core/openflow/action_codec.h"

#define BUCKET_HEADER_SIZE 16
#define COUNT_SIZE 16
#define ALL_GROUP_TYPES (BIT(N_GROUP_TYPES) - 1)
#define ALL_GROUP_FEATURES (2 * GROUP_CHAINING_CHECKS - 1)

/* What an entry has before its buckets. */
#define DESCRIPTION_SIZE 8

static size_t
counters_size(enum of_version version)
{
    return version == OF_13 ? 40 : 32;
}

static size_t
max_counted_buckets(enum of_version version)
{
    return (WIRE_MAX_ENTRY_SIZE - counters_size(version)) / COUNT_SIZE;
}

/* On failure too, 'bucket' has actions for group_free() to free. */
static struct error *
get_bucket(struct cursor in, enum of_version version, struct bucket *bucket)
{
    cursor_skip(&in, 2);
    bucket->weight = cursor_u16(&in);
    bucket->watch_port = cursor_u32(&in);
    bucket->watch_group = cursor_u32(&in);
    cursor_skip(&in, 4);

    action_vector actions = {0};
    struct error *error = wire_get_actions(in, version, false, &actions);
    bucket->actions = actions_of(&actions);
    return error;
}

static struct error *
get_buckets(struct cursor in, enum of_version version, struct group *group)
{
    VECTOR(struct bucket) buckets = {0};
    struct error *error = NULL;
    while (in.left && !error) {
        struct cursor item = wire_split_item(&in, 0, BUCKET_HEADER_SIZE);
        if (item.overrun || item.left % 8) {
            error = error_new(E_GROUP_BAD_BUCKET, "a bucket has a bad length");
        } else {
            VECTOR_PUSH(&buckets, (struct bucket){0});
            error = get_bucket(item, version, &buckets.items[buckets.n - 1]);
        }
    }
    group->buckets = buckets.items;
    group->n_buckets = buckets.n;
    return error;
}

/* Makes a group even on failure. */
static struct error *
get_group(struct cursor in, enum of_version version, struct group **result)
{
    struct group *group = *result = xzalloc(sizeof *group);
    group->type = cursor_u8(&in);
    cursor_skip(&in, 1);
    group->id = cursor_u32(&in);
    RETURN_IF_ERROR(get_buckets(in, version, group));
    if (group->type >= N_GROUP_TYPES) {
        return error_new(E_GROUP_BAD_TYPE, "unknown group type %u",
                         group->type);
    }
    return NULL;
}

static struct group *
new_bare_group(uint32_t id)
{
    return xmemdup(&(struct group){.id = id}, sizeof(struct group));
}

static struct error *
check_bucket(const struct bucket *bucket, enum group_type type)
{
    bool watches_port = bucket->watch_port != PORT_ANY;
    bool watches_group = bucket->watch_group != GROUP_ANY;
    bool watches = watches_port || watches_group;
    if (bucket->weight && type != GROUP_SELECT) {
        return error_new(E_GROUP_INVALID, "only a select group has weights");
    }
    if (watches && (type == GROUP_ALL || type == GROUP_INDIRECT)) {
        return error_new(E_GROUP_WATCH_UNSUPPORTED,
                         "only select and fast-failover groups can watch");
    }
    if (!watches && type == GROUP_FAST_FAILOVER) {
        return error_new(E_GROUP_INVALID,
                         "a fast-failover bucket watches nothing");
    }
    if (watches_port && !port_is_real(bucket->watch_port) &&
        bucket->watch_port != PORT_CONTROLLER) {
        return error_new(E_GROUP_BAD_WATCH, "cannot watch port %#x",
                         bucket->watch_port);
    }
    if (watches_group && bucket->watch_group > GROUP_MAX) {
        return error_new(E_GROUP_BAD_WATCH, "cannot watch group %#x",
                         bucket->watch_group);
    }
    return NULL;
}

static struct error *
check_request(const struct group *group, enum of_group_command command)
{
    if (group->type == GROUP_INDIRECT && group->n_buckets != 1) {
        return error_new(E_GROUP_INVALID,
                         "an indirect group needs one bucket, not %zu",
                         group->n_buckets);
    }
    for (size_t i = 0; i < group->n_buckets; i++) {
        RETURN_IF_ERROR(check_bucket(&group->buckets[i], group->type));
    }
    if (group->id > GROUP_MAX) {
        return error_new(command == OF_GROUP_ADD ? E_GROUP_INVALID
                                                 : E_GROUP_UNKNOWN,
                         "group id %#x is reserved", group->id);
    }
    return NULL;
}

struct error *
of_get_group_mod(const struct of_message *message,
                 enum of_group_command *command, struct group **group)
{
    enum of_version version = message->head.version;
    struct cursor in = message->body;
    *group = NULL;
    unsigned number = cursor_u16(&in);
    if (number > OF_GROUP_DELETE) {
        return error_new(E_GROUP_BAD_COMMAND, "unknown group-mod command %u",
                         number);
    }
    *command = number;
    if (*command == OF_GROUP_DELETE) {
        cursor_skip(&in, 2);
        uint32_t id = cursor_u32(&in);
        if (in.left && version == OF_13) {
            return error_new(E_GROUP_INVALID, "a delete has buckets");
        }
        *group = new_bare_group(id);
        return NULL;
    }

    struct error *error = get_group(in, version, group);
    if (!error) {
        error = check_request(*group, *command);
    }
    if (error) {
        group_free(*group);
        *group = NULL;
    }
    return error;
}

/* Leaves out the buckets that would make 'out' larger than 'limit'. */
static void
put_buckets(struct buffer *out, enum of_version version,
            const struct group *group, size_t limit)
{
    for (size_t i = 0; i < group->n_buckets; i++) {
        const struct bucket *bucket = &group->buckets[i];
        size_t start = out->size;
        buffer_put_u16(out, 0);
        buffer_put_u16(out, bucket->weight);
        buffer_put_u32(out, bucket->watch_port);
        buffer_put_u32(out, bucket->watch_group);
        buffer_put_zeros(out, 4);
        struct action_writer writer = {
            .out = out, .version = version, .limit = SIZE_MAX};
        wire_put_actions(&writer, bucket->actions);
        wire_set_length(out, start, start);
        if (out->size > limit) {
            out->size = start;
            return;
        }
    }
}

static void
put_type_and_id(struct buffer *out, const struct group *group)
{
    buffer_put_u8(out, group->type);
    buffer_put_zeros(out, 1);
    buffer_put_u32(out, group->id);
}

void
of_put_group_mod(struct buffer *out, struct of_head head,
                 enum of_group_command command, const struct group *group)
{
    size_t start = wire_start(out, head, OF_GROUP_MOD);
    buffer_put_u16(out, command);
    put_type_and_id(out, group);
    if (command != OF_GROUP_DELETE) {
        put_buckets(out, head.version, group, start + OF_MAX_SIZE);
    }
    wire_finish(out, start);
}

struct error *
of_check_group(enum of_version version, const struct group *group)
{
    if (version == OF_10) {
        return error_new(E_GROUP_BAD_TYPE, "OpenFlow 1.0 has no groups");
    }
    for (size_t i = 0; i < group->n_buckets; i++) {
        RETURN_IF_ERROR(wire_check_actions(version, group->buckets[i].actions));
    }
    struct buffer trial = {0};
    put_buckets(&trial, version, group, SIZE_MAX);
    bool fits = DESCRIPTION_SIZE + trial.size <= WIRE_MAX_ENTRY_SIZE &&
                group->n_buckets <= max_counted_buckets(version);
    buffer_free(&trial);
    return fits ? NULL
                : error_new(E_GROUP_OUT_OF_BUCKETS,
                            "the buckets do not fit into a message");
}

struct error *
of_next_group(struct of_message *message, struct group **group, bool *foreign)
{
    *group = NULL;
    *foreign = false;
    struct cursor in = wire_split_item(&message->body, 0, DESCRIPTION_SIZE);
    RETURN_IF_ERROR(wire_check_length(&in, "a group's description"));
    cursor_skip(&in, 2);

    struct error *error = get_group(in, message->head.version, group);
    if (error) {
        uint32_t id = (*group)->id;
        group_free(*group);
        *group = new_bare_group(id);
    }
    return wire_tolerate(error, foreign);
}

void
of_reply_add_group(struct of_reply *reply, const struct group *group)
{
    struct buffer *out = reply->out;
    size_t entry = out->size;
    buffer_put_u16(out, 0);
    put_type_and_id(out, group);
    put_buckets(out, reply->head.version, group, entry + WIRE_MAX_ENTRY_SIZE);
    wire_set_length(out, entry, entry);
    wire_end_entry(reply, entry);
}

struct error *
of_get_id_request(const struct of_message *message, uint32_t *id)
{
    struct cursor in = message->body;
    *id = cursor_u32(&in);
    return wire_check_length(&in, "the request");
}

void
of_put_id_request(struct buffer *out, struct of_head head, enum of_part part,
                  uint32_t id)
{
    size_t start = wire_start_request(out, head, part);
    buffer_put_u32(out, id);
    buffer_put_zeros(out, 4);
    wire_finish(out, start);
}

struct error *
of_next_group_counters(struct of_message *message,
                       struct of_group_counters *counters,
                       of_count_vector *scratch)
{
    enum of_version version = message->head.version;
    struct cursor in =
        wire_split_item(&message->body, 0, counters_size(version));
    cursor_skip(&in, 4);
    counters->id = cursor_u32(&in);
    counters->n_users = cursor_u32(&in);
    cursor_skip(&in, 4);
    counters->total = wire_get_count(&in);
    counters->age = version == OF_13 ? wire_get_age(&in) : -1;

    scratch->n = 0;
    while (in.left) {
        VECTOR_PUSH(scratch, wire_get_count(&in));
    }
    counters->buckets = scratch->items;
    counters->n_buckets = scratch->n;
    return wire_check_length(&in, "a group's statistics");
}

void
of_reply_add_group_counters(struct of_reply *reply,
                            const struct of_group_counters *counters)
{
    enum of_version version = reply->head.version;
    struct buffer *out = reply->out;
    size_t entry = out->size;
    buffer_put_zeros(out, 4);
    buffer_put_u32(out, counters->id);
    buffer_put_u32(out, counters->n_users);
    buffer_put_zeros(out, 4);
    wire_put_count(out, counters->total);
    if (version == OF_13) {
        wire_put_age(out, counters->age);
    }
    size_t n_buckets = MIN(counters->n_buckets, max_counted_buckets(version));
    for (size_t i = 0; i < n_buckets; i++) {
        wire_put_count(out, counters->buckets[i]);
    }
    wire_set_length(out, entry, entry);
    wire_end_entry(reply, entry);
}

/* The wire has a limit and actions for each type of group. We keep what holds
 * for all the types that there are. */
struct error *
of_get_group_features(const struct of_message *message,
                      struct group_capabilities *can)
{
    struct cursor in = message->body;
    *can = (struct group_capabilities){0};
    can->types = cursor_u32(&in) & ALL_GROUP_TYPES;
    can->features = cursor_u32(&in) & ALL_GROUP_FEATURES;
    struct cursor limits = cursor_split(&in, N_GROUP_TYPES * sizeof(uint32_t));

    uint32_t numbers = can->types ? UINT32_MAX : 0;
    can->max_groups = numbers;
    for (enum group_type type = 0; type < N_GROUP_TYPES; type++) {
        uint32_t limit = cursor_u32(&limits);
        uint32_t actions = cursor_u32(&in);
        if (can->types & BIT(type)) {
            can->max_groups = MIN(can->max_groups, limit);
            numbers &= actions;
        }
    }
    can->actions.types = wire_action_types(message->head.version, numbers);
    return wire_check_length(&in, "the group features");
}

static void
put_for_each_type(struct buffer *out, unsigned types, uint32_t value)
{
    for (enum group_type type = 0; type < N_GROUP_TYPES; type++) {
        buffer_put_u32(out, types & BIT(type) ? value : 0);
    }
}

void
of_reply_add_group_features(struct of_reply *reply,
                            const struct group_capabilities *can)
{
    buffer_put_u32(reply->out, can->types);
    buffer_put_u32(reply->out, can->features & ALL_GROUP_FEATURES);
    put_for_each_type(reply->out, can->types, can->max_groups);
    put_for_each_type(
        reply->out, can->types,
        wire_action_numbers(reply->head.version, can->actions.types));
}
