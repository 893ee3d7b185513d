/* What a backend of type "docsis" has beside its access network. Times are in
 * ms, and IPv4 addresses in host order. */
#pragma once

#include "config/snmp.h"
#include "core/openflow/address.h"

/* The command line of a Cisco CMTS. No string here has a control character. */
struct cli_config {
    char *host;
    uint16_t port;
    bool telnet;
    char *user; /* NULL only with telnet. */
    char *password;
    char *enable_password; /* Or NULL. */
    int64_t timeout;

    /* For SSH. */
    char *host_key_type;
    char *host_key; /* In base 64. */
    bool old_algorithms;

    char *interface; /* The trunk: letters, then numbers, with no blank. */
};

struct cmts_config {
    struct snmp_config snmp;
    struct cli_config *cli; /* NULL if the modems have their VLANs already. */
    bool heeds_dhcp;
    bool resets_modems;
};

/* The OpenFlow switches behind modems. */
struct oui_config {
    struct address *listen;
    uint32_t proxy_address; /* The host in 'listen'. */
    uint32_t proxy_port;
    uint32_t aliases; /* The OUI on VLAN v reaches the proxy from this + v. */
    int64_t keep_time;

    /* On each OUI. Its other ports below 'spacing' are user ports, and port p
     * behind the modem on port m is shown as m * spacing + p. */
    uint32_t modem_port;
    uint32_t local_port;
    uint32_t spacing;
    bool customer_tags;
};

#define OUI_MAX_SPACING 100

struct docsis_config {
    uint32_t provisioning_port; /* 0 if there is none. */
    struct cmts_config *cmts;   /* NULL if all modems are fixed. */
    struct oui_config *ouis;    /* Or NULL. */
};

/* The copy owns its strings, and the second frees them. */
void cli_config_copy(struct cli_config *copy, const struct cli_config *);
void cli_config_free(struct cli_config *);
