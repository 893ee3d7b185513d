/* A switch's ports and queues: the settings that it should have, and the
 * counters that it last reported. The ports themselves are in the datapath. */
#pragma once

#include "core/base/idmap.h"
#include "core/flow/transaction.h"
#include "core/openflow/port_messages.h"

struct device;

struct ports {
    struct hmap records;
    size_t n_unconfirmed; /* Port-mods. */

    /* The list that the handshake is gathering. */
    port_vector gathered;
};

void device_ports_free(struct ports *);

/* The switch's messages. */
struct error *device_ports_read_status(struct device *, struct of_message *)
    MUST_USE;
struct error *device_ports_read_list(struct device *, struct of_message *)
    MUST_USE;
struct error *device_ports_read_counters(struct device *, struct of_message *)
    MUST_USE;
struct error *device_ports_read_queues(struct device *, struct of_message *)
    MUST_USE;

/* Takes a list of ports, and sets again what somebody else has changed. */
struct error *device_ports_read_audit(struct device *, struct of_message *)
    MUST_USE;

/* Makes the gathered list the datapath's. */
void device_ports_adopt_list(struct device *);

void device_ports_configure(struct device *, struct transaction *,
                            const struct port_mod *);

/* Sends again each setting that the switch has lost. */
void device_ports_restore(struct device *);

/* 'what' is a set of 'enum refresh'. */
void device_ports_refresh(struct device *, struct transaction *, unsigned what);
void device_ports_get_counters(struct device *, uint32_t port,
                               struct port_counters *);
void device_ports_get_queues(struct device *, uint32_t port, queue_vector *);
