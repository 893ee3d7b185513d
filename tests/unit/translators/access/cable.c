#include "tests/unit/translators/access/cable.h"

#include "core/base/timer.h"
#include "tests/unit/support/require.h"

void
cable_settle(void)
{
    for (int i = 0; i < 3; i++) {
        time_warp(MS_PER_SECOND);
    }
}

struct datapath *
cable_add_oui(struct cable *cable, uint32_t modem, uint16_t vlan)
{
    cable->config = (struct oui_config){
        .modem_port = MODEM_PORT,
        .local_port = LOCAL_PORT,
        .spacing = SPACING,
        .customer_tags = cable->network->config.branching == BRANCHING_TAGGED,
    };
    network_add_tail(cable->network, modem, vlan);
    struct datapath *device =
        model_new(&(struct model_options){.n_ports = 1, .n_tables = 1});
    model_add_port(device, MODEM_PORT);
    model_add_port(device, LOCAL_PORT);
    cable->ouis[cable->n_ouis++] = (struct cable_oui){
        modem, device, vlan,
        oui_new(&cable->config, cable->network->access, vlan, device, NULL)};
    cable_settle();
    return device;
}

void
cable_free(struct cable *cable)
{
    for (size_t i = 0; i < cable->n_ouis; i++) {
        oui_free(cable->ouis[i].oui, &cable->network->transaction);
        model_free(cable->ouis[i].device);
    }
}

static struct datapath *
behind(const struct cable *cable, uint32_t modem)
{
    for (size_t i = 0; i < cable->n_ouis; i++) {
        if (cable->ouis[i].modem == modem) {
            return cable->ouis[i].device;
        }
    }
    return NULL;
}

struct datapath *
cable_find_oui(const struct cable *cable, uint32_t port)
{
    return behind(cable, port / SPACING);
}

void
cable_receive(struct cable *cable, uint32_t port, const uint8_t *frame,
              size_t size)
{
    struct datapath *device = cable_find_oui(cable, port);
    if (!device) {
        network_receive(cable->network, port, frame, size);
        return;
    }
    model_receive(device, port % SPACING, frame, size);
    sent_frames frames = model_take_sent(device);
    VECTOR_FOR_EACH (sent, &frames) {
        REQUIRE(sent->port == MODEM_PORT, "an OUI forwards by itself");
        network_receive(cable->network, port / SPACING, sent->data, sent->size);
    }
    sent_frames_free(&frames);
}

sent_frames
cable_take_sent(struct cable *cable)
{
    sent_frames frames = {0};
    sent_frames downstream = network_take_sent(cable->network);
    VECTOR_FOR_EACH (frame, &downstream) {
        struct datapath *device = behind(cable, frame->port);
        if (!device) {
            VECTOR_PUSH(&frames, *frame);
            continue;
        }
        model_receive(device, MODEM_PORT, frame->data, frame->size);
        free(frame->data);
        sent_frames delivered = model_take_sent(device);
        VECTOR_FOR_EACH (last, &delivered) {
            last->port += frame->port * SPACING;
            last->has_queue = frame->has_queue; /* It is the trunk's. */
            last->queue = frame->queue;
            VECTOR_PUSH(&frames, *last);
        }
        VECTOR_FREE(&delivered);
    }
    VECTOR_FREE(&downstream);
    sent_frames_sort(&frames);
    return frames;
}
