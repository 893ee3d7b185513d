#include "proxy/manage/call.h"

#include "config/node.h"
#include "core/base/timer.h"
#include "proxy/manage/synopsis.h"

struct call {
    struct caller *caller; /* NULL once it has gone away. */
    struct timer timer;
    json_t *last_reply; /* Once the verb has ended the call. */
    struct feed *feed;
    bool is_held; /* The caller has yet to deal with a part. */
};

static void
call_free(struct call *call)
{
    timer_stop(&call->timer);
    if (call->feed) {
        call->feed->destroy(call->feed);
    }
    json_decref(call->last_reply);
    free(call);
}

static json_t *
failure_reply(struct error *error)
{
    json_t *reply = json_pack("{so}", "error", value_text(error->reason));
    error_free(error);
    return reply;
}

static void
take_step(struct call *call)
{
    json_t *items = json_array();
    enum feed_state state = FEED_MORE;
    struct error *error = call->feed->step(call->feed, items, &state);
    if (error) {
        call->last_reply = failure_reply(error);
    } else if (state == FEED_DONE) {
        call->last_reply = json_pack("{sO}", "result", items);
    } else if (json_array_size(items)) {
        json_t *reply = json_pack("{sO}", "part", items);
        call->is_held = true;
        call->caller->receive(call->caller, reply, false);
        json_decref(reply);
    } else if (state == FEED_MORE) {
        call_wake(call);
    }
    json_decref(items);
}

static void
on_turn(struct timer *timer)
{
    struct call *call = CONTAINER_OF(timer, struct call, timer);
    if (!call->last_reply) {
        take_step(call);
    }
    if (call->last_reply) {
        call->caller->receive(call->caller, call->last_reply, true);
        call_free(call);
    }
}

void
call_wake(struct call *call)
{
    if (!call->is_held && !timer_is_running(&call->timer)) {
        timer_start(&call->timer, 0, on_turn);
    }
}

static void
conclude(struct call *call)
{
    if (call->caller) {
        call_wake(call);
    } else {
        call_free(call);
    }
}

void
call_answer(struct call *call, json_t *result)
{
    call->last_reply = json_pack("{so?}", "result", result);
    conclude(call);
}

void
call_fail(struct call *call, struct error *error)
{
    call->last_reply = failure_reply(error);
    conclude(call);
}

void
call_feed(struct call *call, struct feed *feed)
{
    call->feed = feed;
    conclude(call);
}

static struct error *
run_verb(struct call *call, struct proxy *proxy, const char *name,
         json_t *arguments)
{
    const struct verb *verb = verb_find(name);
    if (!verb) {
        return error_make_printable(verb_unknown(name));
    }
    RETURN_IF_ERROR(error_prefix(
        error_make_printable(synopsis_check(verb, arguments)), "%s", name));
    return verb->run(call, proxy, arguments);
}

struct call *
call_start(struct proxy *proxy, const char *verb, json_t *arguments,
           struct caller *caller)
{
    struct call *call = xzalloc(sizeof *call);
    call->caller = caller;
    arguments = arguments ? json_copy(arguments) : json_object();
    struct error *error = run_verb(call, proxy, verb, arguments);
    if (error) {
        call_fail(call, error);
    }
    json_decref(arguments);
    return call; /* NOLINT(clang-analyzer-unix.Malloc): it has a caller. */
}

void
call_continue(struct call *call)
{
    call->is_held = false;
    call_wake(call);
}

void
call_abandon(struct call *call)
{
    if (call && (call->last_reply || call->feed)) {
        call_free(call);
    } else if (call) {
        call->caller = NULL;
    }
}

static int
put_bytes(const char *data, size_t size, void *out)
{
    buffer_put(out, data, size);
    return 0;
}

void
value_dump(const json_t *json, struct buffer *out)
{
    json_dump_callback(json, put_bytes, out,
                       JSON_COMPACT | JSON_ENCODE_ANY | JSON_ENSURE_ASCII |
                           JSON_REAL_PRECISION(15));
}
