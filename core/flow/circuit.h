/* Circuits: the second set of operations on a datapath, for one that switches
 * light. They take the same transactions as rules, and follow the same rules:
 * a call that fails has changed nothing, and a removal cannot fail.
 *
 * A circuit holds its wavelength alone, so to replace one, remove the old and
 * then add the new. What is removed and added again in one transaction is not
 * refused, and does not touch the device. */
#pragma once

#include "core/flow/datapath.h"
#include "core/flow/spectrum.h"

/* Each is also the nearest refusal that plain OpenFlow has. */
enum {
    E_CIRCUIT_NO_PORT = E_MATCH_BAD_VALUE,
    E_CIRCUIT_UNREACHABLE = E_ACTION_BAD_OUT_PORT,
    E_CIRCUIT_BAD_WAVELENGTH = E_ACTION_BAD_ARGUMENT,
    E_CIRCUIT_IN_USE = E_FLOW_OVERLAP,
    E_CIRCUIT_EPERM = E_FLOW_EPERM,
    E_CIRCUIT_TOO_MANY = E_FLOW_TABLE_FULL,
    E_CIRCUIT_DEVICE_FAILED = E_FLOW_UNKNOWN,
    E_CIRCUIT_NOT_SUPPORTED = E_INSTRUCTION_UNSUPPORTED,
    E_CIRCUIT_UNKNOWN = E_FLOW_BAD_COMMAND,
};

/* Ports where a wavelength is added or dropped start here. Lines are below. */
#define FIRST_CLIENT_PORT 1001

/* What a change counts for in its transaction's 'n_bytes'. One takes seconds,
 * so a client's window should hold only a few. */
#define CIRCUIT_CHANGE_WEIGHT ((size_t)64 << 10)

/* One wavelength, one way. Has no padding. */
struct course {
    uint32_t from, to;
    uint32_t frequency;
};

static inline bool
course_equal(struct course a, struct course b)
{
    return a.from == b.from && a.to == b.to && a.frequency == b.frequency;
}

static inline struct course
course_reversed(struct course course)
{
    return (struct course){course.to, course.from, course.frequency};
}

/* Lives in the client, which lends it to the datapath until it is removed. */
struct circuit {
    struct course course;
    const char *owner; /* Such as "slice red". */

    /* Equalize it when it is made, and again until light passes. */
    bool equalizes_itself;

    /* It is no longer on the device, and its owner should remove it. Never
     * called while a transaction is open, nor before the owner has had the
     * error of the one that added it. */
    void (*lost)(struct circuit *);

    struct datapath *holder; /* NULL while there is none. */
    void *state;             /* The holder's. */
};

/* Has no padding. The sets are within 'supported'. */
struct circuit_port {
    struct port port;
    uint32_t reserved;
    struct spectrum supported;
    struct spectrum used;    /* By anyone, in either direction. */
    struct spectrum dark;    /* Known to have no light coming in. */
    struct spectrum blocked; /* Going out, but not equalized. */
};

typedef VECTOR(struct circuit_port) circuit_port_vector;

/* A port that light can get to, and the wavelengths on which it can. */
struct reach {
    uint32_t port;
    struct spectrum spectrum;
};

typedef VECTOR(struct reach) reach_vector;

enum equalization {
    EQUALIZATION_PASSED,
    EQUALIZATION_NOT_NEEDED,
    EQUALIZATION_FAILED,
    EQUALIZATION_DENIED,
    EQUALIZATION_TIMED_OUT,
};

static inline bool
equalization_lets_light_pass(enum equalization outcome)
{
    return outcome <= EQUALIZATION_NOT_NEEDED;
}

const char *equalization_name(enum equalization);

/* A line of the operator's list. Its strings last until the loop turn ends. */
struct circuit_report {
    struct course course; /* Without ports if another manager made it. */
    const char *from_name, *to_name;
    const char *owner; /* NULL for another manager. */
    const char *state;
};

typedef VECTOR(struct circuit_report) circuit_report_vector;

/* The calls are described at the functions below. A layer may pass a circuit
 * down as it is, and then needs no 'remove'. Only a backend has the last two.
 */
struct circuit_ops {
    const circuit_port_vector *(*ports)(struct datapath *);
    void (*reach)(struct datapath *, uint32_t from, reach_vector *);
    struct error *(*add)(struct datapath *, struct transaction *,
                         struct circuit *);
    void (*remove)(struct datapath *, struct transaction *, struct circuit *);
    struct error *(*equalize)(struct datapath *, struct transaction *,
                              struct course, enum equalization *);
    void (*await)(struct datapath *, struct transaction *, const char *owner);
    void (*report)(struct datapath *, circuit_report_vector *);
};

/* Lives in the client. 'old' is NULL for a new port, and 'new' for one that is
 * gone. */
struct circuit_client {
    void (*port_changed)(struct circuit_client *,
                         const struct circuit_port *old,
                         const struct circuit_port *new);
};

/* By ascending number, and valid until they next change. */
const circuit_port_vector *circuit_ports(struct datapath *);
const struct circuit_port *circuit_find_port(struct datapath *,
                                             uint32_t number);

/* Appends, by ascending port, where light from a port can be switched to. */
void circuit_reach(struct datapath *, uint32_t from, reach_vector *);

struct error *circuit_add(struct datapath *, struct transaction *,
                          struct circuit *) MUST_USE;

/* Harmless if no datapath holds it. */
void circuit_remove(struct transaction *, struct circuit *);

/* For a circuit that is held. Unless the transaction fails, '*outcome' is set
 * by the time that it is done. */
struct error *circuit_equalize(struct datapath *, struct transaction *,
                               struct course, enum equalization *outcome)
    MUST_USE;

/* A barrier, as datapath_refresh() is, but only behind what has been asked for
 * the circuits of 'owner'. What others ask for may take minutes. */
void circuit_await(struct datapath *, struct transaction *, const char *owner);

/* Appends all that a backend's device has, or is about to. */
void circuit_report(struct datapath *, circuit_report_vector *);

/* Puts "FROM to TO at F THz: " before the reason. Accepts NULL. */
struct error *course_blame(struct course, struct error *) MUST_USE;

/* For backends and layers. */

/* Makes 'ports' have 'port' under 'number', or none if that is NULL, and tells
 * the datapath's circuit client of any change. */
void circuit_update_port(struct datapath *, circuit_port_vector *ports,
                         uint32_t number, const struct circuit_port *port);

/* An 'add_rule' and a 'remove_rule' for where no packet is ever seen. They take
 * a table-miss rule, which has nothing to do, and refuse any other. */
struct error *circuit_take_miss_rule(struct datapath *, struct transaction *,
                                     struct rule *) MUST_USE;
void circuit_drop_miss_rule(struct datapath *, struct transaction *,
                            struct rule *);
