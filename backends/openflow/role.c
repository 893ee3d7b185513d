#include "backends/openflow/device.h"

#include "backends/openflow/standby.h"
#include "core/base/log.h"
#include "core/openflow/session_messages.h"

#define CHECK_INTERVAL MS_PER_SECOND
#define MIN_FRAME_SIZE 60

static struct of_head
note_inquiry(struct device *device)
{
    return journal_note(&device->journal,
                        (struct note){.kind = &journal_inquiry});
}

void
device_role_claim(struct device *device)
{
    const struct line *line = &device->line;
    if (line->standby) {
        struct of_head head = note_inquiry(device);
        struct of_role role = {
            .role = line->has_generation ? OF_ROLE_MASTER : OF_ROLE_EQUAL,
            .generation = line->generation,
        };
        of_put_role(journal_output(&device->journal), head, OF_ROLE_REQUEST,
                    &role);
        device->role.claim_xid = line->has_generation ? head.xid : 0;
    }
}

void
device_role_stop(struct device *device)
{
    timer_stop(&device->role.check);
    device->role = (struct role){0};
}

/* A switch does not tell a master that it has been demoted. Nicira's role
 * cannot even be asked for, but a slave may not send a packet to nowhere. */
static void
check(struct timer *timer)
{
    static const uint8_t frame[MIN_FRAME_SIZE];
    static const struct of_packet_out nothing = {
        {.frame = frame, .size = sizeof frame, .in_port = PORT_CONTROLLER},
        OF_NO_BUFFER,
    };
    struct device *device = CONTAINER_OF(timer, struct device, role.check);
    struct of_head head = note_inquiry(device);
    struct buffer *out = journal_output(&device->journal);
    if (head.version == OF_10) {
        bool fits = of_put_packet_out(out, head, &nothing);
        assert(fits);
    } else {
        of_put_role(out, head, OF_ROLE_REQUEST,
                    &(struct of_role){.role = OF_ROLE_NO_CHANGE});
    }
    timer_start(timer, CHECK_INTERVAL, check);
}

static const char *
read_refusal(struct device *device, const struct of_message *message)
{
    struct error *error = of_get_error(message);
    bool is_stale = error->code == E_ROLE_STALE;
    if (!is_stale) {
        LOG_LIMITED(LOG_WARNING,
                    "backend %s has no roles, so the switch will not keep a "
                    "former owner out: %s",
                    device->line.name, error->reason);
    }
    error_free(error);
    return is_stale ? "its generation is stale" : NULL;
}

const char *
device_role_watch(struct device *device, const struct of_message *message)
{
    static const char demoted[] = "another controller has become the master";
    struct role *role = &device->role;
    if (message->type != OF_ERROR && message->type != OF_ROLE_REPLY) {
        return NULL;
    }
    if (role->claim_xid && message->head.xid == role->claim_xid) {
        role->claim_xid = 0;
        if (message->type == OF_ERROR) {
            return read_refusal(device, message);
        }
        role->master = true;
        if (message->head.version != OF_10) {
            standby_note_fenced(device->line.standby);
        }
        timer_start(&role->check, CHECK_INTERVAL, check);
    }
    if (!role->master) {
        return NULL;
    }
    if (message->type == OF_ERROR) {
        return of_error_means_slave(message) ? demoted : NULL;
    }

    struct of_role reply;
    struct error *error = of_get_role(message, &reply);
    bool is_demoted = !error && reply.role != OF_ROLE_MASTER;
    error_free(error);
    return is_demoted ? demoted : NULL;
}
