/* The "netconf" section, which halvisor checks and halvisor-netconf uses.
 * docs/netconf.md describes its keys. */
#pragma once

#include "core/base/vector.h"
#include "core/openflow/address.h"

struct node;
struct reader;

struct netconf_key {
    char *type; /* Such as "ssh-ed25519". */
    char *base64;
};

struct netconf_user {
    char *name;
    bool read_only;
    VECTOR(struct netconf_key) keys;
};

struct netconf_config {
    struct address listen;
    char *host_key; /* A path, or NULL for one in the state folder. */
    VECTOR(struct netconf_user) users;
};

/* Accepts an absent node. */
struct error *check_netconf(struct reader *, const struct node *) MUST_USE;

/* Reads just that section of a file. An error names the file. */
struct error *netconf_config_load(const char *path, struct netconf_config **)
    MUST_USE;

/* Accepts NULL. */
void netconf_config_free(struct netconf_config *);
