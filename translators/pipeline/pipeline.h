/* The pipeline layer: shows a device that has few tables, or no groups, as one
 * with many tables, metadata, an action set and groups.
 *
 * Rules that fit the device go down as they are (sources.h). Otherwise each
 * path that a packet can take through the tables becomes one entry in a single
 * table (paths.h). If no table of the device can hold such entries, they are
 * cut up again over several (split.h). docs/pipeline.md is the manual. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

/* Unless the device has more. */
#define PIPELINE_TABLES 64

/* Whether the layer would add anything to 'device', or the file asks for it. */
bool pipeline_is_wanted(const struct capabilities *device,
                        const struct pipeline_config *);

/* These become the client of 'lower'. The first has the default settings. */
struct error *pipeline_new(struct datapath *lower, struct transaction *,
                           struct datapath **) MUST_USE;
struct error *pipeline_new_configured(struct datapath *lower,
                                      const struct pipeline_config *,
                                      struct transaction *, struct datapath **)
    MUST_USE;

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

/* Whether an entry that the layer made sends its packets to the software. */
bool pipeline_entry_is_software(const struct rule *entry);
