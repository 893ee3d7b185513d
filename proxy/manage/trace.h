/* Following a packet. What the files of "trace" share.
 *
 * The packet is first taken down to the device's port, and from there up to
 * every layer and virtual switch that would get it (trace.c). Each of those
 * stages then runs it through the rules that it holds (trace_report.c). A table
 * that can only be scanned takes many turns of the loop (trace_search.c), so
 * the whole is repeated in each turn until no answer is missing. */
#pragma once

#include "core/flow/inspect.h"
#include "proxy/manage/inspection.h"

struct stage {
    struct datapath *datapath;
    const struct switch_view *view; /* For a virtual switch on 'datapath'. */
    unsigned height;                /* 0 for the device. */
    struct packet packet;           /* As it arrives here. */
    char *why;
    bool is_reached;
    bool is_asked_for; /* It lies beneath where the packet was said to enter. */
    bool forwards;     /* In software, in the device's stead. */
};

/* The highest first. */
typedef VECTOR(struct stage) stage_vector;

/* What a scan has found so far. */
struct search {
    const struct datapath *datapath; /* Only compared. */
    uint8_t table;
    struct flow flow;
    struct hmap_scan scan;
    bool is_done;
    struct rule *best;                /* A copy without an origin, or NULL. */
    const struct datapath *forwarder; /* In software; only compared. */
};

struct searches {
    VECTOR(struct search *) all;
    unsigned budget; /* The batches that this turn may still scan. */
    bool are_behind; /* An answer was missing in this turn. */
};

void searches_start_turn(struct searches *);
void searches_free(struct searches *);

/* Goes on with the search, and returns it if it is done. */
const struct search *searches_advance(struct searches *, const stage_vector *,
                                      struct datapath *, uint8_t table,
                                      const struct flow *);

/* Appends an object for each stage, unless the searches fall behind. */
void trace_report(stage_vector *, struct searches *, json_t *report);
