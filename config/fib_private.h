/* What the files that read a FIB share. An error starts with "LINE: ". */
#pragma once

#include "config/fib.h"
#include "config/xml.h"
#include "core/flow/labels.h"

/* What holds for the whole file. */
struct fib_style {
    uint32_t port_offset;

    /* RFC 3443's pipe model: a label's TTL and EXP have nothing to do with
     * those beneath it. */
    bool pipe;
};

/* fib_match.c. Each sets the entry's match and priority. */
struct error *fib_read_ftn(const struct fib_style *, const xmlNode *,
                           struct fib_entry *) MUST_USE;
struct error *fib_read_ilm(const struct fib_style *, const xmlNode *,
                           struct fib_entry *) MUST_USE;

/* These leave their output alone if the element is absent. */
struct error *fib_read_port(const struct fib_style *, const struct xml_value *,
                            uint32_t *port) MUST_USE;
struct error *fib_read_mac(const struct xml_value *,
                           uint8_t address[ETH_ADDRESS_SIZE]) MUST_USE;

/* fib_hops.c. For an entry that has its match. Sets its 'hops', even on
 * failure. */
#define FIB_HOP_ELEMENTS "NHLFE", "next_hops"
struct error *fib_read_hops(const struct fib_style *, const xmlNode *,
                            struct fib_entry *) MUST_USE;
