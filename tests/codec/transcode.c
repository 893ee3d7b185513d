#include "tests/codec/transcode.h"

#include "core/openflow/packet_messages.h"
#include "core/openflow/port_messages.h"
#include "core/openflow/session_messages.h"
#include "core/openflow/switch_messages.h"
#include "tests/codec/describe.h"

struct job {
    struct of_message in;
    struct buffer *out;
    struct of_head head; /* Of what is written. */
    struct of_reply reply;
    action_vector actions;
    of_count_vector counts;
    port_vector ports;
    queue_vector queues;
    json_t *json; /* Of the message, or of the last entry. */
};

typedef struct error *copier(struct job *);

static struct error *
copy_empty(struct job *job)
{
    if (job->in.type == OF_MULTIPART_REQUEST) {
        of_put_empty_request(job->out, job->head, job->in.part);
    } else {
        of_put_empty(job->out, job->head, job->in.type);
    }
    job->json = json_object();
    return NULL;
}

static struct error *
copy_hello(struct job *job)
{
    enum of_version version;
    RETURN_IF_ERROR(
        of_negotiate(job->in.data, job->in.size, OF_ALL_VERSIONS, &version));
    of_put_hello(job->out, BIT(job->head.version));
    job->json = json_object();
    return NULL;
}

static struct error *
copy_error(struct job *job)
{
    struct error *error = of_get_error(&job->in);
    struct cursor data = job->in.body;
    cursor_skip(&data, 4);
    of_put_error(job->out, job->head, error->code, data.data, data.left);
    job->json = OBJECT(NUMBER("type", REFUSAL_TYPE(error->code)),
                       NUMBER("code", REFUSAL_CODE(error->code)),
                       VALUE("data", describe_bytes(data.data, data.left)));
    error_free(error);
    return NULL;
}

/* The codec writes only empty requests, so either becomes a reply. */
static struct error *
copy_echo(struct job *job)
{
    job->in.head = job->head;
    of_put_echo_reply(job->out, &job->in);
    job->json = OBJECT(
        VALUE("data", describe_bytes(job->in.body.data, job->in.body.left)));
    return NULL;
}

static struct error *
copy_features(struct job *job)
{
    struct of_features f;
    RETURN_IF_ERROR(of_get_features(&job->in, &f, &job->ports));
    of_put_features(job->out, job->head, &f, &job->ports);
    json_t *ports = json_array();
    VECTOR_FOR_EACH (port, &job->ports) {
        json_array_append_new(ports, describe_port(port));
    }
    job->json = OBJECT(
        NUMBER("datapath_id", f.dpid), NUMBER("n_buffers", f.n_buffers),
        NUMBER("n_tables", f.n_tables), NUMBER("auxiliary_id", f.auxiliary_id),
        NUMBER("capabilities", f.capabilities),
        VALUE("actions", describe_action_types(f.action_types)),
        VALUE("ports", ports));
    return NULL;
}

static struct error *
copy_config(struct job *job)
{
    struct of_config config;
    RETURN_IF_ERROR(of_get_config(&job->in, &config));
    of_put_config(job->out, job->head, job->in.type, &config);
    job->json = OBJECT(NUMBER("flags", config.flags),
                       NUMBER("miss_send_len", config.miss_send_len));
    return NULL;
}

static struct error *
copy_packet_in(struct job *job)
{
    struct of_packet_in in;
    RETURN_IF_ERROR(of_get_packet_in(&job->in, &in));
    of_put_packet_in(job->out, job->head, &in);
    const struct packet_in *p = &in.packet;
    job->json = OBJECT(
        NUMBER("buffer_id", in.buffer_id), NUMBER("cookie", in.cookie),
        NUMBER("total_len", p->total_size), NUMBER("reason", p->reason),
        NUMBER("table_id", p->table), NUMBER("in_port", p->in_port),
        NUMBER("metadata", p->metadata), NUMBER("tunnel_id", p->tunnel_id),
        VALUE("data", describe_bytes(p->frame, p->size)));
    return NULL;
}

static struct error *
copy_packet_out(struct job *job)
{
    struct of_packet_out out;
    RETURN_IF_ERROR(of_get_packet_out(&job->in, &out, &job->actions));
    if (!of_put_packet_out(job->out, job->head, &out)) {
        return error_new(E_REQUEST_BAD_LEN, "the packet-out does not fit");
    }
    const struct packet_out *p = &out.packet;
    job->json = OBJECT(NUMBER("buffer_id", out.buffer_id),
                       NUMBER("in_port", p->in_port),
                       VALUE("actions", describe_actions(p->actions)),
                       VALUE("data", describe_bytes(p->frame, p->size)));
    return NULL;
}

static struct error *
copy_flow_mod(struct job *job)
{
    struct of_flow_mod mod;
    RETURN_IF_ERROR(of_get_flow_mod(&job->in, &mod, &job->actions));
    of_put_flow_mod(job->out, job->head, &mod);
    job->json = OBJECT(NUMBER("command", mod.command),
                       NUMBER("buffer_id", mod.buffer_id));
    describe_merge(job->json, describe_flow(&mod.flow));
    describe_merge(job->json, describe_filter(&mod.filter));
    return NULL;
}

static struct error *
copy_flow_removed(struct job *job)
{
    struct of_flow_removed removed;
    RETURN_IF_ERROR(of_get_flow_removed(&job->in, &removed));
    of_put_flow_removed(job->out, job->head, &removed);
    job->json = OBJECT(NUMBER("reason", removed.reason));
    describe_merge(job->json, describe_flow(&removed.flow));
    describe_merge(job->json, describe_flow_counters(&removed.counters));
    return NULL;
}

static struct error *
copy_port_status(struct job *job)
{
    struct port port;
    enum port_change change;
    RETURN_IF_ERROR(of_get_port_status(&job->in, &port, &change));
    of_put_port_status(job->out, job->head, &port, change);
    job->json =
        OBJECT(NUMBER("reason", change), VALUE("desc", describe_port(&port)));
    return NULL;
}

static struct error *
copy_group_mod(struct job *job)
{
    enum of_group_command command;
    struct group *group;
    RETURN_IF_ERROR(of_get_group_mod(&job->in, &command, &group));
    of_put_group_mod(job->out, job->head, command, group);
    job->json = describe_merge(OBJECT(NUMBER("command", command)),
                               describe_group(group));
    group_free(group);
    return NULL;
}

static struct error *
copy_port_mod(struct job *job)
{
    struct of_port_mod m;
    RETURN_IF_ERROR(of_get_port_mod(&job->in, &m));
    of_put_port_mod(job->out, job->head, &m);
    job->json =
        OBJECT(NUMBER("port_no", m.mod.number), NUMBER("config", m.mod.config),
               NUMBER("mask", m.mod.mask), NUMBER("advertise", m.mod.advertise),
               VALUE("hw_addr", describe_bytes(m.address, sizeof m.address)));
    return NULL;
}

static struct error *
copy_table_mod(struct job *job)
{
    struct of_table_mod mod;
    RETURN_IF_ERROR(of_get_table_mod(&job->in, &mod));
    of_put_table_mod(job->out, job->head, &mod);
    job->json =
        OBJECT(NUMBER("table_id", mod.table), NUMBER("config", mod.miss));
    return NULL;
}

static struct error *
copy_queue_config_request(struct job *job)
{
    uint32_t port;
    RETURN_IF_ERROR(of_get_queue_config_request(&job->in, &port));
    of_put_queue_config_request(job->out, job->head, port);
    job->json = OBJECT(NUMBER("port", port));
    return NULL;
}

static struct error *
copy_queue_config(struct job *job)
{
    RETURN_IF_ERROR(of_get_queue_config(&job->in, &job->queues));
    uint32_t port = job->queues.n ? job->queues.items[0].port : PORT_ANY;
    of_put_queue_config(job->out, job->head, port, &job->queues);
    json_t *queues = json_array();
    VECTOR_FOR_EACH (queue, &job->queues) {
        json_array_append_new(queues, describe_queue(queue));
    }
    job->json = OBJECT(VALUE("queues", queues));
    return NULL;
}

static struct error *
copy_role(struct job *job)
{
    struct of_role role;
    RETURN_IF_ERROR(of_get_role(&job->in, &role));
    of_put_role(job->out, job->head, job->in.type, &role);
    job->json = OBJECT(NUMBER("role", role.role), NUMBER("nicira", role.nicira),
                       NUMBER("generation_id", role.generation));
    return NULL;
}

static struct error *
copy_async(struct job *job)
{
    struct of_async a;
    RETURN_IF_ERROR(of_get_async(&job->in, &a));
    of_put_async(job->out, job->head, job->in.type, &a);
    job->json =
        OBJECT(VALUE("packet_in_mask", describe_pair(a.packet_in)),
               VALUE("port_status_mask", describe_pair(a.port_status)),
               VALUE("flow_removed_mask", describe_pair(a.flow_removed)));
    return NULL;
}

static struct error *
copy_meter_mod(struct job *job)
{
    enum of_meter_command command;
    struct meter meter;
    RETURN_IF_ERROR(of_get_meter_mod(&job->in, &command, &meter));
    of_put_meter_mod(job->out, job->head, command, &meter);
    job->json = describe_merge(OBJECT(NUMBER("command", command)),
                               describe_meter(&meter));
    return NULL;
}

static struct error *
copy_flow_request(struct job *job)
{
    struct of_flow_request r;
    RETURN_IF_ERROR(of_get_flow_request(&job->in, &r));
    of_put_flow_request(job->out, job->head, job->in.part, &r);
    job->json = OBJECT(NUMBER("table_id", r.table), NUMBER("cookie", r.cookie),
                       VALUE("match", describe_match(&r.match)));
    describe_merge(job->json, describe_filter(&r.filter));
    return NULL;
}

static struct error *
copy_port_request(struct job *job)
{
    uint32_t port;
    RETURN_IF_ERROR(of_get_port_counters_request(&job->in, &port));
    of_put_port_counters_request(job->out, job->head, port);
    job->json = OBJECT(NUMBER("port_no", port));
    return NULL;
}

static struct error *
copy_queue_request(struct job *job)
{
    uint32_t port;
    uint32_t queue;
    RETURN_IF_ERROR(of_get_queue_request(&job->in, &port, &queue));
    of_put_queue_request(job->out, job->head, port, queue);
    job->json = OBJECT(NUMBER("port_no", port), NUMBER("queue_id", queue));
    return NULL;
}

static struct error *
copy_id_request(struct job *job)
{
    uint32_t id;
    RETURN_IF_ERROR(of_get_id_request(&job->in, &id));
    of_put_id_request(job->out, job->head, job->in.part, id);
    bool group = job->in.part == OF_PART_GROUP_COUNTERS;
    job->json = OBJECT(NUMBER(group ? "group_id" : "meter_id", id));
    return NULL;
}

static struct error *
copy_description(struct job *job)
{
    struct of_description d;
    RETURN_IF_ERROR(of_get_description(&job->in, &d));
    cursor_skip(&job->in.body, job->in.body.left);
    of_reply_add_description(&job->reply, &d);
    job->json = OBJECT(VALUE("mfr_desc", describe_string(d.manufacturer)),
                       VALUE("hw_desc", describe_string(d.hardware)),
                       VALUE("sw_desc", describe_string(d.software)),
                       VALUE("serial_num", describe_string(d.serial)),
                       VALUE("dp_desc", describe_string(d.datapath)));
    return NULL;
}

static struct error *
copy_flow_stats(struct job *job)
{
    struct of_flow_stats stats;
    RETURN_IF_ERROR(of_next_flow_stats(&job->in, &stats, &job->actions));
    of_reply_add_flow_stats(&job->reply, &stats);
    job->json = OBJECT(
        NUMBER("foreign", stats.foreign_match || stats.foreign_instructions));
    describe_merge(job->json, describe_flow(&stats.flow));
    describe_merge(job->json, describe_flow_counters(&stats.counters));
    return NULL;
}

/* The codec only writes these, since the proxy never asks for one. */
static struct error *
copy_aggregate(struct job *job)
{
    uint64_t packets = cursor_u64(&job->in.body);
    uint64_t bytes = cursor_u64(&job->in.body);
    uint32_t n_flows = cursor_u64(&job->in.body) >> 32;
    of_reply_add_aggregate(&job->reply, packets, bytes, n_flows);
    job->json =
        OBJECT(NUMBER("packet_count", packets), NUMBER("byte_count", bytes),
               NUMBER("flow_count", n_flows));
    return NULL;
}

static struct error *
copy_table_stats(struct job *job)
{
    struct of_table table;
    RETURN_IF_ERROR(of_next_table_stats(&job->in, &table));
    of_reply_add_table_stats(&job->reply, &table);
    job->json = describe_table(&table);
    return NULL;
}

static struct error *
copy_port_counters(struct job *job)
{
    uint32_t port;
    struct port_counters counters;
    RETURN_IF_ERROR(of_next_port_counters(&job->in, &port, &counters));
    of_reply_add_port_counters(&job->reply, port, &counters);
    job->json = describe_merge(OBJECT(NUMBER("port_no", port)),
                               describe_port_counters(&counters));
    return NULL;
}

static struct error *
copy_queue(struct job *job)
{
    struct queue queue;
    RETURN_IF_ERROR(of_next_queue(&job->in, &queue));
    of_reply_add_queue(&job->reply, &queue);
    job->json = describe_queue(&queue);
    return NULL;
}

static struct error *
copy_group_counters(struct job *job)
{
    struct of_group_counters c;
    RETURN_IF_ERROR(of_next_group_counters(&job->in, &c, &job->counts));
    of_reply_add_group_counters(&job->reply, &c);
    job->json =
        OBJECT(NUMBER("group_id", c.id), NUMBER("ref_count", c.n_users),
               NUMBER("age", c.age),
               VALUE("bucket_stats", describe_counts(c.buckets, c.n_buckets)));
    describe_merge(job->json, describe_count(c.total));
    return NULL;
}

static struct error *
copy_group(struct job *job)
{
    struct group *group;
    bool foreign;
    RETURN_IF_ERROR(of_next_group(&job->in, &group, &foreign));
    of_reply_add_group(&job->reply, group);
    job->json = describe_merge(OBJECT(NUMBER("foreign", foreign)),
                               describe_group(group));
    group_free(group);
    return NULL;
}

static struct error *
copy_group_features(struct job *job)
{
    struct group_capabilities can;
    RETURN_IF_ERROR(of_get_group_features(&job->in, &can));
    cursor_skip(&job->in.body, job->in.body.left);
    of_reply_add_group_features(&job->reply, &can);
    job->json =
        OBJECT(NUMBER("types", can.types), NUMBER("capabilities", can.features),
               NUMBER("max_groups", can.max_groups),
               VALUE("actions", describe_action_types(can.actions.types)));
    return NULL;
}

static struct error *
copy_meter_counters(struct job *job)
{
    struct of_meter_counters c;
    RETURN_IF_ERROR(of_next_meter_counters(&job->in, &c));
    of_reply_add_meter_counters(&job->reply, &c);
    job->json =
        OBJECT(NUMBER("meter_id", c.id), NUMBER("flow_count", c.n_users),
               NUMBER("age", c.age),
               VALUE("band_stats", describe_counts(c.bands, c.n_bands)));
    describe_merge(job->json, describe_count(c.total));
    return NULL;
}

static struct error *
copy_meter(struct job *job)
{
    struct meter meter;
    bool foreign;
    RETURN_IF_ERROR(of_next_meter(&job->in, &meter, &foreign));
    of_reply_add_meter(&job->reply, &meter);
    job->json = describe_merge(OBJECT(NUMBER("foreign", foreign)),
                               describe_meter(&meter));
    return NULL;
}

static struct error *
copy_meter_features(struct job *job)
{
    struct meter_capabilities can;
    RETURN_IF_ERROR(of_get_meter_features(&job->in, &can));
    cursor_skip(&job->in.body, job->in.body.left);
    of_reply_add_meter_features(&job->reply, &can);
    job->json = OBJECT(
        NUMBER("max_meter", can.max_meters),
        NUMBER("band_types", can.band_types), NUMBER("capabilities", can.flags),
        NUMBER("max_bands", can.max_bands), NUMBER("max_color", can.max_color));
    return NULL;
}

static struct error *
copy_table_features(struct job *job)
{
    struct of_table table;
    RETURN_IF_ERROR(of_next_table_features(&job->in, &table));
    of_reply_add_table_features(&job->reply, &table);
    job->json = describe_table(&table);
    return NULL;
}

static struct error *
copy_port(struct job *job)
{
    struct port port;
    RETURN_IF_ERROR(of_next_port(&job->in, &port));
    of_reply_add_port(&job->reply, &port);
    job->json = describe_port(&port);
    return NULL;
}

static const struct {
    enum of_version since;
    copier *request;
    copier *entry;
} parts[OF_N_PARTS] = {
    [OF_PART_DESCRIPTION] = {OF_10, copy_empty, copy_description},
    [OF_PART_FLOWS] = {OF_10, copy_flow_request, copy_flow_stats},
    [OF_PART_AGGREGATE] = {OF_10, copy_flow_request, copy_aggregate},
    [OF_PART_TABLES] = {OF_10, copy_empty, copy_table_stats},
    [OF_PART_PORT_COUNTERS] = {OF_10, copy_port_request, copy_port_counters},
    [OF_PART_QUEUES] = {OF_10, copy_queue_request, copy_queue},
    [OF_PART_GROUP_COUNTERS] = {OF_12, copy_id_request, copy_group_counters},
    [OF_PART_GROUPS] = {OF_12, copy_empty, copy_group},
    [OF_PART_GROUP_FEATURES] = {OF_12, copy_empty, copy_group_features},
    [OF_PART_METER_COUNTERS] = {OF_13, copy_id_request, copy_meter_counters},
    [OF_PART_METERS] = {OF_13, copy_id_request, copy_meter},
    [OF_PART_METER_FEATURES] = {OF_13, copy_empty, copy_meter_features},
    [OF_PART_TABLE_FEATURES] = {OF_13, copy_empty, copy_table_features},
    [OF_PART_PORTS] = {OF_13, copy_empty, copy_port},
};

static struct error *
copy_reply(struct job *job)
{
    json_t *entries = json_array();
    struct error *error = NULL;
    of_reply_start(&job->reply, job->out, job->head, job->in.part);
    while (job->in.body.left && !(error = parts[job->in.part].entry(job))) {
        json_array_append_new(entries, job->json);
    }
    of_reply_finish(&job->reply, job->in.more);
    job->json = OBJECT(NUMBER("flags", job->in.more), VALUE("body", entries));
    return error;
}

/* The codec never writes a request with table features: those become a reply.
 */
static struct error *
copy_request(struct job *job)
{
    return job->in.part == OF_PART_TABLE_FEATURES && job->in.body.left
               ? copy_reply(job)
               : parts[job->in.part].request(job);
}

static const struct {
    enum of_version since;
    copier *copy;
} types[OF_N_TYPES] = {
    [OF_HELLO] = {OF_10, copy_hello},
    [OF_ERROR] = {OF_10, copy_error},
    [OF_ECHO_REQUEST] = {OF_10, copy_echo},
    [OF_ECHO_REPLY] = {OF_10, copy_echo},
    [OF_FEATURES_REQUEST] = {OF_10, copy_empty},
    [OF_FEATURES_REPLY] = {OF_10, copy_features},
    [OF_GET_CONFIG_REQUEST] = {OF_10, copy_empty},
    [OF_GET_CONFIG_REPLY] = {OF_10, copy_config},
    [OF_SET_CONFIG] = {OF_10, copy_config},
    [OF_PACKET_IN] = {OF_10, copy_packet_in},
    [OF_FLOW_REMOVED] = {OF_10, copy_flow_removed},
    [OF_PORT_STATUS] = {OF_10, copy_port_status},
    [OF_PACKET_OUT] = {OF_10, copy_packet_out},
    [OF_FLOW_MOD] = {OF_10, copy_flow_mod},
    [OF_GROUP_MOD] = {OF_12, copy_group_mod},
    [OF_PORT_MOD] = {OF_10, copy_port_mod},
    [OF_TABLE_MOD] = {OF_12, copy_table_mod},
    [OF_MULTIPART_REQUEST] = {OF_10, copy_request},
    [OF_MULTIPART_REPLY] = {OF_10, copy_reply},
    [OF_BARRIER_REQUEST] = {OF_10, copy_empty},
    [OF_BARRIER_REPLY] = {OF_10, copy_empty},
    [OF_QUEUE_CONFIG_REQUEST] = {OF_10, copy_queue_config_request},
    [OF_QUEUE_CONFIG_REPLY] = {OF_10, copy_queue_config},
    [OF_ROLE_REQUEST] = {OF_10, copy_role},
    [OF_ROLE_REPLY] = {OF_10, copy_role},
    [OF_GET_ASYNC_REQUEST] = {OF_13, copy_empty},
    [OF_GET_ASYNC_REPLY] = {OF_13, copy_async},
    [OF_SET_ASYNC] = {OF_13, copy_async},
    [OF_METER_MOD] = {OF_13, copy_meter_mod},
};

bool
version_has_type(enum of_version version, enum of_type type)
{
    return version >= types[type].since;
}

bool
version_has_part(enum of_version version, enum of_part part)
{
    return version >= parts[part].since;
}

bool
can_transcode(const struct of_message *message, enum of_version version)
{
    return version_has_type(version, message->type) &&
           version_has_part(version, message->part);
}

struct error *
transcode(const struct of_message *message, enum of_version version,
          struct buffer *out, json_t **body)
{
    struct job job = {
        .in = *message, .out = out, .head = {version, message->head.xid}};
    size_t start = out->size;
    struct error *error = types[message->type].copy(&job);
    if (error) {
        out->size = start;
        json_decref(job.json);
    }
    *body = error ? NULL : job.json;
    VECTOR_FREE(&job.actions);
    VECTOR_FREE(&job.counts);
    VECTOR_FREE(&job.ports);
    VECTOR_FREE(&job.queues);
    return error;
}

struct error *
open_next(struct cursor *stream, struct of_message *message)
{
    struct cursor header = *stream;
    enum of_version version = cursor_u16(&header) >> 8;
    size_t length = cursor_u16(&header);
    size_t size = MIN(MAX(length, OF_HEADER_SIZE), stream->left);
    return of_open(message,
                   version == OF_10 || version == OF_12 ? version : OF_13,
                   cursor_take(stream, size), size);
}
