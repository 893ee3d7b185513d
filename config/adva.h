/* An ADVA FSP 3000 ROADM, and a slice's part of one. */
#pragma once

#include "config/snmp.h"
#include "core/base/vector.h"
#include "core/flow/spectrum.h"

enum adva_generation {
    ADVA_ANY_MIB,
    ADVA_OLD_MIB,
    ADVA_NEW_MIB,
    N_ADVA_GENERATIONS
};

/* As the file spells them. */
extern const char *const adva_generation_names[N_ADVA_GENERATIONS + 1];

struct adva_port_config {
    uint32_t number;
    char *aid; /* NULL, or the entity that is to have this number. */

    /* What is at the other end of its fibre, unless 'peer_port' is 0: another
     * backend or, if that is NULL, a datapath id. */
    uint32_t peer_port;
    char *peer_backend;
    uint64_t peer_dpid;
};

/* Times are in ms. */
struct adva_config {
    struct snmp_config snmp;
    enum adva_generation generation;
    int64_t poll_interval;
    int64_t equalize_timeout;
    VECTOR(struct adva_port_config) ports;
};

/* These wavelengths, on each port from 'low' to 'high'. */
struct grant {
    uint32_t low, high;
    struct spectrum spectrum;
};

typedef VECTOR(struct grant) grant_vector;

/* For a virtual switch on a backend that switches light. */
struct light_config {
    bool plain;          /* Ports and rules, in place of the addendum. */
    grant_vector grants; /* Empty on any other backend. */
};
