#include "config/node.h"
#include "core/base/log.h"
#include "proxy/http/private.h"
#include "proxy/manage/call.h"
#include "proxy/manage/synopsis.h"

#define API "/api/"
#define BLOCK_SIZE 32768
#define TYPE_JSON "application/json"
#define TYPE_METRICS "text/plain; version=0.0.4; charset=utf-8"

/* Its connection is suspended whenever it has to wait for a verb. */
struct exchange {
    struct http_site *site;
    struct list node;
    struct MHD_Connection *connection;
    bool is_routed;
    bool is_suspended;

    struct caller caller;
    struct call *call;
    struct scrape *scrape; /* Or NULL. */
    bool is_health_check;

    unsigned status;
    const char *type;
    struct buffer policy;

    /* While there is a call, this is one part of the body after another. */
    struct buffer body;
    size_t n_sent;
    size_t n_items;
    bool is_streaming;
    bool is_broken;
};

static void
suspend(struct exchange *exchange)
{
    exchange->is_suspended = true;
    MHD_suspend_connection(exchange->connection);
}

static void
resume(struct exchange *exchange)
{
    if (exchange->is_suspended) {
        exchange->is_suspended = false;
        MHD_resume_connection(exchange->connection);
        http_site_wake(exchange->site);
    }
}

/* Takes the error, whose code is the status. */
static void
fail(struct exchange *exchange, struct error *error)
{
    json_t *reply = json_pack("{so}", "error", value_text(error->reason));
    exchange->is_broken = exchange->is_streaming;
    exchange->status = error->code;
    exchange->type = TYPE_JSON;
    exchange->body.size = 0;
    value_dump(reply, &exchange->body);
    buffer_put_u8(&exchange->body, '\n');
    json_decref(reply);
    error_free(error);
}

/* What the verbs say. */

static void
start_call(struct exchange *exchange, const char *verb, json_t *arguments)
{
    exchange->call =
        call_start(exchange->site->proxy, verb, arguments, &exchange->caller);
}

static void
add_to_scrape(struct exchange *exchange, const json_t *rows, bool is_last)
{
    scrape_take(exchange->scrape, rows);
    const char *next = is_last ? scrape_next_verb(exchange->scrape) : NULL;
    if (!is_last) {
        call_continue(exchange->call);
    } else if (next) {
        start_call(exchange, next, NULL);
    } else {
        scrape_print(exchange->scrape, &exchange->body);
        resume(exchange);
    }
}

static void
add_to_body(struct exchange *exchange, const json_t *result, bool is_last)
{
    struct buffer *body = &exchange->body;
    for (size_t i = 0; i < json_array_size(result); i++) {
        buffer_printf(body, "%s\n", exchange->n_items++ ? "," : "[");
        value_dump(json_array_get(result, i), body);
    }
    if (is_last && exchange->n_items) {
        buffer_printf(body, "\n]\n");
    } else if (is_last) {
        value_dump(result, body);
        buffer_put_u8(body, '\n');
    }
    if (exchange->is_health_check &&
        !json_is_true(json_object_get(result, "healthy"))) {
        exchange->status = MHD_HTTP_SERVICE_UNAVAILABLE;
    }
    resume(exchange);
}

static void
receive_reply(struct caller *caller, const json_t *reply, bool is_last)
{
    struct exchange *exchange = CONTAINER_OF(caller, struct exchange, caller);
    const json_t *result = json_object_get(reply, is_last ? "result" : "part");
    if (is_last) {
        exchange->call = NULL;
    }
    if (!result) {
        fail(exchange,
             error_new(MHD_HTTP_BAD_REQUEST, "%s",
                       json_string_value(json_object_get(reply, "error"))));
        resume(exchange);
    } else if (exchange->scrape) {
        add_to_scrape(exchange, result, is_last);
    } else {
        add_to_body(exchange, result, is_last);
    }
}

/* Routes. */

struct query {
    struct synopsis synopsis;
    json_t *arguments;
    bool is_bad;
};

static enum MHD_Result
add_argument(void *aux, enum MHD_ValueKind kind, const char *name,
             const char *text)
{
    struct query *query = aux;
    json_t *value = NULL;
    for (size_t i = 0; i < query->synopsis.n; i++) {
        const struct parameter *parameter = &query->synopsis.items[i];
        if (parameter->kind == PARAMETER_FLAG &&
            !strcmp(parameter->name, name)) {
            value = json_boolean(!text || strcmp(text, "false") != 0);
        }
    }
    query->is_bad |= json_object_get(query->arguments, name) != NULL;
    query->is_bad |=
        json_object_set_new(query->arguments, name,
                            value ? value : value_text(text ? text : "")) != 0;
    return MHD_YES;
}

static struct error *
route_to_verb(struct exchange *exchange, const char *words)
{
    char *name = xstrdup(words);
    for (char *slash = name; (slash = strchr(slash, '/'));) {
        *slash = ' ';
    }
    const struct verb *verb = verb_find(name);
    free(name);
    if (!verb) {
        return error_new(MHD_HTTP_NOT_FOUND, "there is no such verb");
    }
    if (verb->changes || verb->endless) {
        return error_new(MHD_HTTP_FORBIDDEN,
                         "this verb is only for the management socket");
    }

    struct query query = {.arguments = json_object()};
    synopsis_read(verb, &query.synopsis);
    MHD_get_connection_values(exchange->connection, MHD_GET_ARGUMENT_KIND,
                              add_argument, &query);
    if (!query.is_bad) {
        start_call(exchange, verb->name, query.arguments);
    }
    json_decref(query.arguments);
    return query.is_bad ? error_new(MHD_HTTP_BAD_REQUEST,
                                    "an argument is repeated, or not UTF-8")
                        : NULL;
}

static struct error *
route(struct exchange *exchange, const char *path)
{
    if (!strcmp(path, "/")) {
        exchange->type = "text/html; charset=utf-8";
        page_render(&exchange->body, &exchange->policy);
    } else if (!strcmp(path, "/health")) {
        exchange->is_health_check = true;
        start_call(exchange, "show status", NULL);
    } else if (is_among(path, NAMES("/metrics", "/metrics/ports"))) {
        exchange->type = TYPE_METRICS;
        exchange->scrape = scrape_new(strcmp(path, "/metrics") != 0);
        start_call(exchange, scrape_next_verb(exchange->scrape), NULL);
    } else if (!strncmp(path, API, strlen(API))) {
        return route_to_verb(exchange, path + strlen(API));
    } else {
        return error_new(MHD_HTTP_NOT_FOUND, "there is no such page");
    }
    return NULL;
}

static struct error *
admit(const struct exchange *exchange, const char *path, const char *method)
{
    struct error *error = http_check_access(
        exchange->connection, exchange->site->token, !strcmp(path, "/"));
    if (error) {
        LOG_LIMITED(LOG_INFO, "http: a request was turned away: %s",
                    error->reason);
        return error;
    }
    return is_among(method, NAMES("GET", "HEAD"))
               ? NULL
               : error_new(MHD_HTTP_METHOD_NOT_ALLOWED, "it is read-only");
}

/* Responses. */

static ssize_t
read_body(void *aux, uint64_t position, char *out, size_t room)
{
    struct exchange *exchange = aux;
    struct buffer *body = &exchange->body;
    if (exchange->is_broken) {
        return MHD_CONTENT_READER_END_WITH_ERROR;
    }
    size_t size = MIN(room, body->size - exchange->n_sent);
    if (size) {
        memcpy(out, body->data + exchange->n_sent, size);
        exchange->n_sent += size;
        return (ssize_t)size;
    }
    if (!exchange->call) {
        return MHD_CONTENT_READER_END_OF_STREAM;
    }
    exchange->n_sent = body->size = 0;
    call_continue(exchange->call);
    suspend(exchange);
    return 0;
}

static enum MHD_Result
respond(struct exchange *exchange)
{
    exchange->is_streaming = exchange->call;
    struct MHD_Response *response = MHD_create_response_from_callback(
        exchange->call ? MHD_SIZE_UNKNOWN : exchange->body.size, BLOCK_SIZE,
        read_body, exchange, NULL);
    if (!response) {
        return MHD_NO;
    }
    MHD_add_response_header(response, "Content-Type", exchange->type);
    MHD_add_response_header(response, "Cache-Control", "no-store");
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    MHD_add_response_header(response, "Content-Security-Policy",
                            exchange->policy.size
                                ? buffer_string(&exchange->policy)
                                : "default-src 'none'");
    if (exchange->status == MHD_HTTP_UNAUTHORIZED) {
        MHD_add_response_header(response, "WWW-Authenticate",
                                "Basic realm=\"halvisor\"");
    } else if (exchange->status == MHD_HTTP_METHOD_NOT_ALLOWED) {
        MHD_add_response_header(response, "Allow", "GET, HEAD");
    }
    enum MHD_Result result =
        MHD_queue_response(exchange->connection, exchange->status, response);
    MHD_destroy_response(response);
    return result;
}

static struct exchange *
exchange_new(struct http_site *site, struct MHD_Connection *connection)
{
    struct exchange *exchange = xmalloc(sizeof *exchange);
    *exchange = (struct exchange){
        .site = site,
        .connection = connection,
        .caller = {receive_reply},
        .status = MHD_HTTP_OK,
        .type = TYPE_JSON,
    };
    list_push_back(&site->exchanges, &exchange->node);
    return exchange;
}

/* Called for the headers, for any body, at the end, and after each wait. */
enum MHD_Result
http_on_request(void *site, struct MHD_Connection *connection, const char *path,
                const char *method, const char *version, const char *upload,
                size_t *upload_size, void **state)
{
    struct exchange *exchange = *state;
    struct error *error = NULL;
    if (!exchange) {
        *state = exchange = exchange_new(site, connection);
        if (!(error = admit(exchange, path, method))) {
            return MHD_YES;
        }
    } else if (*upload_size || exchange->is_broken) {
        return MHD_NO;
    } else if (!exchange->is_routed) {
        exchange->is_routed = true;
        http_deadline_met(connection);
        error = route(exchange, path);
        if (exchange->call) {
            suspend(exchange);
            return MHD_YES;
        }
    }
    if (error) {
        fail(exchange, error);
    }
    return respond(exchange);
}

void
http_on_completed(void *site, struct MHD_Connection *connection, void **state,
                  enum MHD_RequestTerminationCode why)
{
    struct exchange *exchange = *state;
    http_deadline_renew(connection);
    if (exchange) {
        call_abandon(exchange->call);
        scrape_free(exchange->scrape);
        list_remove(&exchange->node);
        buffer_free(&exchange->policy);
        buffer_free(&exchange->body);
        free(exchange);
        *state = NULL;
    }
}

void
http_exchanges_abort(struct http_site *site)
{
    LIST_FOR_EACH (exchange, struct exchange, node, &site->exchanges) {
        call_abandon(exchange->call);
        exchange->call = NULL;
        exchange->is_broken = true;
        resume(exchange);
    }
}
