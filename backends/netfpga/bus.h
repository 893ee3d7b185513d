/* The card's registers, by way of one of its network interfaces.
 *
 * After a failure, nothing is written and all reads yield zero until 'error' is
 * reset. So a caller may take many steps and test once, and the card is left
 * as it was at some step. A copy of a bus may be used by another thread. */
#pragma once

#include <net/if.h>

#include "backends/kit/kit.h"

struct nf_bus {
    int fd; /* Any datagram socket. */
    char interface[IF_NAMESIZE];
    int error;
};

uint32_t nf_read(struct nf_bus *, uint32_t address);
void nf_write(struct nf_bus *, uint32_t address, uint32_t value);
void nf_write_words(struct nf_bus *, uint32_t address, const uint32_t *words,
                    size_t n);

/* HV_OK, or HV_FAILED with the reason for 'error'. */
enum hv_status nf_bus_status(const struct nf_bus *, struct hv_reason *);
