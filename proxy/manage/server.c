#include "proxy/manage/server.h"

#include <poll.h>
#include <uv.h>

#include "config/node.h"
#include "core/base/list.h"
#include "core/base/log.h"
#include "proxy/manage/call.h"
#include "proxy/manage/control_socket.h"

#define MAX_CLIENTS 64
#define READ_SIZE 65536

struct manage_server {
    uv_pipe_t listener;
    struct proxy *proxy;
    char *folder;
    struct list clients; /* The one that has been silent longest is first. */
    size_t n_clients;
};

/* It is read only while it has no call and no output, so it holds at most one
 * request and one line of a reply. */
struct client {
    uv_pipe_t pipe;
    struct manage_server *server;
    struct list node;
    struct caller caller;
    struct call *call;

    struct buffer input;
    size_t n_searched; /* Of the input, for the end of a line. */
    bool is_ending;    /* No request follows those in the input. */

    uv_write_t write;
    struct buffer output;
};

static void serve(struct client *);

static uv_stream_t *
stream_of(struct client *client)
{
    return (uv_stream_t *)&client->pipe;
}

static void
on_client_closed(uv_handle_t *handle)
{
    struct client *client = CONTAINER_OF(handle, struct client, pipe);
    buffer_free(&client->input);
    buffer_free(&client->output);
    free(client);
}

static void
client_close(struct client *client)
{
    call_abandon(client->call);
    client->call = NULL;
    list_remove(&client->node);
    client->server->n_clients--;
    uv_close((uv_handle_t *)&client->pipe, on_client_closed);
}

/* Replies. */

static void
on_written(uv_write_t *write, int status)
{
    struct client *client = CONTAINER_OF(write, struct client, write);
    buffer_free(&client->output);
    if (uv_is_closing((uv_handle_t *)&client->pipe)) {
        return;
    }
    if (status) {
        client_close(client);
    } else if (client->call) {
        call_continue(client->call);
    } else {
        serve(client);
    }
}

static void
send_reply(struct client *client, const json_t *reply)
{
    value_dump(reply, &client->output);
    buffer_put_u8(&client->output, '\n');
    uv_buf_t line = {(char *)client->output.data, client->output.size};

    /* On an open stream, any failure is left to the callback. */
    int status =
        uv_write(&client->write, stream_of(client), &line, 1, on_written);
    assert(!status);
}

static void
receive_reply(struct caller *caller, const json_t *reply, bool is_last)
{
    struct client *client = CONTAINER_OF(caller, struct client, caller);
    if (is_last) {
        client->call = NULL;
    }
    send_reply(client, reply);
}

static void
refuse(struct client *client, struct error *error)
{
    json_t *reply = json_pack("{so}", "error", value_text(error->reason));
    send_reply(client, reply);
    json_decref(reply);
    error_free(error);
}

/* Requests. */

static struct error *
start_call(struct client *client, json_t *request)
{
    const struct node *root = &(const struct node){.json = request};
    const struct node *arguments = MEMBER(root, "arguments");
    const char *verb = "";
    RETURN_IF_ERROR(node_object(root, NAMES("verb", "arguments")));
    RETURN_IF_ERROR(node_require(MEMBER(root, "verb")));
    RETURN_IF_ERROR(node_string(MEMBER(root, "verb"), &verb));
    RETURN_IF_ERROR(node_object(arguments, NULL));
    client->call = call_start(client->server->proxy, verb, arguments->json,
                              &client->caller);
    return NULL;
}

/* Takes the first 'size' bytes of the input. */
static void
take_request(struct client *client, size_t size)
{
    struct buffer *input = &client->input;
    json_error_t failure;
    json_t *request = json_loadb((const char *)input->data, size,
                                 JSON_REJECT_DUPLICATES, &failure);
    input->size -= size;
    memmove(input->data, input->data + size, input->size);
    client->n_searched = 0;
    list_remove(&client->node);
    list_push_back(&client->server->clients, &client->node);

    struct error *error = request ? start_call(client, request)
                                  : error_new(0, "%s", failure.text);
    if (error) {
        refuse(client, error_prefix(error_make_printable(error), "request"));
    }
    json_decref(request);
}

static void
on_allocate(uv_handle_t *handle, size_t suggested, uv_buf_t *room)
{
    struct buffer *input = &CONTAINER_OF(handle, struct client, pipe)->input;
    buffer_reserve(input, READ_SIZE);
    *room = uv_buf_init((char *)input->data + input->size, READ_SIZE);
}

static void
on_read(uv_stream_t *stream, ssize_t size, const uv_buf_t *room)
{
    struct client *client = CONTAINER_OF(stream, struct client, pipe);
    if (size < 0 && size != UV_EOF) {
        client_close(client);
        return;
    }
    client->is_ending = size == UV_EOF;
    client->input.size += MAX(size, 0);
    uv_read_stop(stream);
    serve(client);
}

static void
serve(struct client *client)
{
    struct buffer *input = &client->input;
    size_t n_new = input->size - client->n_searched;
    const uint8_t *end =
        n_new ? memchr(input->data + client->n_searched, '\n', n_new) : NULL;
    size_t size = end ? (size_t)(end + 1 - input->data) : input->size;
    client->n_searched = size;

    if (size > CONTROL_MAX_REQUEST) {
        client->n_searched = input->size = 0;
        client->is_ending = true;
        refuse(client, error_new(0, "request: it is longer than %zu MB",
                                 CONTROL_MAX_REQUEST >> 20));
    } else if (end || (client->is_ending && size)) {
        take_request(client, size);
    } else if (client->is_ending ||
               uv_read_start(stream_of(client), on_allocate, on_read)) {
        client_close(client);
    }
}

/* Connections. */

static bool
has_hung_up(struct client *client)
{
    struct pollfd state = {0};
    uv_fileno((uv_handle_t *)&client->pipe, &state.fd);
    return poll(&state, 1, 0) > 0;
}

/* Those who have gone give way first, and then those who ask nothing. */
static void
make_room(struct manage_server *server)
{
    LIST_FOR_EACH (client, struct client, node, &server->clients) {
        if (client->call && has_hung_up(client)) {
            client_close(client);
        }
    }
    LIST_FOR_EACH (client, struct client, node, &server->clients) {
        if (server->n_clients >= MAX_CLIENTS && !client->call) {
            client_close(client);
        }
    }
}

static void
on_connection(uv_stream_t *listener, int status)
{
    struct manage_server *server =
        CONTAINER_OF(listener, struct manage_server, listener);
    if (status) {
        LOG_LIMITED(LOG_WARNING, "management socket: %s", uv_strerror(status));
        return;
    }
    if (server->n_clients >= MAX_CLIENTS) {
        make_room(server);
    }

    struct client *client = xzalloc(sizeof *client);
    client->server = server;
    client->caller.receive = receive_reply;
    uv_pipe_init(listener->loop, &client->pipe, false);
    list_push_back(&server->clients, &client->node);
    server->n_clients++;

    if (uv_accept(listener, stream_of(client))) {
        client_close(client);
    } else if (server->n_clients > MAX_CLIENTS) {
        refuse(client, error_new(0, "it is busy with %d other management calls",
                                 MAX_CLIENTS));
        client_close(client);
    } else {
        serve(client);
    }
}

static struct error *
open_socket(const struct backend_services *services, int *fd)
{
    return services->store
               ? control_socket_bind(services->state_dir, fd)
               : error_new(0, "%s cannot be used", services->state_dir);
}

struct manage_server *
manage_server_start(struct proxy *proxy)
{
    struct inventory inventory;
    inventory_take(proxy, &inventory);
    const struct backend_services *services = inventory.services;
    inventory_free(&inventory);

    int fd = -1;
    struct error *error = open_socket(services, &fd);
    if (error) {
        log_write(LOG_WARNING, "running without the management socket: %s",
                  error->reason);
        error_free(error);
        return NULL;
    }

    struct manage_server *server = xzalloc(sizeof *server);
    server->proxy = proxy;
    server->folder = xstrdup(services->state_dir);
    list_init(&server->clients);
    uv_pipe_init(uv_default_loop(), &server->listener, false);
    uv_pipe_open(&server->listener, fd);
    uv_listen((uv_stream_t *)&server->listener, MAX_CLIENTS, on_connection);
    return server;
}

static void
on_server_closed(uv_handle_t *handle)
{
    free(CONTAINER_OF(handle, struct manage_server, listener));
}

void
manage_server_stop(struct manage_server *server)
{
    if (!server) {
        return;
    }
    LIST_FOR_EACH (client, struct client, node, &server->clients) {
        client_close(client);
    }
    control_socket_remove(server->folder);
    free(server->folder);
    uv_close((uv_handle_t *)&server->listener, on_server_closed);
}
