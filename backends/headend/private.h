/* What the files of the plant share. */
#pragma once

#include "backends/headend/plant.h"
#include "core/base/ethernet.h"
#include "core/base/idmap.h"
#include "core/base/list.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/store/tails.h"
#include "translators/access/access.h"

/* With those that have no port. */
#define PLANT_MAX_TAILS 65536

/* What a controller has asked of a tail's line. To be down is kept up against
 * the head end. To be up is done once, so the operator can still shut it. */
enum line_wish {
    WISH_NONE,
    WISH_UP,
    WISH_DOWN,
};

/* A tail that the file, the store or the head end knows of. */
struct plant_tail {
    struct list node;
    struct hmap_node address_node; /* Unless its address is zero. */

    /* Its port and VLAN are 0 until it has them. */
    struct stored_tail record;
    const struct tail_config *fixed; /* Or NULL. */
    bool allowed;
    bool durable; /* Its numbers are in the store or the file. */
    bool dirty; /* 'record' has changed since it was last sent to the store. */
    bool saving;
    bool lapsed; /* Gone for too long to be a port. */
    bool shown;
    bool warned; /* The log has said what is wrong with it. */

    /* What the head end last said, or has done since. */
    struct tail_place place;
    bool listed;
    bool online;
    bool disabled;
    uint16_t actual_vlan;
    const struct tail_sighting *sighting; /* While a discovery is absorbed. */

    /* From head_end_expect() until it has its VLAN, and until it is listed. */
    bool expected;
    int64_t trusted_until;

    enum line_wish wish;
    struct list vlan_turn, line_turn; /* In the plant's queues. */
    struct tail_counts *counts;       /* Or NULL. */
};

/* The kinds of call to the driver. They take turns. */
enum plant_job {
    JOB_DISCOVER,
    JOB_SET_LINE,
    JOB_COUNT,
    JOB_SET_VLAN,
    N_PLANT_JOBS
};

typedef VECTOR(struct tail_sighting) sighting_vector;

struct plant {
    const char *name;
    const struct access_config *config;
    struct head_end *head_end;
    struct log_limit events, troubles;

    struct list tails; /* In the order in which they became known. */
    struct hmap by_address;
    struct plant_tail *by_vlan[VLAN_ID_MASK + 1];
    struct hmap taken_ports; /* A set of ids. */

    struct store *store;
    bool saving;
    stored_tail_vector forgotten; /* But still in the store. */
    size_t n_forgetting;          /* How many of those are being written. */

    struct datapath *network; /* NULL while it is not built. */
    struct access_manager manager;
    struct list holds;
    struct timer hold_timer;

    /* The call in progress, or the last one. */
    bool busy;
    enum plant_job job;
    int64_t job_started;
    struct plant_tail *subject;
    uint16_t new_vlan;
    bool new_disabled;
    sighting_vector sightings;

    struct timer work_timer;
    bool answering; /* The last discovery succeeded. */
    bool failing;
    bool hinted;
    bool has_news; /* A tail is expected that has not been looked at. */
    bool counts_wanted;
    bool counts_watched; /* A controller has asked for them at some time. */
    int64_t next_poll, next_hinted_poll, next_count;
    struct list vlan_queue, line_queue;
};

/* Logs a line about a tail. 'limit' may be NULL. */
void plant_log(const struct plant *, const struct plant_tail *,
               struct log_limit *limit, enum log_level, const char *format, ...)
    PRINTF_FORMAT(5, 6);

/* roster.c: which tails there are. */

struct error *roster_load(struct plant *) MUST_USE;
void roster_free(struct plant *);
struct plant_tail *roster_find(const struct plant *, const uint8_t *address);
void roster_expect(struct plant *, const uint8_t *address);

/* Takes in the plant's sightings. 'complete' says that there are no others. */
void roster_absorb(struct plant *, bool complete);

/* numbers.c: their ports and VLANs, and the store. */

/* Gives a tail those of the numbers that are free, and that it may have. */
void numbers_restore(struct plant *, struct plant_tail *, uint32_t port,
                     uint16_t vlan);
void numbers_release(struct plant *, struct plant_tail *);
void numbers_hand_out(struct plant *);
void numbers_forget(struct plant *, const uint8_t *address);
void numbers_save(struct plant *);

/* Whether it has numbers, and may use them. */
static inline bool
plant_tail_is_admitted(const struct plant_tail *tail)
{
    return tail->allowed && tail->durable;
}

/* showing.c: the tails as ports. No transaction may be open. */

void plant_show_tails(struct plant *);
void plant_hide_lapsed(struct plant *);
void plant_show_change(struct plant *, const struct plant_tail *);
void plant_hide_tail(struct plant *, struct plant_tail *);

/* jobs.c: the calls to the driver. */

/* Queues what the head end has yet to do for the tail. */
void jobs_review(struct plant *, struct plant_tail *);
void jobs_wake(struct plant *);

/* requests.c: port-mods and statistics, which wait for the head end. */

void plant_requests_init(struct plant *);

/* The job in progress has started, or has ended. */
void plant_requests_job_started(struct plant *);
void plant_requests_job_ended(struct plant *);

/* counts.c */

void tail_counts_add(struct plant_tail *, const struct port_counters *,
                     unsigned narrow);
void tail_counts_get(const struct plant_tail *, struct port_counters *);

/* The head end may start from zero when the tail comes back. */
void tail_counts_interrupt(struct plant_tail *);
