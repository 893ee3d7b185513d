#include "proxy/manage/client.h"

#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "proxy/manage/call.h"
#include "proxy/manage/control_socket.h"
#include "proxy/manage/print.h"

struct display {
    const struct verb *verb;
    bool as_json;
    size_t n_items;
    struct text_table table;
    struct buffer out;
};

static void
show_item(struct display *display, const json_t *item)
{
    const struct verb *verb = display->verb;
    struct buffer *out = &display->out;
    if (display->as_json && verb->endless) {
        value_dump(item, out);
        buffer_put_u8(out, '\n');
    } else if (display->as_json) {
        buffer_printf(out, "%s\n", display->n_items ? "," : "[");
        value_dump(item, out);
    } else if (verb->print) {
        verb->print(item, out);
    } else if (verb->columns) {
        text_table_add(&display->table, item, out);
    } else {
        print_plain(item, out);
    }
    display->n_items++;
}

static void
show_items(struct display *display, const json_t *items)
{
    for (size_t i = 0; i < json_array_size(items); i++) {
        show_item(display, json_array_get(items, i));
    }
}

static void
show_result(struct display *display, const json_t *result)
{
    const struct verb *verb = display->verb;
    struct buffer *out = &display->out;
    if (json_is_array(result) && (display->as_json || display->n_items ||
                                  verb->print || verb->columns)) {
        show_items(display, result);
        if (display->as_json && !verb->endless) {
            buffer_printf(out, "%s]\n", display->n_items ? "\n" : "[");
        } else if (!display->as_json && !verb->print && verb->columns) {
            text_table_finish(&display->table, out);
        }
    } else if (display->as_json) {
        value_dump(result, out);
        buffer_put_u8(out, '\n');
    } else if (verb->print) {
        verb->print(result, out);
    } else {
        print_plain(result, out);
    }
}

static struct error *
flush_display(struct display *display)
{
    bool failed =
        fputs(buffer_string(&display->out), stdout) < 0 || fflush(stdout);
    display->out.size = 0;
    return failed ? error_new(0, "cannot write the result: %s", strerror(errno))
                  : NULL;
}

static struct error *
show_reply(struct display *display, const json_t *reply, bool *is_last)
{
    const char *failure = json_string_value(json_object_get(reply, "error"));
    const json_t *result = json_object_get(reply, "result");
    const json_t *part = json_object_get(reply, "part");
    *is_last = !part;
    if (part) {
        show_items(display, part);
    } else if (result) {
        show_result(display, result);
    } else {
        return error_new(0, "%s", failure ? failure : "its reply is garbled");
    }
    return flush_display(display);
}

static struct error *
show_replies(struct display *display, FILE *replies)
{
    struct error *error = NULL;
    char *line = NULL;
    size_t room = 0;
    for (bool is_last = false; !is_last && !error;) {
        ssize_t size = getline(&line, &room, replies);
        if (size <= 0 || line[size - 1] != '\n') {
            error = error_new(0, "it has stopped, or closed the connection");
        } else {
            json_t *reply = json_loadb(line, size, 0, NULL);
            error = show_reply(display, reply, &is_last);
            json_decref(reply);
        }
    }
    free(line);
    return error;
}

/* If this fails, the reply or the lack of one says why. */
static void
send_request(int fd, const struct verb *verb, json_t *arguments)
{
    struct buffer line = {0};
    json_t *request =
        json_pack("{ss sO}", "verb", verb->name, "arguments", arguments);
    value_dump(request, &line);
    buffer_put_u8(&line, '\n');
    for (size_t done = 0; done < line.size;) {
        ssize_t n = send(fd, line.data + done, line.size - done, MSG_NOSIGNAL);
        done = n < 0 ? line.size : done + n;
    }
    json_decref(request);
    buffer_free(&line);
}

struct error *
manage_client_call(const char *folder, const struct verb *verb,
                   json_t *arguments, bool as_json)
{
    int fd;
    RETURN_IF_ERROR(control_socket_connect(folder, &fd));
    FILE *replies = fdopen(fd, "r");
    if (!replies) {
        out_of_memory();
    }
    send_request(fd, verb, arguments);

    struct display display = {
        .verb = verb, .as_json = as_json, .table.columns = verb->columns};
    struct error *error = show_replies(&display, replies);
    if (display.table.widths.n) {
        text_table_finish(&display.table, &display.out);
        error_free(flush_display(&display));
    }
    buffer_free(&display.out);
    fclose(replies);
    return error;
}
