#include "core/openflow/connection_private.h"

#include "core/base/log.h"
#include "core/base/timer.h"
#include "core/openflow/budget.h"
#include "core/openflow/chore.h"
#include "core/openflow/session_messages.h"

/* The input buffer grows while reads fill it. */
#define MIN_INPUT ((size_t)2 << 10)
#define MAX_INPUT ((size_t)128 << 10)
#define DEFAULT_SHARE 16

/* A busy peer's short turns would make for many small writes. So what they put
 * out may wait for more, within these limits. */
#define TYPICAL_SIZE ((size_t)128) /* Of a message. */
#define MAX_GATHERED ((size_t)32 << 10)
#define MAX_TURNS_GATHERING 16

#define CONGESTED_FROM ((size_t)256 << 10)
#define DRAINED_FROM ((size_t)64 << 10)
#define DEFAULT_MAX_BACKLOG ((size_t)64 << 20)

/* Of that, the answers to echoes and to bad messages, which no owner sees. */
#define MAX_PROVOKED ((size_t)16 << 20)

/* For a peer that reads nothing while none of its messages is handled. */
#define MAX_TIME_STUCK (60 * MS_PER_SECOND)

/* An output buffer larger than this is freed once it is sent. */
#define MAX_SPARE_OUTPUT ((size_t)1 << 20)

#define PROBE_AFTER (5 * MS_PER_SECOND)
#define PROBE_PATIENCE_SECONDS 10
#define ECHO_OUT_OF_TURN_AFTER MS_PER_SECOND

struct connection {
    struct stream *stream;
    enum of_version version;
    struct connection_handler *handler;
    struct connection_watcher *watcher;
    bool in_use;  /* One of the loop's calls to us is on the stack. */
    bool closing; /* To be freed when that returns. */

    struct buffer input;
    size_t n_consumed;  /* Of 'input'. */
    size_t n_previewed; /* Of 'input': the echoes up to here are answered. */
    bool input_filled;  /* The last read used all the room. */
    bool held;          /* By MESSAGE_LATER. */
    bool overdue;       /* Echoes are answered out of turn. */
    struct timer overdue_timer;
    struct chore input_chore;

    /* The two change places when 'sending' is sent, so nothing is moved. */
    struct buffer output;
    struct buffer sending;
    size_t n_sent; /* Of 'sending'. */
    bool blocked;  /* The socket has no room. */
    bool congested;
    bool urgent; /* Some of 'output' is not a busy peer's doing. */
    unsigned n_turns_gathering;
    struct chore output_chore;
    struct budget_part budget;
    size_t n_provoked; /* No less than what is waiting of such answers. */
    int64_t time_stuck;

    int64_t last_heard;
    int seconds_probed; /* 0 unless a probe is unanswered. */
    struct timer probe_timer;
};

static bool serving_busy_peer;

/* Output. */

static size_t
backlog(const struct connection *connection)
{
    return connection->sending.size - connection->n_sent +
           connection->output.size;
}

static void
note_life(struct connection *connection)
{
    connection->last_heard = time_now();
    connection->seconds_probed = 0;
}

static void
swap_outputs(struct connection *connection)
{
    struct buffer spare = connection->sending;
    spare.size = 0;
    if (spare.capacity > MAX_SPARE_OUTPUT) {
        buffer_free(&spare);
    }
    connection->sending = connection->output;
    connection->n_sent = 0;
    connection->output = spare;
}

static void
send_backlog(struct connection *connection)
{
    const struct buffer *sending = &connection->sending;
    while (backlog(connection)) {
        if (connection->n_sent == sending->size) {
            swap_outputs(connection);
        }
        size_t size = sending->size - connection->n_sent;
        size_t n = stream_write(connection->stream,
                                sending->data + connection->n_sent, size);
        connection->n_sent += n;
        if (n && connection->blocked) {
            /* It is reading, and our probe may be far down the queue. */
            note_life(connection);
            connection->time_stuck = 0;
        }
        connection->blocked = n < size;
        if (connection->blocked) {
            break;
        }
    }
    connection->n_provoked = MIN(connection->n_provoked, backlog(connection));
}

struct buffer *
connection_output(struct connection *connection)
{
    chore_schedule(&connection->output_chore);
    connection->urgent |= !serving_busy_peer;
    return &connection->output;
}

bool
connection_is_congested(const struct connection *connection)
{
    return connection->congested || backlog(connection) >= CONGESTED_FROM;
}

/* Closing. */

static void
destroy(struct connection *connection)
{
    send_backlog(connection);
    stream_close(connection->stream);
    budget_leave(&connection->budget);
    timer_stop(&connection->overdue_timer);
    timer_stop(&connection->probe_timer);
    chore_destroy(&connection->input_chore);
    chore_destroy(&connection->output_chore);
    buffer_free(&connection->input);
    buffer_free(&connection->output);
    buffer_free(&connection->sending);
    if (connection->watcher) {
        connection->watcher->ended(connection->watcher);
    }
    free(connection);
}

void
connection_close(struct connection *connection)
{
    if (connection) {
        connection->closing = true;
        if (!connection->in_use) {
            destroy(connection);
        }
    }
}

static void
fail(struct connection *connection, const char *why)
{
    if (!connection->closing) {
        connection->closing = true;
        connection->handler->closed(connection->handler, why);
    }
}

/* Input. */

/* The length that the message at 'offset' claims, or SIZE_MAX if that much of
 * it has yet to arrive. */
static size_t
length_at(const struct connection *connection, size_t offset)
{
    size_t left = connection->input.size - offset;
    if (left < OF_HEADER_SIZE) {
        return SIZE_MAX;
    }
    size_t length = load_be(connection->input.data + offset + 2, 2);
    return length <= left ? length : SIZE_MAX;
}

static bool
has_message(const struct connection *connection)
{
    return length_at(connection, connection->n_consumed) != SIZE_MAX;
}

static bool
wants_input(const struct connection *connection)
{
    return !stream_end(connection->stream) &&
           connection->input.size - connection->n_consumed < MAX_INPUT;
}

static void
make_input_room(struct connection *connection)
{
    struct buffer *input = &connection->input;
    size_t gone = connection->n_consumed;
    if (gone) {
        memmove(input->data, input->data + gone, input->size - gone);
        input->size -= gone;
        connection->n_previewed -= MIN(connection->n_previewed, gone);
        connection->n_consumed = 0;
    }
    if (!input->capacity ||
        (connection->input_filled && input->capacity < MAX_INPUT)) {
        input->capacity = input->capacity ? 4 * input->capacity : MIN_INPUT;
        input->data = xrealloc(input->data, input->capacity);
    }
}

static void
read_input(struct connection *connection)
{
    struct buffer *input = &connection->input;
    make_input_room(connection);
    size_t room = input->capacity - input->size;
    size_t n = stream_read(connection->stream, input->data + input->size, room);
    input->size += n;
    connection->input_filled = n == room;
    if (n) {
        note_life(connection);
    }
}

static struct error *
open_at(const struct connection *connection, size_t offset, size_t length,
        struct of_message *message)
{
    return of_open(message, connection->version,
                   connection->input.data + offset, length);
}

static void
answer_echo(struct connection *connection, const struct of_message *request)
{
    of_put_echo_reply(connection_output(connection), request);
    connection->n_provoked += request->size;
}

static void
answer_echoes_out_of_turn(struct connection *connection)
{
    size_t offset = MAX(connection->n_previewed, connection->n_consumed);
    for (size_t length; (length = length_at(connection, offset)) != SIZE_MAX &&
                        length >= OF_HEADER_SIZE;
         offset += length) {
        struct of_message message;
        struct error *error = open_at(connection, offset, length, &message);
        if (!error && message.type == OF_ECHO_REQUEST) {
            answer_echo(connection, &message);
        }
        error_free(error);
    }
    connection->n_previewed = offset;
}

static void
on_overdue(struct timer *timer)
{
    struct connection *connection =
        CONTAINER_OF(timer, struct connection, overdue_timer);
    connection->overdue = true;
    answer_echoes_out_of_turn(connection);
}

static void
refuse(struct connection *connection, const struct of_message *message,
       struct error *error)
{
    LOG_LIMITED(LOG_WARNING, "%s: %s", connection_name(connection),
                error->reason);
    struct of_head head = {connection->version, message->head.xid};
    size_t before = backlog(connection);
    of_put_error(connection_output(connection), head, error->code,
                 message->data, message->size);
    connection->n_provoked += backlog(connection) - before;
    error_free(error);
}

static enum message_outcome
offer(struct connection *connection, struct of_message *message)
{
    /* Set first, in case the owner resumes before it returns. */
    connection->held = true;
    enum message_outcome outcome =
        connection->handler->received(connection->handler, message);
    if (outcome == MESSAGE_DONE) {
        connection->held = false;
    } else if (!connection->overdue &&
               !timer_is_running(&connection->overdue_timer)) {
        timer_start(&connection->overdue_timer, ECHO_OUT_OF_TURN_AFTER,
                    on_overdue);
    }
    return outcome;
}

static enum message_outcome
handle_next(struct connection *connection, size_t length)
{
    struct of_message message;
    struct error *error =
        open_at(connection, connection->n_consumed, length, &message);
    if (error && connection->handler->takes_unknown &&
        message.type == OF_N_TYPES &&
        (error->code == E_REQUEST_BAD_TYPE ||
         error->code == E_REQUEST_BAD_EXPERIMENTER)) {
        error_free(error);
        return offer(connection, &message);
    }
    if (error) {
        refuse(connection, &message, error);
    } else if (message.type == OF_ECHO_REQUEST) {
        if (connection->n_consumed >= connection->n_previewed) {
            answer_echo(connection, &message);
        }
    } else if (message.type != OF_ECHO_REPLY && message.type != OF_HELLO) {
        return offer(connection, &message);
    }
    return MESSAGE_DONE;
}

static unsigned
share_of(const struct connection *connection)
{
    unsigned share = connection->handler->share;
    return share ? share : DEFAULT_SHARE;
}

static void
handle_messages(struct connection *connection)
{
    for (unsigned left = share_of(connection); left && !connection->closing;
         left--) {
        size_t length = length_at(connection, connection->n_consumed);
        if (length == SIZE_MAX) {
            return;
        }
        if (length < OF_HEADER_SIZE) {
            fail(connection, "broken framing: a message is shorter than its "
                             "header");
            return;
        }
        if (handle_next(connection, length) == MESSAGE_LATER) {
            return;
        }
        connection->n_consumed += length;
        connection->time_stuck = 0;
    }
}

static void
serve_input(struct connection *connection, bool readable)
{
    /* Reading on top of messages that are due would only move them about. */
    if (readable && wants_input(connection) &&
        (connection->held || !has_message(connection))) {
        read_input(connection);
    }
    if (!connection->held) {
        serving_busy_peer = connection->input.size - connection->n_consumed >
                            share_of(connection) * TYPICAL_SIZE;
        handle_messages(connection);
        serving_busy_peer = false;
    }
    if (!has_message(connection)) {
        connection->overdue = false;
        timer_stop(&connection->overdue_timer);
    } else if (connection->overdue && !connection->closing) {
        answer_echoes_out_of_turn(connection);
    }
}

void
connection_resume(struct connection *connection)
{
    if (connection->held) {
        connection->held = false;
        chore_schedule(&connection->input_chore);
    }
}

/* Calls from the loop. Each sets 'in_use', and ends with settle(). */

/* Frees the connection, or arranges for whatever it has to do next. */
static void
settle(struct connection *connection)
{
    struct stream *stream = connection->stream;
    if (stream_end(stream) && !has_message(connection) &&
        !backlog(connection)) {
        fail(connection, stream_end(stream));
    }
    connection->in_use = false;
    if (connection->closing) {
        destroy(connection);
        return;
    }

    bool reading = wants_input(connection);
    bool due = !connection->held && has_message(connection);
    if (due || (reading && stream_has_input(stream))) {
        chore_schedule(&connection->input_chore);
    }

    /* A full buffer that is due will have room before the loop sleeps. */
    stream_wait(stream, reading || (due && !stream_end(stream)),
                connection->blocked);
}

static void
serve_output(struct connection *connection, bool writable)
{
    struct connection_handler *handler = connection->handler;
    connection->congested = connection_is_congested(connection);
    if (writable) {
        send_backlog(connection);
    }

    size_t limit =
        handler->max_backlog ? handler->max_backlog : DEFAULT_MAX_BACKLOG;
    if (backlog(connection) > limit || connection->n_provoked > MAX_PROVOKED) {
        fail(connection, "the peer does not read what it is sent");
    } else if (!budget_allows(&connection->budget, backlog(connection))) {
        fail(connection, "it and its fellows do not read what they are sent");
    } else if (connection->congested && backlog(connection) <= DRAINED_FROM) {
        connection->congested = false;
        if (handler->drained) {
            handler->drained(handler);
        }
    }
}

static void
on_ready(void *user, bool readable, bool writable)
{
    struct connection *connection = user;
    connection->in_use = true;
    if (writable) {
        serve_output(connection, true);
    }

    /* If the chore is waiting, the peer has had its share of this turn. */
    if (readable && !chore_is_scheduled(&connection->input_chore)) {
        serve_input(connection, true);
    }
    settle(connection);
}

static void
on_input_chore(struct chore *chore)
{
    struct connection *connection =
        CONTAINER_OF(chore, struct connection, input_chore);
    connection->in_use = true;
    serve_input(connection, stream_has_input(connection->stream));
    settle(connection);
}

static void
on_output_chore(struct chore *chore)
{
    struct connection *connection =
        CONTAINER_OF(chore, struct connection, output_chore);
    if (!connection->urgent && backlog(connection) < MAX_GATHERED &&
        connection->n_turns_gathering++ < MAX_TURNS_GATHERING) {
        chore_schedule(chore);
        return;
    }
    connection->urgent = false;
    connection->n_turns_gathering = 0;
    connection->in_use = true;
    serve_output(connection, !connection->blocked);
    settle(connection);
}

static void
free_empty_buffers(struct connection *connection)
{
    if (connection->n_consumed == connection->input.size) {
        buffer_free(&connection->input);
        connection->n_consumed = 0;
        connection->n_previewed = 0;
    }
    if (!backlog(connection)) {
        buffer_free(&connection->output);
        buffer_free(&connection->sending);
        connection->n_sent = 0;
    }
}

/* Returns the time until the next look. Patience is counted in calls, not read
 * off the clock, so a pause of our own process counts as one second. */
static int64_t
probe(struct connection *connection)
{
    if (has_message(connection)) {
        note_life(connection);
    }
    int64_t silence = time_now() - connection->last_heard;
    if (silence < PROBE_AFTER) {
        return PROBE_AFTER - silence;
    }

    if (!connection->seconds_probed) {
        struct of_head head = {.version = connection->version};
        of_put_empty(connection_output(connection), head, OF_ECHO_REQUEST);
    } else if (connection->seconds_probed >= PROBE_PATIENCE_SECONDS) {
        fail(connection, "no answer to an echo request");
    }
    connection->seconds_probed++;
    return MS_PER_SECOND;
}

static void
on_probe_timer(struct timer *timer)
{
    struct connection *connection =
        CONTAINER_OF(timer, struct connection, probe_timer);
    connection->in_use = true;
    free_empty_buffers(connection);
    if (connection->time_stuck >= MAX_TIME_STUCK) {
        fail(connection, "the peer has stopped reading");
    }
    int64_t delay = probe(connection);
    connection->time_stuck += connection->blocked ? delay : 0;
    timer_start(timer, delay, on_probe_timer);
    settle(connection);
}

struct connection *
connection_new(struct stream *stream, enum of_version version)
{
    struct connection *connection = xzalloc(sizeof *connection);
    connection->stream = stream;
    connection->version = version;
    stream_set_user(stream, on_ready, connection);
    chore_init(&connection->input_chore, CHORE_INPUT, on_input_chore);
    chore_init(&connection->output_chore, CHORE_OUTPUT, on_output_chore);
    chore_schedule(&connection->input_chore);
    note_life(connection);
    timer_start(&connection->probe_timer, PROBE_AFTER, on_probe_timer);
    return connection;
}

void
connection_set_handler(struct connection *connection,
                       struct connection_handler *handler)
{
    connection->handler = handler;
}

void
connection_share_backlog(struct connection *connection, const char *name,
                         size_t limit)
{
    budget_join(&connection->budget, name, limit);
}

void
connection_set_watcher(struct connection *connection,
                       struct connection_watcher *watcher)
{
    connection->watcher = watcher;
}

enum of_version
connection_version(const struct connection *connection)
{
    return connection->version;
}

const char *
connection_name(const struct connection *connection)
{
    return stream_name(connection->stream);
}

bool
connection_peer_is(const struct connection *connection, const char *name)
{
    return stream_peer_is(connection->stream, name);
}
