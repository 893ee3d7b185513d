/* The state of the backend, shared by the files of this folder.
 *
 * The node does one thing at a time, so all work is done in rounds, each for
 * one transaction or one poll. A round reads the node, removes the parts that
 * are ours and no longer needed, builds, and equalizes. So undoing a failed
 * step, deleting a circuit and cleaning up after a crash are the same thing.
 *
 *     adva.c       its life, and the datapath's calls
 *     jobs.c       transactions that wait for the node
 *     rounds.c     when a round starts and ends; steps.c has what is between
 *     discover.c   cards, ports, channels and jumpers
 *     layout.c     the ports of the datapath, and which reach which
 *     route.c      the route and the parts of a new circuit, or why it has none
 *     survey.c     what is provisioned, by whom, and where the signal is lost
 *     status.c     what clients and the operator are told of that
 *     ledger.c     what is ours, kept in the store
 *     sweep.c      which parts are to go
 *     provision.c  the steps that make or remove one part
 *     equalize.c   one equalization */
#pragma once

#include "backends/adva/adva.h"
#include "backends/adva/entity.h"
#include "backends/adva/reading.h"
#include "core/base/list.h"
#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/flow/circuit.h"
#include "topology/optical.h"

/* One row on the node: an entity, or a cross-connect from it to 'sink'. */
struct part {
    struct entity *entity;
    struct entity *sink;
    uint32_t frequency; /* Of a single-channel port; otherwise 0. */
};

typedef VECTOR(struct part) part_vector;

/* A part that we have made, or were about to. */
struct claim {
    struct hmap_node node;
    struct part part;
    bool needed;
    bool carries_light; /* For a circuit that is built. */
    bool stuck;         /* The node would not remove it. */
    bool reported;      /* And a client has been told. */
};

/* A cross-connect that the last survey found. An end that is unknown is NULL.
 */
struct crossing {
    struct part part;
    bool ours;
    bool active, in_service, red_lined;
};

/* A circuit as it is on the node, or is to be. */
struct lightpath {
    struct list node;
    struct course course;
    entity_vector hops; /* Light leaves the even ones and enters the odd. */
    part_vector parts;  /* By kind. */

    struct circuit *circuit; /* NULL once it is removed. */
    struct job *builder;     /* Until that is done. */
    struct job *remover;     /* Until that starts. */

    size_t n_steps; /* Each part is made, and then each is put in service. */
    bool built;
    bool fresh; /* Built in this round. */
    bool equalized;
    int64_t next_equalization, equalization_delay;

    /* The doing of other managers. */
    bool disabled, red_lined;

    bool failed; /* For good: its parts go, and its owner is told. */
    bool owner_knows;
};

#define LIGHTPATHS_FOR_EACH(PATH, ADVA)                                        \
    LIST_FOR_EACH (PATH, struct lightpath, node, &(ADVA)->lightpaths)

/* A port of the datapath. */
struct terminal {
    uint32_t number;
    struct entity *entity;
    struct spectrum supported;
    reach_vector reach;
    entity_vector approach; /* From it to a line's ROADM, both included. */
};

struct layout {
    struct optical_graph graph;
    entity_vector entities; /* For each two points. */
    VECTOR(struct terminal) terminals;
};

struct equalization_request {
    struct course course;
    enum equalization *outcome;
};

/* What one transaction asks for. */
struct job {
    struct list node;
    char *owner; /* Of its circuits; NULL if it concerns several, or all. */
    VECTOR(struct transaction *) waiters; /* Its own is the first. */
    VECTOR(struct equalization_request) requests;
    size_t n_answered;
    bool is_barrier;
    struct error *error;
};

/* How often a round starts over for a removal that fails, or a restart. */
#define MAX_RETRIES 2

struct round {
    bool running;
    struct job *job; /* NULL for a poll. */
    bool needs_discovery, needs_survey, needs_sync;
    bool has_written; /* Since the last survey. */
    bool has_synced;  /* At its end. */
    unsigned n_retries;
    bool has_retried_equalization;

    /* What the step that is under way is for. */
    struct lightpath *path;
    struct part part;
};

struct ledger {
    struct shelf *parts, *paths, *ports;
    struct hmap claims;
    char *alias;
};

struct adva {
    struct backend backend;
    struct backend_watcher *watcher;
    struct datapath datapath;
    circuit_port_vector ports;
    bool described, closing;
    struct log_limit troubles;

    struct snmp_client *snmp;
    const struct adva_mib *mib;
    struct reading frame, reading;
    bool knows_frame;
    bool tried_other_mib;
    uint32_t frame_hash;
    uint32_t n_events;

    struct entities entities;
    struct layout layout;
    VECTOR(struct crossing) crossings;
    struct ledger ledger;
    struct list lightpaths;

    struct transaction_member member;
    struct job *open_job;
    struct list jobs; /* Those that wait. */
    size_t n_jobs;
    struct round round;
    bool poll_is_due, polled_last;
    struct timer poll, start;

    struct provisioning *provisioning; /* Each is NULL unless under way. */
    struct equalizer *equalizer;
};

static inline const struct adva_config *
adva_settings(const struct adva *adva)
{
    return adva->backend.config->adva;
}

static inline bool
admin_is_in_service(int64_t state)
{
    return state == ADMIN_IS || state == ADMIN_AINS;
}

/* Ends a step that takes time, and takes the error. */
typedef void step_done_function(struct adva *, struct error *);

/* jobs.c */

void adva_jobs_init(struct adva *);

/* The job of the transaction that is open. */
struct job *adva_jobs_join(struct adva *, struct transaction *,
                           const char *owner);

/* Returns NULL if none waits. */
struct job *adva_jobs_take_next(struct adva *);
void adva_jobs_begin_removals(struct adva *, struct job *);

/* Takes the error. Accepts a NULL job. */
void adva_jobs_fail(struct job *, struct error *);
void adva_jobs_end(struct adva *, struct job *);

/* Ends the round, and all jobs with an error. */
void adva_jobs_abandon(struct adva *, const char *why);

/* Of the circuits that have failed and that they still hold. */
void adva_jobs_tell_owners(struct adva *);

/* Fails the job that is building it too, and takes the error. */
void lightpath_fail(struct adva *, struct lightpath *, struct error *);
void lightpath_log(struct adva *, enum log_level, const struct lightpath *,
                   const char *what, const char *detail);

/* steps.c. Returns false if the round has nothing left to do. */

bool adva_take_step(struct adva *);

/* rounds.c */

void adva_rounds_init(struct adva *);
void adva_rounds_poll_soon(struct adva *);

/* Fails all jobs. The SNMP client must have been closed. */
void adva_rounds_stop(struct adva *);

/* A job has come. */
void adva_rounds_wake(struct adva *);

/* Starts the first step that there is a need for. Its end calls this again. */
void adva_rounds_go_on(struct adva *);

/* Each is called when its namesake is done, with a borrowed error. */
void adva_rounds_discovered(struct adva *, const struct error *);
void adva_rounds_surveyed(struct adva *, const struct error *);

/* discover.c. Reads all entities only if the frame has changed. */

void adva_discover_node(struct adva *);

/* layout.c */

struct jumper {
    struct entity *start, *end;
};

typedef VECTOR(struct jumper) jumper_vector;

/* Each jumper is one way. */
void adva_layout_build(struct adva *, const jumper_vector *);
void adva_layout_free(struct layout *);
const struct terminal *adva_layout_terminal(const struct layout *,
                                            uint32_t port);

/* route.c */

enum part_kind adva_part_kind_of(struct part);

/* For the caller to free. */
char *adva_part_name(struct part);

/* The lightpath is in the list, and nobody holds it. */
struct lightpath *lightpath_new(struct adva *, struct course);
void lightpath_free(struct lightpath *);

/* The one on that course that has not failed, or NULL. */
struct lightpath *lightpath_find(struct adva *, struct course);

/* Whether its parts are to stay on the node. */
bool lightpath_is_kept(const struct lightpath *);

/* Finds a lightpath that a new circuit can take over, or makes one. */
struct error *adva_route_admit(struct adva *, struct course,
                               struct lightpath **) MUST_USE;

/* Refuses a lightpath if another manager has taken what it needs. */
struct error *adva_route_check_others(struct adva *, const struct lightpath *)
    MUST_USE;

/* survey.c */

void adva_survey_node(struct adva *);
const struct crossing *adva_survey_find(const struct adva *, struct part);

/* status.c */

void adva_status_publish(struct adva *);
void adva_status_report(struct adva *, circuit_report_vector *);

/* Whether the line that it comes from is known to have no light for it. */
bool adva_status_is_starved(struct adva *, const struct lightpath *);

/* ledger.c */

/* Loads the claims, the lightpaths that were built, and the port numbers. */
struct error *adva_ledger_load(struct adva *, struct store *) MUST_USE;
void adva_ledger_close(struct ledger *);

/* Whatever the frequency. NULL if it is not ours. */
struct claim *adva_ledger_find(const struct ledger *, struct part);
void adva_ledger_claim(struct ledger *, struct part);
void adva_ledger_disown(struct ledger *, struct part);

void adva_ledger_put_path(struct ledger *, const struct lightpath *);
void adva_ledger_delete_path(struct ledger *, const struct lightpath *);
void adva_ledger_put_port(struct ledger *, const struct entity *);

/* Whether a cross-connect with this alias is ours. */
bool adva_ledger_owns_cross(const struct ledger *, struct part,
                            const char *alias, bool active);

/* sweep.c */

/* Frees the lightpaths that nobody wants. Those that are built stay unless the
 * node is 'reachable', so that a client can still undo their removal. */
void adva_sweep_lightpaths(struct adva *, bool reachable);

/* The next part to remove, or NULL. Leaves to other managers what they use. */
struct claim *adva_sweep_next(struct adva *);

/* provision.c */

enum provision_task {
    PROVISION_MAKE,
    PROVISION_RAISE,
    PROVISION_REMOVE,
};

void adva_provision_part(struct adva *, enum provision_task, struct part,
                         step_done_function *);

/* Appends the index of a part or, without a sink, of any entity. */
void adva_part_append_index(const struct adva *, struct part,
                            struct snmp_oid *);

/* equalize.c */

bool lightpath_needs_equalizing(const struct lightpath *);

/* The outcome means nothing if there is an error, which the callee takes. */
typedef void equalized_function(struct adva *, enum equalization,
                                struct error *);

/* For a lightpath that needs it. */
void adva_equalize_lightpath(struct adva *, const struct lightpath *,
                             equalized_function *);

/* These two are harmless if there is none under way. */
void adva_equalize_wake(struct adva *);
void adva_equalize_cancel(struct adva *);
