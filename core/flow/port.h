/* Ports and their queues, as plain values. */
#pragma once

#include "core/base/vector.h"
#include "core/flow/field.h"

/* Real ports are 1 to PORT_MAX. */
#define PORT_MAX UINT32_C(0xffffff00)
#define PORT_IN_PORT UINT32_C(0xfffffff8)
#define PORT_TABLE UINT32_C(0xfffffff9)
#define PORT_NORMAL UINT32_C(0xfffffffa)
#define PORT_FLOOD UINT32_C(0xfffffffb)
#define PORT_ALL UINT32_C(0xfffffffc)
#define PORT_CONTROLLER UINT32_C(0xfffffffd)
#define PORT_LOCAL UINT32_C(0xfffffffe)
#define PORT_ANY UINT32_C(0xffffffff)

#define PORT_NAME_SIZE 16

/* Whether a datapath's list of ports could have this number. */
static inline bool
port_is_real(uint32_t number)
{
    return (number && number <= PORT_MAX) || number == PORT_LOCAL;
}

enum port_config {
    PORT_DOWN = 1 << 0,
    PORT_NO_STP = 1 << 1, /* 1.0 only. */
    PORT_NO_RECV = 1 << 2,
    PORT_NO_RECV_STP = 1 << 3, /* 1.0 only. */
    PORT_NO_FLOOD = 1 << 4,    /* 1.0 only. */
    PORT_NO_FWD = 1 << 5,
    PORT_NO_PACKET_IN = 1 << 6,
};

enum port_state {
    PORT_LINK_DOWN = 1 << 0,
    PORT_BLOCKED = 1 << 1,
    PORT_LIVE = 1 << 2,
};

/* Link features have OpenFlow 1.3's bits. These are the ones we name. */
enum port_feature {
    PORT_1GB_FD = 1 << 5,
    PORT_COPPER = 1 << 11,
    PORT_FIBER = 1 << 12,
};

/* Has no padding, and 'name' is filled with zeros, so memcmp() compares. */
struct port {
    uint32_t number;
    uint8_t address[ETH_ADDRESS_SIZE];
    uint8_t config; /* enum port_config */
    uint8_t state;  /* enum port_state */
    char name[PORT_NAME_SIZE];
    uint32_t current, advertised, supported, peer; /* enum port_feature */
    uint32_t current_kbps, max_kbps;
};

enum port_change {
    PORT_ADDED,
    PORT_REMOVED,
    PORT_MODIFIED,
};

/* A request to set the 'config' bits that are in 'mask'. */
struct port_mod {
    uint32_t number;
    uint32_t config;
    uint32_t mask;
    uint32_t advertise; /* 0 to leave it as it is. */
};

#define COUNTER_UNKNOWN UINT64_MAX

/* In the order of the wire. */
enum port_counter {
    RX_PACKETS,
    TX_PACKETS,
    RX_BYTES,
    TX_BYTES,
    RX_DROPPED,
    TX_DROPPED,
    RX_ERRORS,
    TX_ERRORS,
    RX_FRAME_ERRORS,
    RX_OVERRUNS,
    RX_CRC_ERRORS,
    COLLISIONS,
    N_PORT_COUNTERS
};

struct port_counters {
    uint64_t values[N_PORT_COUNTERS]; /* Each may be COUNTER_UNKNOWN. */
    int64_t age;                      /* In ms; negative if unknown. */
};

#define QUEUE_ALL UINT32_MAX
#define QUEUE_RATE_UNSET UINT16_MAX

struct queue {
    uint32_t port;
    uint32_t id;
    uint16_t min_rate, max_rate; /* In tenths of a percent. */
    uint64_t tx_bytes, tx_packets, tx_errors;
    int64_t age; /* In ms; negative if unknown. */
};

typedef VECTOR(struct port) port_vector;
typedef VECTOR(struct queue) queue_vector;
