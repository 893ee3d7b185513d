#include "tools/benchmarks/load/emulator.h"

#include <stdio.h>

#include "core/openflow/group_messages.h"
#include "core/openflow/port_messages.h"
#include "core/openflow/session_messages.h"
#include "core/openflow/switch_messages.h"
#include "core/openflow/table_messages.h"
#include "tools/benchmarks/load/stream.h"

#define N_PORTS 4
#define ROOM 10000000

static void
list_ports(struct port ports[N_PORTS])
{
    for (unsigned i = 0; i < N_PORTS; i++) {
        ports[i] = (struct port){.number = i + 1, .address = {0x0a, [5] = i}};
        snprintf(ports[i].name, sizeof ports[i].name, "eth%u", i + 1);
    }
}

static void
reply_features(struct emulator *emulator, struct of_head head)
{
    struct port ports[N_PORTS];
    list_ports(ports);
    struct of_features features = {
        .dpid = emulator->dpid,
        .n_tables = TABLE_COUNT,
        .capabilities = OF_CAN_FLOW_STATS,
        .action_types = BIT(ACTION_OUTPUT) | BIT(ACTION_LEGACY_SET_VLAN) |
                        BIT(ACTION_LEGACY_STRIP_VLAN),
    };
    of_put_features(peer_output(&emulator->peer), head, &features,
                    &(port_vector){ports, N_PORTS, N_PORTS});
}

/* Returns false for a part that the switch does not have. */
static bool
describe(const struct emulator *emulator, struct of_reply *reply)
{
    struct port ports[N_PORTS];
    struct of_table table = {
        .capabilities.max_rules = ROOM,
        .wildcard_fields = ALL_FIELDS,
        .n_rules = table_count(&emulator->table),
    };
    struct group_capabilities groups = {
        .types = BIT(GROUP_ALL) | BIT(GROUP_INDIRECT),
        .features = GROUP_CHAINING,
        .max_groups = ROOM,
        .actions.types = STANDARD_ACTIONS,
    };

    switch (reply->part) {
    case OF_PART_PORTS:
        list_ports(ports);
        for (size_t i = 0; i < N_PORTS; i++) {
            of_reply_add_port(reply, &ports[i]);
        }
        return true;
    case OF_PART_TABLES:
        of_reply_add_table_stats(reply, &table);
        return true;
    case OF_PART_GROUP_FEATURES:
        of_reply_add_group_features(reply, &groups);
        return true;
    default:
        return reply->part == OF_PART_GROUPS;
    }
}

static void
reply_multipart(struct emulator *emulator, const struct of_message *request)
{
    if (request->part == OF_PART_FLOWS) {
        table_dump(&emulator->table, request);
        return;
    }
    struct buffer *out = peer_output(&emulator->peer);
    struct of_reply reply;
    of_reply_start(&reply, out, request->head, request->part);
    if (describe(emulator, &reply)) {
        of_reply_finish(&reply, false);
    } else {
        out->size = reply.start;
        of_put_error(out, request->head, E_REQUEST_BAD_MULTIPART, request->data,
                     request->size);
    }
}

static void
handle(struct emulator *emulator, const struct of_message *message)
{
    static action_vector scratch;
    struct of_flow_mod mod;

    switch (message->type) {
    case OF_FLOW_MOD:
        load_require(of_get_flow_mod(message, &mod, &scratch));
        table_modify(&emulator->table, &mod);
        emulator->n_flow_mods++;
        break;
    case OF_BARRIER_REQUEST:
        of_put_empty(peer_output(&emulator->peer), message->head,
                     OF_BARRIER_REPLY);
        break;
    case OF_FEATURES_REQUEST:
        reply_features(emulator, message->head);
        break;
    case OF_MULTIPART_REQUEST:
        reply_multipart(emulator, message);
        break;
    case OF_GET_CONFIG_REQUEST:
        of_put_config(peer_output(&emulator->peer), message->head,
                      OF_GET_CONFIG_REPLY,
                      &(struct of_config){.miss_send_len = UINT16_MAX});
        break;
    case OF_SET_CONFIG:
    case OF_SET_ASYNC:
        break;
    default:
        load_fail("a switch got a %s", of_type_name(message->type));
    }
}

static void
keep_busy(int64_t ns)
{
    for (int64_t end = load_now() + ns; load_now() < end;) {
    }
}

static void
received(struct peer *peer, const uint8_t *data, size_t size)
{
    struct emulator *emulator = CONTAINER_OF(peer, struct emulator, peer);
    struct flow_key key;
    if (flow_get_rule(data, size, &key)) {
        if (load_options.rule_ns) {
            keep_busy(load_options.rule_ns);
        }
        streams_take_answer(emulator, &key);
        if (!load_options.keeps_rules) {
            emulator->n_flow_mods++;
            return;
        }
    }
    struct of_message message;
    load_require(of_open(&message, load_options.version, data, size));
    handle(emulator, &message);
}

void
emulator_init(struct emulator *emulator, uint64_t dpid)
{
    *emulator = (struct emulator){.peer.received = received, .dpid = dpid};
    table_init(&emulator->table, &emulator->peer);
}
