#include "backends/agent/session.h"

#include <uv.h>

#include "backends/agent/loader.h"
#include "core/base/list.h"
#include "core/base/log.h"
#include "core/base/timer.h"

#define FIRST_RETRY 250
#define MAX_RETRY (8 * MS_PER_SECOND)
#define PREDECESSOR_POLL 20

struct driver_session {
    char *name;
    const struct hv_driver *driver;
    struct agent_config *config;
    struct host *host;
    opened_function *opened; /* NULL once it is ending. */
    void *context;

    struct timer retry;
    int64_t retry_delay;
    char *trouble; /* As last logged. */
    struct list node;

    /* The worker has these while it works. */
    uv_work_t work;
    bool is_working;
    bool is_open;
    struct hv_device device;
    struct error *error;
};

static struct list ending = {&ending, &ending};

static void try_opening(struct timer *);

static void
close_device(uv_work_t *work)
{
    struct driver_session *session =
        CONTAINER_OF(work, struct driver_session, work);
    if (session->is_open) {
        session->driver->close(session->device.device);
        session->is_open = false;
    }
}

static void
after_closing(uv_work_t *work, int status)
{
    struct driver_session *session =
        CONTAINER_OF(work, struct driver_session, work);
    list_remove(&session->node);
    host_free(session->host);
    agent_config_free(session->config);
    error_free(session->error);
    free(session->trouble);
    free(session->name);
    free(session);
}

static void
open_device(uv_work_t *work)
{
    struct driver_session *session =
        CONTAINER_OF(work, struct driver_session, work);
    struct hv_reason reason = {0};
    session->device = (struct hv_device){0};
    enum hv_status status = session->driver->open(
        host_for_driver(session->host), &session->device, &reason);
    session->is_open = status == HV_OK;
    session->error = session->is_open ? driver_check_device(&session->device)
                                      : driver_error(0, status, &reason);
    if (session->error) {
        close_device(work);
    }
}

static void
retry_later(struct driver_session *session)
{
    const char *trouble = session->error->reason;
    if (!session->trouble || strcmp(session->trouble, trouble) != 0) {
        log_write(LOG_WARNING,
                  "backend %s: driver %s cannot open the device, and will try "
                  "again: %s",
                  session->name, session->driver->name, trouble);
        free(session->trouble);
        session->trouble = xstrdup(trouble);
    }
    error_free(session->error);
    session->error = NULL;
    timer_start(&session->retry, session->retry_delay, try_opening);
    session->retry_delay = MIN(2 * session->retry_delay, MAX_RETRY);
}

static void
after_opening(uv_work_t *work, int status)
{
    struct driver_session *session =
        CONTAINER_OF(work, struct driver_session, work);
    session->is_working = false;
    if (!session->opened) {
        uv_queue_work(work->loop, work, close_device, after_closing);
    } else if (session->error) {
        retry_later(session);
    } else {
        session->opened(session->context, &session->device, session->host);
    }
}

static void
try_opening(struct timer *timer)
{
    struct driver_session *session =
        CONTAINER_OF(timer, struct driver_session, retry);
    LIST_FOR_EACH (other, struct driver_session, node, &ending) {
        if (other->driver == session->driver) {
            timer_start(timer, PREDECESSOR_POLL, try_opening);
            return;
        }
    }
    session->is_working = true;
    uv_queue_work(uv_default_loop(), &session->work, open_device,
                  after_opening);
}

struct driver_session *
driver_session_start(const char *name, const struct hv_driver *driver,
                     const struct agent_config *config, opened_function *opened,
                     void *context)
{
    struct driver_session *session = xzalloc(sizeof *session);
    session->name = xstrdup(name);
    session->driver = driver;
    session->config = agent_config_clone(config);
    session->host = host_new(session->name, session->config);
    session->opened = opened;
    session->context = context;
    session->retry_delay = FIRST_RETRY;

    /* Not at once: the session that this replaces may not have ended yet. */
    timer_start(&session->retry, 0, try_opening);
    return session;
}

void
driver_session_end(struct driver_session *session)
{
    if (!session) {
        return;
    }
    session->opened = NULL;
    timer_stop(&session->retry);
    host_set_client(session->host, NULL);
    list_push_back(&ending, &session->node);
    if (!session->is_working) {
        uv_queue_work(uv_default_loop(), &session->work, close_device,
                      after_closing);
    }
}
