#include "backends/docsis/ios.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#define MAX_OUTPUT (4 << 20)
#define MAX_CUE 256
#define MAX_COMMAND 200
#define MAX_QUOTED 120

/* What the device is waiting for. */
enum cue {
    CUE_NONE,
    CUE_USER,
    CUE_PASSWORD,
    CUE_MORE,
    CUE_COMMAND,
};

void
ios_close(struct ios *ios)
{
    terminal_close(ios->terminal);
    ios->terminal = NULL;
    ios->host[0] = '\0';
    buffer_free(&ios->output);
}

/* Reading. */

/* NULL if it is too long to be a cue. */
static const char *
last_line(struct buffer *output)
{
    const char *text = buffer_string(output);
    size_t size = MIN(output->size, MAX_CUE);
    const char *newline = memrchr(text + output->size - size, '\n', size);
    return newline ? newline + 1 : size == output->size ? text : NULL;
}

/* Keeps what a screen would show. */
static void
display(struct buffer *output, const struct buffer *text)
{
    for (size_t i = 0; i < text->size; i++) {
        uint8_t byte = text->data[i];
        if (byte == '\b') {
            output->size -=
                output->size && output->data[output->size - 1] != '\n';
        } else if (byte == '\n' || (byte >= ' ' && byte <= '~')) {
            buffer_put_u8(output, byte);
        } else if (byte == '\t') {
            buffer_put_u8(output, ' ');
        }
    }
}

static size_t
name_length(const char *line)
{
    size_t n = 0;
    while (isalnum(line[n]) || (line[n] && strchr("-_./:", line[n]))) {
        n++;
    }
    return n;
}

/* Such as "name>", "name#" or "name(config)#". */
static bool
is_prompt(const struct ios *ios, const char *line)
{
    const char *rest = line + name_length(line);
    if (rest == line || strncmp(line, ios->host, strlen(ios->host)) != 0) {
        return false;
    }
    if (*rest == '(') {
        rest += 1 + name_length(rest + 1);
        if (*rest++ != ')') {
            return false;
        }
    }
    return (*rest == '>' || *rest == '#') &&
           (!rest[1] || !strcmp(rest + 1, " "));
}

static bool
is_word(const char *line, const char *word)
{
    line += strspn(line, " ");
    size_t n = strlen(word);
    return !strncasecmp(line, word, n) && !line[n + strspn(line + n, " ")];
}

static enum cue
find_cue(struct ios *ios, bool after_echo)
{
    const char *line = last_line(&ios->output);
    if (!line || (after_echo && line == (const char *)ios->output.data)) {
        return CUE_NONE;
    }
    if (is_word(line, "Username:")) {
        return CUE_USER;
    }
    if (is_word(line, "Password:")) {
        return CUE_PASSWORD;
    }
    if (is_word(line, "--More--")) {
        return CUE_MORE;
    }
    return is_prompt(ios, line) ? CUE_COMMAND : CUE_NONE;
}

/* Until the host's name is known, a line of a banner could pass for a cue, so
 * silence must follow. */
static struct error *
read_to_cue(struct ios *ios, bool after_echo, enum cue *cue)
{
    struct buffer text = {0};
    struct error *error = NULL;
    *cue = CUE_NONE;
    while (!error && (!*cue || !ios->host[0])) {
        text.size = 0;
        error = *cue ? terminal_linger(ios->terminal, &text)
                     : terminal_read(ios->terminal, &text);
        if (!text.size) {
            break;
        }
        display(&ios->output, &text);
        *cue = find_cue(ios, after_echo);
        if (!error && ios->output.size > MAX_OUTPUT) {
            error = error_new(0, "it says more than %d MB", MAX_OUTPUT >> 20);
        }
    }
    buffer_free(&text);
    return error;
}

/* Turns the pages too, but within the one time limit. */
static struct error *
await_cue(struct ios *ios, bool after_echo, enum cue *cue)
{
    int64_t deadline = ios->terminal->deadline;
    ios->output.size = 0;
    for (;;) {
        RETURN_IF_ERROR(read_to_cue(ios, after_echo, cue));
        const char *line = last_line(&ios->output);
        if (*cue == CUE_COMMAND) {
            ios->privileged = strchr(line, '#');
            snprintf(ios->host, sizeof ios->host, "%.*s",
                     (int)name_length(line), line);
        }
        ios->output.size = line - (const char *)ios->output.data;
        if (*cue != CUE_MORE) {
            return NULL;
        }
        RETURN_IF_ERROR(terminal_send(ios->terminal, " "));
        ios->terminal->deadline = deadline;
    }
}

static struct error *
type_line(struct ios *ios, const char *text, enum cue *cue)
{
    char *line = xasprintf("%s\r", text);
    struct error *error = terminal_send(ios->terminal, line);
    free(line);
    return error ? error : await_cue(ios, true, cue);
}

const char *
ios_find_line(struct ios *ios, const char *start)
{
    const char *line = buffer_string(&ios->output);
    while (*line && strncmp(line, start, strlen(start)) != 0) {
        line += strcspn(line, "\n") + 1;
    }
    return *line ? line : NULL;
}

/* Commands. */

static struct error *
find_refusal(struct ios *ios)
{
    static const char *const refusals[] = {
        "% Invalid input detected",
        "% Ambiguous command",
        "% Incomplete command",
        "Command authorization failed",
    };
    for (size_t i = 0; i < ARRAY_SIZE(refusals); i++) {
        const char *line = ios_find_line(ios, refusals[i]);
        if (line) {
            return error_new(0, "refused: %.*s",
                             (int)MIN(strcspn(line, "\n"), MAX_QUOTED), line);
        }
    }
    return NULL;
}

static void
drop_echo(struct buffer *output)
{
    size_t n = strcspn(buffer_string(output), "\n") + 1;
    output->size -= n;
    memmove(output->data, output->data + n, output->size);
}

struct error *
ios_run(struct ios *ios, const char *format, ...)
{
    char command[MAX_COMMAND];
    va_list arguments;
    va_start(arguments, format);
    int size = vsnprintf(command, sizeof command, format, arguments);
    va_end(arguments);
    assert(size < MAX_COMMAND && !strpbrk(command, "\r\n?"));
    if (!ios->terminal) {
        return error_new(0, "\"%s\": the session is lost", command);
    }

    enum cue cue = CUE_NONE;
    struct error *error = type_line(ios, command, &cue);
    if (!error && cue != CUE_COMMAND) {
        error = error_new(0, "it asks for a login instead");
    }
    if (error) {
        ios_close(ios);
    } else {
        drop_echo(&ios->output);
        error = find_refusal(ios);
    }
    return error_prefix(error, "\"%s\"", command);
}

/* Logging in. These errors quote nothing, since a device may echo a secret.
 * Each is typed just once, so as not to lock the account. */

static struct error *
identify(struct ios *ios)
{
    const struct cli_config *config = ios->config;
    enum cue cue = CUE_NONE;
    RETURN_IF_ERROR(await_cue(ios, false, &cue));
    if (cue == CUE_USER) {
        if (!config->user) {
            return error_new(0, "it asks for a \"user\"");
        }
        RETURN_IF_ERROR(type_line(ios, config->user, &cue));
    }
    if (cue == CUE_PASSWORD) {
        RETURN_IF_ERROR(type_line(ios, config->password, &cue));
    }
    return cue == CUE_COMMAND
               ? NULL
               : error_new(0, "the user name or password was refused");
}

static struct error *
enable(struct ios *ios)
{
    enum cue cue = CUE_NONE;
    RETURN_IF_ERROR(type_line(ios, "enable", &cue));
    if (cue == CUE_PASSWORD) {
        if (!ios->config->enable_password) {
            return error_new(0, "it asks for an \"enable_password\"");
        }
        RETURN_IF_ERROR(type_line(ios, ios->config->enable_password, &cue));
    }
    return cue == CUE_COMMAND && ios->privileged
               ? NULL
               : error_new(0, "\"enable\" was refused");
}

static struct error *
log_in(struct ios *ios)
{
    RETURN_IF_ERROR(terminal_open(ios->config, ios->cancelled, &ios->terminal));
    RETURN_IF_ERROR(error_prefix(identify(ios), "logging in"));
    if (!ios->privileged) {
        RETURN_IF_ERROR(error_prefix(enable(ios), "logging in"));
    }

    /* An account that may not turn the pager off can still turn the pages. */
    struct error *error = ios_run(ios, "terminal length 0");
    if (ios->terminal) {
        error_free(error);
        return NULL;
    }
    return error;
}

struct error *
ios_log_in(struct ios *ios)
{
    struct error *error = log_in(ios);
    if (error) {
        ios_close(ios);
    }
    return error;
}
