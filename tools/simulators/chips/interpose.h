/* Stands in for the system calls by which a program reaches a chip, so that the
 * program needs to know nothing of models. Whoever links interpose.c defines
 * the calls below, which any thread may make. */
#pragma once

#include <linux/netlink.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define INTERPOSED_MAX_REPLY 131072

/* Returns the size of the replies to a routing netlink request, or a negative
 * number to leave the request to the kernel. */
long interposed_netlink(const struct nlmsghdr *request,
                        uint8_t replies[INTERPOSED_MAX_REPLY]);

/* Reads or writes a NetFPGA register. Returns 0 or an errno. */
int interposed_register(const char *interface, bool writing, uint32_t address,
                        uint32_t *value);

/* Whether the kernel lacks this interface of the chip. Its flags are then zero,
 * and setting them does nothing. */
bool interposed_is_imaginary(const char *interface);
