/* MAC addresses as text, for messages. */
#pragma once

#include <stdio.h>

#include "core/base/util.h"

#define ETH_TEXT_SIZE sizeof "00:00:00:00:00:00"

static inline const char *
eth_address_format(const uint8_t *address, char text[ETH_TEXT_SIZE])
{
    snprintf(text, ETH_TEXT_SIZE, "%02x:%02x:%02x:%02x:%02x:%02x", address[0],
             address[1], address[2], address[3], address[4], address[5]);
    return text;
}

/* The text lasts to the end of the enclosing block. */
#define ETH_ADDRESS_TEXT(ADDRESS)                                              \
    eth_address_format(ADDRESS, (char[ETH_TEXT_SIZE]){0})
