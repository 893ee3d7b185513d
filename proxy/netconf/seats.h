/* What the processes of sessions know of each other. A session's id is the id
 * of its process.
 *
 * Each fact is a POSIX lock on one byte of a file that all share, so whatever a
 * process holds is given up when it ends, however that happens. */
#pragma once

#include <sys/types.h>

#include "core/base/error.h"

#define MAX_SESSIONS 16

/* For the server, before it starts any session. */
struct error *seats_open(int *seats) MUST_USE;

/* Makes this process a session. Returns false if there are too many. */
bool seats_take(int seats);
bool seats_has_session(int seats, pid_t);

/* Gives up all that this process holds. */
void seats_leave(int seats);

/* Ends a session, and returns once it holds nothing. */
bool seats_end_session(int seats, pid_t);

/* Sessions take turns at changing the datastore and its lock. */
void seats_begin_turn(int seats);
void seats_end_turn(int seats);

/* The other session that has locked the datastore, or 0. */
pid_t seats_lock_holder(int seats);

/* In a turn, and only if no other holds it. */
void seats_set_lock(int seats, bool locked);
