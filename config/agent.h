/* The configuration of a backend on the machine's own ports: the types "linux",
 * "nxp", "netfpga" and "driver". docs/agent.md describes each key. */
#pragma once

#include "core/base/vector.h"

struct agent_port_config {
    uint32_t number;
    char *interface;
};

struct driver_option {
    char *name;
    char *value; /* As text, whatever it is in the file. */
};

struct agent_config {
    VECTOR(struct agent_port_config) ports; /* By ascending number. */
    char *driver; /* The path of a shared object, or NULL. */
    VECTOR(struct driver_option) options;
};

/* For threads that may outlive the configuration. */
struct agent_config *agent_config_clone(const struct agent_config *) NEVER_NULL;

/* Accepts NULL. */
void agent_config_free(struct agent_config *);
