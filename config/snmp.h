/* An SNMP agent, and how to log in to it. */
#pragma once

#include <stdint.h>

enum snmp_auth {
    SNMP_AUTH_MD5,
    SNMP_AUTH_SHA,
    SNMP_AUTH_SHA224,
    SNMP_AUTH_SHA256,
    SNMP_AUTH_SHA384,
    SNMP_AUTH_SHA512,
};

enum snmp_privacy {
    SNMP_PRIVACY_DES,
    SNMP_PRIVACY_AES,
};

struct snmp_config {
    char *host; /* A name or an address, without brackets. */
    uint16_t port;
    int64_t timeout; /* For each try, in ms. */
    uint32_t retries;

    /* Version 2c. NULL with version 3. */
    char *community;
    char *trap_community; /* NULL if it is the same. */

    /* Version 3. Without a password, that protection is not used. */
    char *user;
    char *context; /* NULL for the default one. */
    enum snmp_auth auth;
    char *auth_password;
    enum snmp_privacy privacy;
    char *privacy_password;

    /* Where to listen for traps: an address, or NULL. Agents may share one. */
    char *trap_host;
    uint16_t trap_port;
};
