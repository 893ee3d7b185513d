/* The software switch's wiring: Linux interfaces, a port driver, or the first
 * with some calls of the second. */
#pragma once

#include "backends/agent/host.h"
#include "backends/linux/interfaces.h"
#include "backends/linux/softswitch.h"

/* The owner fills in all but the last two, and keeps what they point to. */
struct agent_ports {
    const struct agent_config *config;
    struct datapath *software;
    struct interfaces *interfaces; /* NULL if the driver moves the frames. */
    struct host *host;             /* NULL without a driver. */
    struct hv_port_driver driver;  /* Any call may be NULL. */
    void *device;

    struct wiring wiring;
    struct port_record *records;
};

void agent_ports_init(struct agent_ports *);
void agent_ports_uninit(struct agent_ports *);

/* Tells the software switch how the ports are now. */
void agent_ports_update(struct agent_ports *);
