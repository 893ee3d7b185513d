/* A driver's time with its device. Opening and closing may block, so they run
 * on a worker thread, and a session can outlive its backend. */
#pragma once

#include "backends/agent/host.h"

struct driver_session;

/* Tries to open the device until that works, and then calls 'opened'. The
 * device and the host last until driver_session_end(). */
typedef void opened_function(void *context, const struct hv_device *,
                             struct host *);
struct driver_session *driver_session_start(const char *name,
                                            const struct hv_driver *,
                                            const struct agent_config *,
                                            opened_function *opened,
                                            void *context);

/* Nothing may call the device any more. It is closed when it can be, and before
 * a later session of that driver opens one. Accepts NULL. */
void driver_session_end(struct driver_session *);
