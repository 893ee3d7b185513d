/* What a driver does for the head end of an access network: an OLT or a CMTS.
 * A tail, which is an ONU or a modem, is known by its MAC address.
 *
 * The plant (plant.h) makes one call at a time, and the driver ends it with
 * head_end_done(), never from inside the call. Retrying is the plant's job. */
#pragma once

#include "core/base/error.h"
#include "core/flow/port.h"

struct head_end;

#define TAIL_MAX_INDEX 8

/* Where the head end has a tail at present. Only the driver reads 'index'. */
struct tail_place {
    uint8_t address[ETH_ADDRESS_SIZE];
    uint32_t index[TAIL_MAX_INDEX];
};

enum {
    TAIL_VLAN_NONE = 0,
    TAIL_VLAN_UNKNOWN = UINT16_MAX, /* The head end does not say. */
};

struct tail_sighting {
    struct tail_place place;
    bool online;
    bool disabled;
    uint16_t vlan;
    char name[PORT_NAME_SIZE]; /* A string from the device; may be empty. */
};

struct head_end_ops {
    /* Calls head_end_saw() for every tail that the head end has, online or not.
     * After an error the plant draws no conclusion from those not seen. */
    void (*discover)(struct head_end *);

    /* The rest are NULL where the head end cannot do them. */

    /* Gives the tail 'vlan', or with TAIL_VLAN_NONE takes 'old_vlan' away.
     * Reads the result back, and on failure leaves the head end as it was.
     * 'old_vlan' is what was last seen, and may be TAIL_VLAN_UNKNOWN. */
    void (*set_vlan)(struct head_end *, const struct tail_place *,
                     uint16_t old_vlan, uint16_t vlan);
    void (*set_enabled)(struct head_end *, const struct tail_place *,
                        bool enabled);

    /* Calls head_end_counted() for each tail that it has counters for. */
    void (*read_counters)(struct head_end *);

    /* Frees the driver, and abandons any call in progress. Never NULL. */
    void (*close)(struct head_end *);
};

/* Lives in the driver. 'ops' may change during a discovery, once the driver has
 * learnt what the device is. */
struct head_end {
    const struct head_end_ops *ops;
    struct plant *plant;
};

/* Takes the error, which is NULL for success. */
void head_end_done(struct head_end *, struct error *);

void head_end_saw(struct head_end *, const struct tail_sighting *);

/* 'rx' is what came from the subscriber. */
void head_end_counted(struct head_end *,
                      const uint8_t address[ETH_ADDRESS_SIZE],
                      const struct port_counters *);

/* The same, where the counters in 'narrow', a set of 'enum port_counter', wrap
 * at 32 bits. The plant widens them. */
void head_end_counted_narrow(struct head_end *,
                             const uint8_t address[ETH_ADDRESS_SIZE],
                             const struct port_counters *, unsigned narrow);

/* These two may be called at any time. Something suggests a change, such as a
 * trap, so a discovery should come soon. */
void head_end_hint(struct head_end *);

/* A tail is coming online, as its DHCP request shows, and should get its port
 * and VLAN now, although no discovery has seen it. Its 'index' is zero. */
void head_end_expect(struct head_end *,
                     const uint8_t address[ETH_ADDRESS_SIZE]);
