/* A conformance wire made of sockets. The far end of a port is a network
 * interface that is cabled to it. A name with a slash is instead a Unix
 * datagram socket of the device's, which answers to the same name with ".far".
 */
#pragma once

#include "backends/conformance/conformance.h"
#include "core/base/vector.h"

struct wire_socket {
    int fd;
    uint32_t port;
    bool at_cpu;
    const char *name;
    char *own_path; /* NULL for an interface. */
};

struct socket_wire {
    struct conformance_wire wire;
    const struct hv_port *ports;
    const char *const *far_ends;
    size_t n_ports;
    VECTOR(struct wire_socket) sockets;
};

/* Borrows both arrays. Sockets are opened when the check starts. */
void socket_wire_init(struct socket_wire *, const struct hv_port *ports,
                      const char *const *far_ends, size_t n_ports);
void socket_wire_uninit(struct socket_wire *);
