#include "proxy/netconf/framing.h"

#include <ctype.h>

#define END_MARK "]]>]]>"
#define END_MARK_SIZE (sizeof END_MARK - 1)
#define MAX_HEADER_SIZE (sizeof "\n#4294967295\n" - 1)

void
framing_free(struct framing *framing)
{
    buffer_free(&framing->input);
    buffer_free(&framing->message);
}

static struct error *
too_big(void)
{
    return error_new(FRAMING_TOO_BIG, "a message may have %zu bytes",
                     MAX_MESSAGE_SIZE);
}

static struct error *
take_bytes(struct framing *framing, size_t size)
{
    if (size > MAX_MESSAGE_SIZE - framing->message.size) {
        return too_big();
    }
    buffer_put(&framing->message, framing->input.data + framing->used, size);
    framing->used += size;
    return NULL;
}

static struct error *
scan_to_mark(struct framing *framing, bool *found)
{
    const uint8_t *start = framing->input.data + framing->used;
    size_t left = framing->input.size - framing->used;
    const uint8_t *mark = memmem(start, left, END_MARK, END_MARK_SIZE);

    /* Without one, the last few bytes may yet turn out to start it. */
    RETURN_IF_ERROR(take_bytes(framing, mark
                                            ? (size_t)(mark - start)
                                            : left - MIN(left, END_MARK_SIZE)));
    framing->used += mark ? END_MARK_SIZE : 0;
    *found = mark;
    return NULL;
}

/* Sets '*more' to false if the header has not all arrived. */
static struct error *
scan_header(struct framing *framing, bool *found, bool *more)
{
    const char *at = (const char *)framing->input.data + framing->used;
    size_t left = MIN(framing->input.size - framing->used, MAX_HEADER_SIZE);

    /* People end a message with a line end of their own. */
    if (!framing->message.size && left > 1 && isspace((uint8_t)at[0]) &&
        at[1] != '#') {
        framing->used++;
        return NULL;
    }
    const char *end = left > 2 ? memchr(at + 2, '\n', left - 2) : NULL;
    bool starts_well = left < 2 || !memcmp(at, "\n#", 2);
    if (!end && starts_well && left < MAX_HEADER_SIZE) {
        *more = false;
        return NULL;
    }
    if (end && starts_well) {
        const char *digits = at + 2;
        framing->used += end + 1 - at;
        if (digits[0] == '#' && end == digits + 1 && framing->message.size) {
            *found = true;
            return NULL;
        }
        if (end > digits && digits[0] != '0' &&
            digits + strspn(digits, "0123456789") == end) {
            uint64_t size = strtoull(digits, NULL, 10);
            framing->missing = MIN(size, MAX_MESSAGE_SIZE);
            return size > MAX_MESSAGE_SIZE - framing->message.size ? too_big()
                                                                   : NULL;
        }
    }
    return error_new(FRAMING_BROKEN, "a chunk's header is malformed");
}

static struct error *
scan_chunks(struct framing *framing, bool *found)
{
    for (bool more = true; more && !*found;) {
        size_t size =
            MIN(framing->missing, framing->input.size - framing->used);
        RETURN_IF_ERROR(take_bytes(framing, size));
        framing->missing -= size;
        if (framing->missing) {
            return NULL;
        }
        RETURN_IF_ERROR(scan_header(framing, found, &more));
    }
    return NULL;
}

struct error *
framing_next(struct framing *framing, struct buffer *message, bool *found)
{
    struct buffer *input = &framing->input;
    *found = false;
    if (framing->used == input->size) {
        framing->used = input->size = 0;
        return NULL;
    }
    RETURN_IF_ERROR(framing->chunked ? scan_chunks(framing, found)
                                     : scan_to_mark(framing, found));
    if (*found) {
        buffer_free(message);
        *message = framing->message;
        framing->message = (struct buffer){0};
    } else {
        input->size -= framing->used;
        memmove(input->data, input->data + framing->used, input->size);
        framing->used = 0;
    }
    return NULL;
}

void
framing_put(bool chunked, const char *message, struct buffer *out)
{
    if (chunked) {
        buffer_printf(out, "\n#%zu\n%s\n##\n", strlen(message), message);
    } else {
        buffer_printf(out, "%s" END_MARK, message);
    }
}
