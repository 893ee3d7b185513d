/* The state of one OpenFlow switch, shared by the files of this backend.
 *
 *     device.c     the datapath calls, and the switch's messages
 *     handshake.c  the steps from connecting to being up
 *     profile.c    what the switch can do
 *     entries.c    rules, and how they are written
 *     reports.c    counts, removals and packet-ins, traced to their rules
 *     cookies.c    which entry a cookie stands for, and whom it counts for
 *     reconcile.c  the difference between the switch's entries and ours
 *     strangers.c  the entries that it should not have
 *     repair.c     the order in which that difference is made up
 *     audit.c      looking for a difference while it is up
 *     numbers.c    what the layers above must choose again after a restart
 *     role.c       being its master
 *     objects.c    groups and meters; object_dumps.c reads the switch's
 *     ports.c      ports and queues
 *     dialect.c    actions as each version needs them
 *     journal.c    unconfirmed messages */
#pragma once

#include "backends/backend.h"
#include "backends/openflow/audit.h"
#include "backends/openflow/entries.h"
#include "backends/openflow/journal.h"
#include "backends/openflow/numbers.h"
#include "backends/openflow/objects.h"
#include "backends/openflow/ports.h"
#include "backends/openflow/profile.h"
#include "backends/openflow/repair.h"
#include "backends/openflow/role.h"
#include "backends/openflow/switchboard.h"

/* Changes are taken in every phase, but reach the switch from PHASE_FILLING. */
enum phase {
    PHASE_DOWN,
    PHASE_DESCRIBING, /* Asking what it can do. */
    PHASE_DUMPING,    /* Reading what it has. */
    PHASE_FILLING,    /* Writing what it lacks, and removing the rest. */
    PHASE_UP,
};

struct device {
    struct backend backend;
    struct backend_watcher *watcher;
    struct line line;
    struct connection_handler handler;
    struct journal journal;
    uint32_t yielded_at; /* The journal's first xid when we last gave way. */
    enum phase phase;
    struct role role;
    struct repair repair;
    struct audit audit;
    struct store *store;
    struct stored_numbers numbers;

    struct datapath datapath;
    struct profile *profile; /* Behind the datapath; NULL until described. */
    bool withdrawing;

    /* What the switch should contain. */
    struct entries entries;
    struct objects objects;
    struct ports ports;
    bool drop_fragments;
    bool wrote_drop_fragments;

    /* For the open transaction. */
    struct transaction_member member;
    size_t output_start;
    unsigned to_refresh;
    bool has_changes;
    bool urgent;

    /* For the handshake. */
    struct profile *next_profile;
    unsigned awaited_parts; /* BIT(part) for each reply to come. */
    unsigned failed_parts;
    bool step_fenced; /* The barrier behind the requests has been answered. */
    bool entries_complete;
    struct timer step_timer;
};

static inline struct device *
device_of_journal(struct journal *journal)
{
    return CONTAINER_OF(journal, struct device, journal);
}

static inline bool
device_takes_changes(const struct device *device)
{
    return device->phase >= PHASE_FILLING;
}

/* Has the watcher take down whatever stands on the datapath. */
void device_withdraw(struct device *);

/* Sends the switch's general configuration. */
void device_write_config(struct device *, struct transaction *);

/* handshake.c */
void device_handshake_start(struct device *, const struct of_features *,
                            const port_vector *);
void device_handshake_stop(struct device *);

/* Takes a multipart reply, and returns whether it was for the handshake. */
bool device_handshake_reply(struct device *, struct of_message *);
