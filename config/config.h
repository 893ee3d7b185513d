/* The configuration file, read and checked. A 'struct config' owns all that it
 * points to, and never changes. docs/configuration.md describes each key. */
#pragma once

#include "config/flowspace.h"
#include "core/openflow/address.h"
#include "core/openflow/tls.h"

typedef VECTOR(struct address) address_vector;
typedef VECTOR(uint32_t) number_vector;

struct openflow_config {
    uint64_t dpid;
    struct address *connect; /* NULL to wait for the switch to dial. */
    char *certificate_name;  /* NULL, or whom the switch must prove to be. */
    unsigned max_tables;     /* 255 unless "tables" says less. */
    unsigned versions;
    int stacks_vlans; /* 1 or 0 if the file says; -1 to go by the version. */
};

struct tail_config {
    uint32_t port;
    uint16_t vlan;
};

/* An access network behind a port of another backend. */
struct access_config {
    const struct backend_config *head_end; /* "switch" */
    uint32_t trunk;
    number_vector uplinks;
    VECTOR(struct tail_config) tails;
};

enum backend_type {
    BACKEND_OPENFLOW,
    BACKEND_GEPON,
};

struct backend_config {
    char *name;
    enum backend_type type;
    union {
        struct openflow_config openflow;
        struct access_config access;
    };
};

/* A VLAN that halvisor adds and removes for a slice on shared links. */
struct managed_tag {
    uint16_t vlan; /* 0 if there is none. */
    number_vector ports;
};

struct switch_config {
    const struct slice_config *slice;
    char *place;                          /* Its key path, for messages. */
    const struct backend_config *backend; /* NULL for "*". */
    uint64_t dpid;                        /* Unused with "*". */
    struct address *listen;               /* Or NULL. */

    /* With no "flowspace" in the file, 'whole' is set and this has one entry
     * with no terms. */
    struct flowspace flowspace;
    bool whole;
    struct managed_tag tag;
};

/* For each virtual switch of a slice. 0 means no limit on a rate; the counts
 * always have one. */
struct limits {
    uint32_t rules;
    uint32_t entries;
    uint32_t groups;
    uint32_t meters;
    uint32_t messages_per_second;
    uint32_t packet_ins_per_second;
    uint32_t bandwidth_kbps;
};

enum away_policy {
    AWAY_KEEP,
    AWAY_FLUSH,
    AWAY_DROP,
};

struct slice_config {
    char *name;
    bool enabled;
    bool read_only;
    bool ranked;
    uint32_t rank; /* The higher one gets the packets that two slices share. */
    enum away_policy when_away;
    address_vector controllers;
    char
        *certificate_name; /* NULL, or whom its controllers must prove to be. */
    unsigned versions;
    struct limits limits;

    uint32_t actions; /* The standard action types that it may use. */
    bool any_queue;   /* If not, it may use just 'queues'. */
    number_vector queues;
    bool has_forced_queue;
    uint32_t forced_queue;

    VECTOR(struct switch_config *) switches;
};

struct config {
    address_vector listen;
    char *state_dir;
    bool discover_links;
    struct tls_files *tls; /* NULL only if no address needs it. */

    /* A backend comes after the one that it stands on. */
    VECTOR(struct backend_config *) backends;
    VECTOR(struct slice_config *) slices;
};

/* An error names the file, and the line or the key path. Opens no socket. */
struct error *config_load(const char *path, struct config **) MUST_USE;

/* The same, as if the file at 'path' held 'text'. */
struct error *config_parse(const char *path, const void *text, size_t size,
                           struct config **) MUST_USE;

void config_free(struct config *);
