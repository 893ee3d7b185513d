/* What each NETCONF operation does. */
#pragma once

#include <jansson.h>
#include <libxml/tree.h>
#include <libyang/libyang.h>

#include "config/netconf.h"
#include "proxy/netconf/fault.h"

/* What all sessions have from the server. */
struct netconf_site {
    const char *path; /* Of the configuration file. */
    char *state_dir;
    struct netconf_config *config;
    struct ly_ctx *context;
    json_t *capabilities; /* An array of strings. */
    int seats;
};

struct netconf_session {
    const struct netconf_site *site;
    const struct netconf_user *user;
    uint32_t id;

    /* While it holds the lock: the document, as it last knew it. */
    json_t *locked;
};

struct netconf_request {
    const struct lyd_node *rpc; /* Valid, but with no <config> or <filter>. */
    const xmlNode *content;     /* That element, or NULL. */

    /* For the reply, which owns 'data' and 'text'. */
    bool has_data;
    struct lyd_node *data;
    char *text; /* In place of 'data'. */
    struct culprit culprit;
};

struct error *operation_run(struct netconf_session *, struct netconf_request *)
    MUST_USE;
