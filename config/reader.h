/* What the files that read the configuration share. Whatever they allocate is
 * linked into the configuration at once, so config_free() cleans up after any
 * error. As in node.h, an absent node leaves the output alone. */
#pragma once

#include "config/config.h"
#include "config/node.h"

#define MIN_VLAN 1
#define MAX_VLAN 4094

struct reader {
    struct config *config;
    const char *file;
    const struct node *backends;

    /* Maps a backend's name to its index, or to null while it is being read. */
    json_t *backend_index;
    int backend_depth;

    /* Maps each thing that can be used only once to the path that uses it. */
    json_t *claims;

    /* A digest of each file that a backend or slice in hand has named. */
    struct buffer *files;
};

/* digests.c */

/* A reload is to notice when this file changes. read_path() calls it. */
void note_file(const struct reader *, const char *path);

/* Appends an object as text, in one spelling and without some keys. */
void put_members(struct buffer *, const struct node *,
                 const char *const *left_out);

/* Of that text, and of the files noted since 'files' had 'n_before' bytes. */
struct digest digest_with_files(const struct reader *, size_t n_before,
                                const struct node *,
                                const char *const *left_out);

/* values.c */

/* Fails if another node has claimed the thing that 'format' names within
 * 'scope', which is any pointer that stands for where it must be unique. */
struct error *claim(struct reader *, const struct node *, const void *scope,
                    const char *format, ...) PRINTF_FORMAT(4, 5) MUST_USE;

/* Checks the name of a backend or a slice. */
struct error *check_name(const struct node *, const char *name) MUST_USE;

struct error *read_dpid(const struct node *, uint64_t *) MUST_USE;
struct error *read_versions(const struct node *, unsigned *) MUST_USE;

/* A relative path starts at the file's folder. Without an 'initial' value, the
 * node is required. */
struct error *read_path(const struct reader *, const struct node *,
                        const char *initial, char **path) MUST_USE;

/* A number of seconds, which may have a fraction. The arguments are in ms. */
struct error *read_seconds(const struct node *, int64_t min, int64_t max,
                           int64_t *ms) MUST_USE;

/* Lists with ranges, which these expand. */
struct error *read_ports(const struct node *, number_vector *) MUST_USE;
struct error *read_queues(const struct node *, number_vector *) MUST_USE;
struct error *read_vlans(const struct node *, number_vector *) MUST_USE;

enum direction {
    DIALS,
    LISTENS,
};

struct error *read_address(struct reader *, const struct node *, enum direction,
                           struct address **) MUST_USE;
struct error *read_addresses(struct reader *, const struct node *,
                             enum direction, address_vector *) MUST_USE;

/* secret.c */

/* A string, or {"file": PATH} for the one line of a file. No error quotes it.
 * Give its key a name with "password" in it: see document.c. */
struct error *read_secret(const struct reader *, const struct node *, char **)
    MUST_USE;

/* Wipes it first. Accepts NULL. */
void secret_free(char *);

/* snmp.c */

/* A name or an IP address, which comes out without brackets. */
struct error *read_host(const struct node *, char **) MUST_USE;

/* The node is required. */
struct error *read_snmp(const struct reader *, const struct node *,
                        struct snmp_config *) MUST_USE;
void snmp_config_free(struct snmp_config *);

/* cli.c */

/* 'host' is the default. */
struct error *read_cli(const struct reader *, const struct node *,
                       const char *host, struct cli_config *) MUST_USE;

/* access.c */

/* A port of the head end serves one access network, in one role. */
struct error *take_head_end_port(struct reader *, const struct node *,
                                 const struct backend_config *head_end,
                                 uint32_t port) MUST_USE;

/* Each of these reads its keys from an object that may have others. */
#define ACCESS_KEYS "switch", "trunk", "uplinks", "tails"
#define DISCOVERY_KEYS                                                         \
    "ports", "vlans", "allow", "poll_seconds", "keep_seconds", "forget_seconds"
struct error *read_access(struct reader *, const struct node *,
                          struct access_config *) MUST_USE;
struct error *read_discovery(const struct node *, struct access_config *)
    MUST_USE;

void access_config_free(struct access_config *);
bool access_config_has_port(const struct backend_config *, uint32_t low,
                            uint32_t high);

/* cluster.c */

struct error *read_cluster(struct reader *, const struct node *) MUST_USE;
struct error *check_cluster_backends(const struct reader *) MUST_USE;
void cluster_config_free(struct cluster_config *);

/* flowspace.c */

struct error *read_flowspace(const struct node *, struct flowspace *) MUST_USE;

/* Reads one item of a list for the field. May change 'item'. */
struct error *parse_range(enum field_id, char *item, struct value_range *)
    MUST_USE;

/* backends.c */

/* One for each type of backend. */
struct backend_reader {
    const char *type;
    const char *const *keys;
    struct error *(*read)(struct reader *, const struct node *,
                          struct backend_config *);
    void (*destroy)(struct backend_config *);

    /* Whether it has any port from 'low' to 'high'. NULL if only the device
     * knows. */
    bool (*has_port)(const struct backend_config *, uint32_t low,
                     uint32_t high);
};

extern const struct backend_reader openflow_reader;
extern const struct backend_reader gepon_reader;
extern const struct backend_reader docsis_reader;
extern const struct backend_reader adva_reader;
extern const struct backend_reader linux_reader;
extern const struct backend_reader nxp_reader;
extern const struct backend_reader netfpga_reader;
extern const struct backend_reader driver_reader;

struct error *read_backends(struct reader *) MUST_USE;
void backend_config_free(struct backend_config *);

/* The backend that a required node names, which this reads if need be. */
struct error *read_backend_name(struct reader *, const struct node *,
                                const struct backend_config **) MUST_USE;

/* Fails if the backend is known to have no port from 'low' to 'high'. */
struct error *check_ports(const struct node *, const struct backend_config *,
                          uint32_t low, uint32_t high) MUST_USE;

/* pipeline.c */

struct error *read_pipeline(const struct node *, struct pipeline_config *)
    MUST_USE;

/* wavelengths.c */

/* Reads "mode" and "flowspace" from the node of a virtual switch. */
struct error *read_light_share(const struct node *, struct switch_config *)
    MUST_USE;

/* slices.c */

struct error *read_slices(struct reader *, const struct node *) MUST_USE;
void slice_config_free(struct slice_config *);
