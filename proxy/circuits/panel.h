/* A patch panel: the circuits of one tenant, or of the operator.
 *
 * A patch is a circuit each way between two ports, so a course names the same
 * patch as its reverse. Patches outlast the datapath and, on a shelf, the
 * process; their hard time-outs run on meanwhile. */
#pragma once

#include "core/flow/circuit.h"
#include "core/store/store.h"

typedef VECTOR(struct course) course_vector;

struct panel;

/* Reads what the backend's shelf of that name has. Copies the strings. */
struct panel *panel_open(struct store *, const char *backend, const char *shelf,
                         const char *owner, bool equalizes_itself);

/* It must be detached. Edits in flight still end, without being undone. */
void panel_close(struct panel *);

/* Puts all patches in force, and forgets those that are refused. */
void panel_attach(struct panel *, struct datapath *, struct transaction *);
void panel_detach(struct panel *, struct transaction *);

/* Attaches a panel whose circuits have left the device. They are equalized as
 * they come back, since their owner cannot know that it is due. */
void panel_relight(struct panel *, struct datapath *, struct transaction *);

/* Removes all patches, from the shelf too, and edits in flight bring none back.
 */
void panel_clear(struct panel *, struct transaction *);

bool panel_has(const struct panel *, struct course);

/* Appends a course for each patch. */
void panel_list(const struct panel *, course_vector *);

struct panel_edit {
    course_vector removals;
    course_vector additions; /* Each replaces the same patch, if it is there. */
    uint16_t hard_timeout;   /* In seconds, or 0. */
    size_t limit;            /* On the number of patches. */
};

/* Borrows the error. */
typedef void panel_done_function(void *context, const struct error *);

/* Makes all of the edit or, unless it only removes, none. Calls 'done', perhaps
 * at once, when the device has it so. The panel must be attached, and no
 * transaction open. */
void panel_apply(struct panel *, const struct panel_edit *,
                 panel_done_function *done, void *context);

/* Equalizes circuits of any owner, and then calls 'done', perhaps at once. The
 * outcomes must last until then. */
void equalize_courses(struct datapath *, const struct course *,
                      enum equalization *outcomes, size_t n,
                      panel_done_function *done, void *context);
