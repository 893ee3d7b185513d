/* The pipeline layer: shows a device that has few tables, or no groups, as one
 * with many tables, metadata, an action set and groups.
 *
 * Each path that a packet can take through the tables becomes one entry in the
 * device's first table; paths.h says how. docs/pipeline.md is the manual. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

#define PIPELINE_TABLES 64
#define PIPELINE_SOFTWARE_RATE 1000

struct pipeline_options {
    /* What no entry can express is forwarded by the proxy, at up to this many
     * packets a second for each tenant. With 0 it is refused instead. */
    uint32_t software_rate;
};

/* Becomes the client of 'lower'. */
struct error *pipeline_new(struct datapath *lower, struct transaction *,
                           struct datapath **) MUST_USE;
struct error *pipeline_new_with_options(struct datapath *lower,
                                        const struct pipeline_options *,
                                        struct transaction *,
                                        struct datapath **) MUST_USE;

struct pipeline_stats {
    size_t n_paths;
    size_t n_entries;          /* The paths that are not shadowed. */
    size_t n_software_entries; /* Those of them that lead to the proxy. */
    uint64_t n_written;        /* Entries ever added. */
    uint64_t software_packets; /* Forwarded by the proxy. */
    uint64_t software_drops;   /* Over its rate, or cut short by the device. */
};

/* For a datapath that was made above. */
struct pipeline_stats pipeline_get_stats(const struct datapath *);
