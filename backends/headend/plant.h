/* A plant: the tails of one access network, kept in step with its head end.
 *
 * It polls the driver, gives each tail that may join a port number and a VLAN,
 * which it keeps for good, and shows the tails as ports of an access layer. */
#pragma once

#include "backends/headend/driver.h"
#include "config/config.h"
#include "core/flow/datapath.h"

struct plant;

/* Takes 'head_end', also on failure. It is NULL if all tails are in the file.
 * Borrows 'config', whose 'access' it reads. */
struct error *plant_open(const struct backend_config *config,
                         const char *state_dir, struct head_end *head_end,
                         struct plant **) MUST_USE;

/* Its datapath must have been destroyed. Accepts NULL. */
void plant_close(struct plant *);

/* Makes the access layer on 'lower', with the tails that are known so far. Its
 * port-mods and port counters reach the head end. There is one at a time. */
struct error *plant_build(struct plant *, struct datapath *lower,
                          struct transaction *, struct datapath **) MUST_USE;

/* Appends to 'flowspace' the given ports of the head-end switch. */
void plant_claim_ports(const number_vector *ports, struct flowspace *flowspace);

/* Looks a tail up by its VLAN. */
bool plant_find_tail(const struct plant *, uint16_t vlan, uint32_t *port,
                     uint8_t address[ETH_ADDRESS_SIZE]);
