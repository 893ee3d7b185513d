#include "backends/agent/host.h"

#include <uv.h>

#include "core/base/cursor.h"
#include "core/base/log.h"
#include "core/flow/packet.h"

/* These also bound the work of one turn of the loop. */
#define MAX_FRAMES 1024
#define MAX_FRAME_BYTES (2 << 20)
#define MAX_DELETIONS 4096
#define MAX_LINES 64
#define MAX_LINE_SIZE 512

struct deletion {
    const struct hv_table *table;
    uint64_t id;
};

struct line {
    enum log_level level;
    char *text;
};

struct mail {
    struct buffer frames; /* Each is a port, a size and the bytes. */
    size_t n_frames;
    VECTOR(struct deletion) deletions;
    bool lost_deletions;
    bool ports_changed;
    VECTOR(struct line) lines;
};

struct host {
    struct hv_host public;
    const char *name;
    const struct agent_config *config;
    struct host_client *client;
    struct log_limit log_limit;
    uv_async_t bell;
    struct mail opened; /* Empty between turns, and kept for its memory. */

    uv_mutex_t lock; /* Guards the rest. */
    struct mail mail;
    uint64_t *drops;
};

/* The driver's side. */

static struct host *
lock_host(const struct hv_host *public)
{
    struct host *host = CONTAINER_OF(public, struct host, public);
    uv_mutex_lock(&host->lock);
    return host;
}

static void
post(struct host *host)
{
    uv_mutex_unlock(&host->lock);
    uv_async_send(&host->bell);
}

static const char *
get_option(const struct hv_host *public, const char *name)
{
    const struct host *host = CONTAINER_OF(public, struct host, public);
    VECTOR_FOR_EACH (option, &host->config->options) {
        if (!strcmp(option->name, name)) {
            return option->value;
        }
    }
    return NULL;
}

static void
post_line(const struct hv_host *public, enum hv_log_level level,
          const char *text)
{
    static const enum log_level levels[] = {
        [HV_LOG_DEBUG] = LOG_DEBUG,
        [HV_LOG_INFO] = LOG_INFO,
        [HV_LOG_WARNING] = LOG_WARNING,
        [HV_LOG_ERROR] = LOG_ERROR,
    };
    struct host *host = lock_host(public);
    if (host->mail.lines.n < MAX_LINES) {
        VECTOR_PUSH(&host->mail.lines,
                    (struct line){levels[MIN((unsigned)level, HV_LOG_ERROR)],
                                  xasprintf("%.*s", MAX_LINE_SIZE, text)});
    }
    post(host);
}

static void
post_frame(const struct hv_host *public, uint32_t port, const uint8_t *frame,
           size_t size)
{
    struct host *host = lock_host(public);
    struct mail *mail = &host->mail;
    if (size <= PACKET_MAX_SIZE && mail->n_frames < MAX_FRAMES &&
        mail->frames.size < MAX_FRAME_BYTES) {
        buffer_put_u32(&mail->frames, port);
        buffer_put_u32(&mail->frames, size);
        buffer_put(&mail->frames, frame, size);
        mail->n_frames++;
    } else {
        for (size_t i = 0; i < public->n_ports; i++) {
            host->drops[i] += public->ports[i].number == port;
        }
    }
    post(host);
}

static void
post_port_change(const struct hv_host *public, uint32_t port)
{
    struct host *host = lock_host(public);
    host->mail.ports_changed = true;
    post(host);
}

static void
post_deletion(const struct hv_host *public, const struct hv_table *table,
              uint64_t id)
{
    struct host *host = lock_host(public);
    if (host->mail.deletions.n < MAX_DELETIONS) {
        VECTOR_PUSH(&host->mail.deletions, (struct deletion){table, id});
    } else {
        host->mail.lost_deletions = true;
    }
    post(host);
}

/* The loop's side. */

static void
deliver(struct host *host, const struct mail *mail)
{
    if (mail->ports_changed && host->client) {
        host->client->ports_changed(host->client);
    }
    if (mail->lost_deletions && host->client) {
        host->client->entry_deleted(host->client, NULL, 0);
    }
    VECTOR_FOR_EACH (deletion, &mail->deletions) {
        if (!mail->lost_deletions && host->client) {
            host->client->entry_deleted(host->client, deletion->table,
                                        deletion->id);
        }
    }

    struct cursor frames = cursor_over(mail->frames.data, mail->frames.size);
    while (frames.left && host->client) {
        uint32_t port = cursor_u32(&frames);
        size_t size = cursor_u32(&frames);
        host->client->received(host->client, port, cursor_take(&frames, size),
                               size);
    }
    if (mail->n_frames && host->client) {
        host->client->drained(host->client);
    }
}

static void
open_mail(uv_async_t *bell)
{
    struct host *host = CONTAINER_OF(bell, struct host, bell);
    uv_mutex_lock(&host->lock);
    struct mail mail = host->mail;
    host->mail = host->opened;
    uv_mutex_unlock(&host->lock);

    VECTOR_FOR_EACH (line, &mail.lines) {
        log_limited(&host->log_limit, line->level, "backend %s: %s", host->name,
                    line->text);
        free(line->text);
    }
    deliver(host, &mail);

    VECTOR_FREE(&mail.lines);
    VECTOR_FREE(&mail.deletions);
    mail.frames.size = 0;
    host->opened = (struct mail){.frames = mail.frames};
}

struct host *
host_new(const char *name, const struct agent_config *config)
{
    struct hv_port *ports = xcalloc(config->ports.n, sizeof *ports);
    for (size_t i = 0; i < config->ports.n; i++) {
        ports[i] = (struct hv_port){config->ports.items[i].number,
                                    config->ports.items[i].interface};
    }

    struct host *host = xzalloc(sizeof *host);
    host->public = (struct hv_host){
        .api_minor = HV_API_MINOR,
        .ports = ports,
        .n_ports = config->ports.n,
        .option = get_option,
        .log = post_line,
        .packet_in = post_frame,
        .port_changed = post_port_change,
        .entry_deleted = post_deletion,
    };
    host->name = name;
    host->config = config;
    host->drops = xcalloc(config->ports.n, sizeof *host->drops);
    if (uv_mutex_init(&host->lock) ||
        uv_async_init(uv_default_loop(), &host->bell, open_mail)) {
        out_of_memory();
    }
    return host;
}

static void
on_bell_closed(uv_handle_t *handle)
{
    struct host *host = CONTAINER_OF(handle, struct host, bell);
    buffer_free(&host->mail.frames);
    buffer_free(&host->opened.frames);
    uv_mutex_destroy(&host->lock);
    free((void *)host->public.ports);
    free(host->drops);
    free(host);
}

void
host_free(struct host *host)
{
    if (host) {
        host->client = NULL;
        open_mail(&host->bell);
        uv_close((uv_handle_t *)&host->bell, on_bell_closed);
    }
}

const struct hv_host *
host_for_driver(const struct host *host)
{
    return &host->public;
}

void
host_set_client(struct host *host, struct host_client *client)
{
    host->client = client;
}

uint64_t
host_count_drops(struct host *host, size_t index)
{
    uv_mutex_lock(&host->lock);
    uint64_t drops = host->drops[index];
    uv_mutex_unlock(&host->lock);
    return drops;
}
