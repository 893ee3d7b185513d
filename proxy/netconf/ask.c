#include "proxy/netconf/ask.h"

#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "proxy/manage/control_socket.h"

#define PATIENCE_SECONDS 60

static struct error *
send_request(int fd, const char *text)
{
    size_t size = strlen(text);
    if (size >= CONTROL_MAX_REQUEST) {
        return error_new(0, "the change is too large for one edit");
    }
    /* If this fails, the reply or the lack of one says why. */
    if (send(fd, text, size, MSG_NOSIGNAL) == (ssize_t)size) {
        send(fd, "\n", 1, MSG_NOSIGNAL);
    }
    return NULL;
}

/* Sets '*result' if this is the last line. */
static struct error *
take_reply(const json_t *reply, json_t *items, json_t **result)
{
    const char *failure = json_string_value(json_object_get(reply, "error"));
    json_t *part = json_object_get(reply, "part");
    json_t *end = json_object_get(reply, "result");
    if (!part && !end) {
        return error_new(0, "%s",
                         failure ? failure : "halvisor's reply is garbled");
    }
    json_array_extend(items, part ? part : end);
    if (!part) {
        *result = json_incref(json_is_array(end) ? items : end);
    }
    return NULL;
}

static struct error *
read_replies(FILE *replies, json_t **result)
{
    struct error *error = NULL;
    json_t *items = json_array();
    char *line = NULL;
    size_t room = 0;
    while (!error && !*result) {
        errno = 0;
        ssize_t size = getline(&line, &room, replies);
        if (size <= 0 || line[size - 1] != '\n') {
            error = error_new(0,
                              "halvisor %s before it answered; a change may "
                              "or may not have been made",
                              errno == EAGAIN ? "ran out of time" : "stopped");
        } else {
            json_t *reply = json_loadb(line, size, 0, NULL);
            error = take_reply(reply, items, result);
            json_decref(reply);
        }
    }
    free(line);
    json_decref(items);
    return error;
}

static struct error *
exchange(const char *state_dir, const char *request, json_t **result)
{
    int fd;
    RETURN_IF_ERROR(error_prefix(control_socket_connect(state_dir, &fd),
                                 "cannot reach halvisor"));
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    FILE *replies = fdopen(fd, "r");
    if (!replies) {
        out_of_memory();
    }
    struct error *error = send_request(fd, request);
    error = error ? error : read_replies(replies, result);
    fclose(replies);
    return error;
}

struct error *
ask_proxy(const char *state_dir, const char *verb, json_t *arguments,
          json_t **result)
{
    *result = NULL;
    json_t *request = json_pack("{ss so}", "verb", verb, "arguments",
                                arguments ? arguments : json_object());
    char *text = json_dumps(request, JSON_COMPACT);
    if (!text) {
        out_of_memory();
    }
    struct error *error = exchange(state_dir, text, result);
    free(text);
    json_decref(request);
    return error;
}
