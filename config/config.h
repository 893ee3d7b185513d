/* The configuration file, read and checked. A 'struct config' owns all that it
 * points to, and changes only as succession.h says. docs/configuration.md
 * describes each key. */
#pragma once

#include <jansson.h>

#include "config/adva.h"
#include "config/cluster.h"
#include "config/docsis.h"
#include "config/flowspace.h"
#include "config/snmp.h"
#include "core/base/digest.h"
#include "core/openflow/address.h"
#include "core/openflow/tls.h"

typedef VECTOR(struct address) address_vector;
typedef VECTOR(uint32_t) number_vector;

/* What one of a device's tables can do, at most. */
struct table_config {
    uint64_t match_fields;
    uint64_t maskable_fields;
    uint32_t entries;
};

enum pipeline_use {
    PIPELINE_AUTO,
    PIPELINE_ALWAYS,
    PIPELINE_NEVER,
};

#define DEFAULT_SOFTWARE_RATE 1000

/* For the pipeline layer. All zeros is the default. */
struct pipeline_config {
    enum pipeline_use use;

    /* What no entry can express is refused, or else forwarded by the proxy at
     * up to this many packets a second for each tenant; 0 for the default. */
    bool refuses;
    uint32_t software_rate;

    VECTOR(struct table_config) tables; /* Empty to go by the device. */
};

struct openflow_config {
    uint64_t dpid;
    struct address *connect; /* NULL to wait for the switch to dial. */
    char *certificate_name;  /* NULL, or whom the switch must prove to be. */
    unsigned max_tables;     /* 255 unless "tables" says less. */
    unsigned versions;
    int stacks_vlans; /* 1 or 0 if the file says; -1 to go by the version. */
    bool untrusted;   /* Customer equipment, which gets little memory. */
    int64_t audit_interval; /* In ms; 0 for the default, negative for never. */
    struct pipeline_config pipeline;
};

struct tail_config {
    uint32_t port;
    uint16_t vlan;
    bool has_address;
    uint8_t address[ETH_ADDRESS_SIZE];
};

/* The MAC addresses a, as numbers, with low <= (a & mask) <= high. */
struct address_range {
    uint64_t low, high, mask;
};

/* How tails that the head end reports become ports. Times are in ms. */
struct discovery_config {
    /* The pools, in ascending order. They may hold the numbers of uplinks and
     * of fixed tails, which are not handed out. */
    number_vector ports;
    number_vector vlans;

    bool restricted; /* If so, only those in 'allowed' may join. */
    VECTOR(struct address_range) allowed;

    int64_t poll_interval;
    int64_t keep_time;   /* A tail that has gone is a port for so long. */
    int64_t forget_time; /* It keeps its numbers for so long; -1 for ever. */
};

/* Whether a tail may have a switch behind it, whose ports take a second tag. */
enum branching {
    BRANCHING_NONE,
    BRANCHING_UNTAGGED, /* That leaves no room for a customer's tag. */
    BRANCHING_TAGGED,   /* The head-end switch can handle three. */
};

/* An access network behind a port of another backend. */
struct access_config {
    const struct backend_config *head_end; /* "switch" */
    uint32_t trunk;
    enum branching branching;
    number_vector uplinks;
    VECTOR(struct tail_config) tails;
    struct discovery_config *discovery; /* NULL if all tails are fixed. */
};

enum olt_driver {
    OLT_AUTOMATIC,
    OLT_IF_MIB,
    OLT_DOT3_EPON,
    OLT_BDCOM,
    OLT_NSCRTV,
    OLT_VSOL,
    N_OLT_DRIVERS
};

/* As the file spells them. */
extern const char *const olt_driver_names[N_OLT_DRIVERS + 1];

struct olt_config {
    enum olt_driver driver;
    struct snmp_config snmp;
    char *onu_names; /* NULL, or a pattern for the interfaces that are ONUs. */
};

enum backend_type {
    BACKEND_OPENFLOW,
    BACKEND_GEPON,
    BACKEND_DOCSIS,
    BACKEND_LINUX,
    BACKEND_NXP,
    BACKEND_NETFPGA,
    BACKEND_DRIVER,
    BACKEND_ADVA,
};

/* As the file spells it. */
const char *backend_type_name(enum backend_type);

struct backend_config {
    char *name;
    enum backend_type type;
    number_vector disabled_ports;
    struct digest digest; /* Of its other keys, and the files they name. */
    union {
        struct openflow_config openflow;
        struct agent_config *agent; /* See agent.h. */
        struct adva_config *adva;
        struct {
            struct access_config access;
            struct olt_config *olt; /* Or NULL. */
            struct docsis_config *docsis;
        };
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

    /* On a backend that switches light, in place of 'flowspace'. */
    struct light_config light;

    struct fib *fib; /* Or NULL. See fib.h. */

    /* Of its keys and the slice's that bear on which rules it may have. */
    struct digest terms;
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
    struct digest digest; /* Of its keys, and the files they name. */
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
    char *path;
    json_t *document; /* What it was read from. */

    address_vector listen;
    char *state_dir;
    bool discover_links;
    struct cluster_config *cluster; /* Or NULL. */
    struct http_config *http;       /* See http.h; or NULL. */
    struct tls_files *tls;          /* NULL only if no address needs it. */

    /* A backend comes after the one that it stands on. */
    VECTOR(struct backend_config *) backends;
    VECTOR(struct slice_config *) slices;

    /* From a name to its place in those. */
    json_t *backend_index;
    json_t *slice_index;
};

/* An error names the file, and the line or the key path. Opens no socket. */
struct error *config_load(const char *path, struct config **) MUST_USE;

/* The same, as if the file at 'path' held 'text'. */
struct error *config_parse(const char *path, const void *text, size_t size,
                           struct config **) MUST_USE;

/* The same, as if it held 'document', which must not change afterwards. An
 * error starts with the key path. */
struct error *config_read(const char *path, json_t *document, struct config **)
    MUST_USE;

/* The agent through which a backend manages its device, or NULL. */
const struct snmp_config *backend_snmp(const struct backend_config *);

void config_free(struct config *);
