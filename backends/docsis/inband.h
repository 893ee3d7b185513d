/* The way between OUIs and the proxy, through the aggregation switch.
 *
 * Whatever addresses an OUI has, the switch gives its TCP segments those of an
 * alias, which depends on its modem's VLAN alone. So the source of a connection
 * says which modem it came through, and no OUI can take another's address. ARP
 * does not cross the switch: it is read here, and written anew. */
#pragma once

#include "config/config.h"
#include "core/base/buffer.h"
#include "core/base/cursor.h"
#include "core/flow/datapath.h"

struct inband;

/* Borrows 'config', and the access layer 'network'. */
struct error *inband_new(const struct backend_config *config,
                         struct datapath *network, struct transaction *,
                         struct inband **) MUST_USE;

/* Accepts NULL. */
void inband_free(struct inband *, struct transaction *);

/* No transaction may be open for these three. */
void inband_from_modem(struct inband *, uint16_t vlan,
                       const struct packet_in *);
void inband_from_proxy(struct inband *, const struct packet_in *);
void inband_forget(struct inband *, uint16_t vlan);

/* The VLAN that has a path with this alias, or 0. */
uint16_t inband_find_vlan(const struct inband *, uint32_t alias);

/* While its path is locked, no other host behind that modem can take it. */
void inband_lock(struct inband *, uint16_t vlan, bool locked);

/* A path's part of a stored record, which is its OUI's two addresses. */
void inband_save_path(const struct inband *, uint16_t vlan, struct buffer *);
void inband_restore_path(struct inband *, struct transaction *, uint16_t vlan,
                         struct cursor);
#define INBAND_RECORD_SIZE (ETH_ADDRESS_SIZE + sizeof(uint32_t))
