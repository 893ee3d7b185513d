/* The circuit-switch addendum (v0.3) to OpenFlow 1.0, for wavelengths, and
 * ADVA's vendor messages, as a switch reads and writes them.
 *
 * The codec does not know these requests, so their type is OF_N_TYPES. */
#pragma once

#include "core/flow/circuit.h"
#include "core/openflow/flow_messages.h"

enum of_circuit_request {
    OF_NO_CIRCUIT_REQUEST,
    OF_CFLOW_MOD,
    OF_CONSTRAINTS_REQUEST,
    OF_EQUALIZATION_REQUEST,
    OF_OTHER_ADVA_MESSAGE,
};

enum of_circuit_request of_circuit_request_of(const struct of_message *);

/* One cross-connect. Ports may be PORT_ANY. */
struct of_cross_connect {
    uint32_t in_port, out_port;
    struct spectrum in_wavelengths, out_wavelengths;
};

struct of_cflow_mod {
    enum of_flow_command command;
    uint16_t hard_timeout;
    VECTOR(struct of_cross_connect) connects; /* The caller frees it. */
};

/* A message that has no arrays stands for every port and wavelength. */
struct error *of_get_cflow_mod(const struct of_message *, struct of_cflow_mod *)
    MUST_USE;

/* Takes any refusal, and sends those of circuits as CFLOW_MOD_FAILED. */
void of_put_circuit_error(struct buffer *, struct of_head, int refusal,
                          const uint8_t *request, size_t size);

struct of_circuit_port {
    struct circuit_port port;
    uint16_t peer_port;
    uint64_t peer_dpid;
};

bool of_can_number_circuit_port(uint32_t);

/* Returns how many of the ports it had room for. */
size_t of_put_circuit_features(struct buffer *, struct of_head, uint64_t dpid,
                               const struct of_circuit_port *, size_t n);

/* Beside 'enum port_change'. */
enum {
    CPORT_BANDWIDTH_DOWN = 254,
    CPORT_BANDWIDTH_CHANGED = 255,
};

void of_put_cport_status(struct buffer *, struct of_head,
                         const struct of_circuit_port *, unsigned reason);

/* A reply with the ports that each reaches. Nothing else may be appended to
 * 'out' between its start and its finish. It is split where it must be. */
struct of_constraints {
    struct buffer *out;
    struct of_head head;
    uint64_t dpid;
    size_t start;
    uint32_t n_records;
};

void of_constraints_start(struct of_constraints *, struct buffer *out,
                          struct of_head, uint64_t dpid);
void of_constraints_add(struct of_constraints *, uint32_t port,
                        const reach_vector *);
void of_constraints_finish(struct of_constraints *);

struct error *of_get_equalization(const struct of_message *, struct course *)
    MUST_USE;
void of_put_equalization(struct buffer *, struct of_head, struct course,
                         enum equalization);
