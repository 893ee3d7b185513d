/* A frame, parsed and rewritten by an action, and finished as the software
 * switch finishes those from the kernel.
 *
 *     input    the kernel's hints, a seed for the actions (4), the frame */
#include "backends/linux/finish.h"
#include "core/flow/labels.h"
#include "core/flow/packet_layout.h"
#include "tests/fuzz/support/fuzz.h"
#include "tests/fuzz/support/samples.h"

#define N_ACTIONS 4

/* Setting these changes how the rest of the frame is read. */
#define STEERING_FIELDS                                                        \
    (BIT(FIELD_ETH_TYPE) | BIT(FIELD_IP_PROTO) | BIT(FIELD_ICMPV6_TYPE) |      \
     BIT(FIELD_ICMPV6_CODE))

struct view {
    struct flow flow;
    struct packet_layout layout;
    uint16_t ip_sum; /* Of an IPv4 header, with its checksum. */
};

/* From a copy of the exact size, so that a stray read shows. */
static struct view
look_at(const uint8_t *data, size_t size)
{
    struct view view = {0};
    uint8_t *frame = xmemdup(data, size);
    packet_dissect(frame, size, &view.flow, &view.layout);
    FIELDS_FOR_EACH (id, ALL_FIELDS) {
        const uint8_t *mask = field_full_mask(id);
        bool has_field = flow_has_field(&view.flow, id);
        for (size_t i = 0; i < fields[id].size; i++) {
            REQUIRE(!(flow_bytes(&view.flow, id)[i] & ~(has_field * mask[i])),
                    "%s has bits that it cannot have", fields[id].name);
        }
    }
    if (view.layout.ip_end && flow_has_field(&view.flow, FIELD_IPV4_SRC)) {
        uint32_t sum = 0;
        for (size_t i = 0; i < IPV4_HEADER_SIZE; i += 2) {
            sum += load_be(frame + view.layout.network + i, 2);
        }
        view.ip_sum = sum % 0xffff;
    }
    free(frame);
    return view;
}

static struct action
pick_set_field(struct random *random)
{
    struct action action = {.type = ACTION_SET_FIELD};
    do {
        action.field = random_below(random, N_FIELDS);
    } while (!(fields[action.field].flags & FIELD_FLAG_SET));
    for (size_t i = 0; i < fields[action.field].size; i++) {
        action.value[i] =
            random_next(random) & field_full_mask(action.field)[i];
    }
    return action;
}

static struct action
pick_action(struct random *random)
{
    struct action action = {.type = random_below(random, ACTION_SET_FIELD)};
    switch (random_below(random, 8)) {
    case 0:
        return sample_label_action(random);
    case 1:
        action = action_set_field(FIELD_VLAN_VID, VLAN_PRESENT | 7);
        action.type = ACTION_LEGACY_SET_VLAN;
        return action;
    case 2:
    case 3:
    case 4:
        return pick_set_field(random);
    default:
        action.ttl = random_next(random);
        action.eth_type = action.type == ACTION_PUSH_VLAN   ? ETH_TYPE_VLAN
                          : action.type == ACTION_PUSH_PBB  ? ETH_TYPE_PBB
                          : action.type == ACTION_PUSH_MPLS ? ETH_TYPE_MPLS
                                                            : ETH_TYPE_IPV4;
        return action;
    }
}

/* Slices rely on this: a rewrite reaches no field but its own. */
static void
check_set_field(const struct action *action, const struct view *before,
                const struct view *after)
{
    struct flow expected = before->flow;
    flow_set_bytes(&expected, action->field,
                   flow_bytes(&after->flow, action->field));
    REQUIRE(!memcmp(&expected, &after->flow, sizeof expected),
            "setting %s changes another field", fields[action->field].name);
    REQUIRE(before->ip_sum == after->ip_sum, "setting %s spoils the checksum",
            fields[action->field].name);
}

static void
check_push_vlan(const struct packet *before, const struct packet *after)
{
    struct packet popped;
    packet_clone(&popped, after);
    packet_rewrite(&popped, &(struct action){.type = ACTION_POP_VLAN});
    REQUIRE(fuzz_same_bytes(&popped.frame, &before->frame),
            "a pop does not undo a push");
    packet_free(&popped);
}

static void
rewrite(struct packet *packet, const struct action *action)
{
    struct packet old;
    packet_clone(&old, packet);
    struct view before = look_at(old.frame.data, old.frame.size);
    enum rewrite_result result = packet_rewrite(packet, action);
    struct view after = look_at(packet->frame.data, packet->frame.size);

    if (result != REWRITE_DONE) {
        REQUIRE(fuzz_same_bytes(&old.frame, &packet->frame) ||
                    action->type == ACTION_PUSH_LABEL,
                "a %s that fails changes the frame",
                action_type_name(action->type));
    } else if (action->type == ACTION_SET_FIELD &&
               !(BIT(action->field) & STEERING_FIELDS)) {
        check_set_field(action, &before, &after);
    } else if (action->type == ACTION_PUSH_VLAN) {
        check_push_vlan(&old, packet);
    } else if (action->type == ACTION_DEC_IP_TTL ||
               action->type == ACTION_SET_IP_TTL) {
        REQUIRE(before.ip_sum == after.ip_sum, "a TTL spoils the checksum");
    }
    packet_free(&old);
}

static void
take_segment(void *whole_size, const uint8_t *frame, size_t size)
{
    REQUIRE(size <= *(size_t *)whole_size, "a segment outgrows its frame");
    free(xmemdup(frame, size));
}

void
fuzz_one(struct cursor input)
{
    struct virtio_net_hdr hints;
    cursor_copy(&input, &hints, sizeof hints);
    struct random random = {cursor_u32(&input)};
    if (input.overrun || input.left > PACKET_MAX_SIZE) {
        return;
    }

    /* With no room to spare, so that a stray write shows. */
    struct packet packet = {
        .frame = {xmemdup(input.data, input.left), input.left, input.left}};
    for (int i = 0; i < N_ACTIONS; i++) {
        struct action action = pick_action(&random);
        rewrite(&packet, &action);
    }
    packet_free(&packet);

    uint8_t *frame = xmemdup(input.data, input.left);
    finish_frames(frame, input.left, &hints, take_segment, &input.left);
    free(frame);
}

void
fuzz_make_seeds(void)
{
    struct random random = {1};
    struct generator generator = sample_generator(&random, false);
    struct buffer frame = {0};
    struct buffer seed = {0};
    for (int i = 0; i < 200; i++) {
        generate_frame(&generator, &frame);
        struct view view = look_at(frame.data, frame.size);
        bool is_ipv4 = flow_has_field(&view.flow, FIELD_IPV4_SRC);
        struct virtio_net_hdr hints = {
            .flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
            .gso_type = i % 2     ? VIRTIO_NET_HDR_GSO_NONE
                        : is_ipv4 ? VIRTIO_NET_HDR_GSO_TCPV4
                                  : VIRTIO_NET_HDR_GSO_TCPV6,
            .gso_size = 8,
            .csum_start = view.layout.transport,
            .csum_offset = TCP_CHECKSUM_OFFSET,
        };
        buffer_put(&seed, &hints, sizeof hints);
        buffer_put_u32(&seed, random_next(&random));
        buffer_put(&seed, frame.data, frame.size);
        fuzz_seed(&seed);
    }
    buffer_free(&frame);
    buffer_free(&seed);
}
