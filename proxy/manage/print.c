#include "proxy/manage/print.h"

#include <ctype.h>
#include <locale.h>
#include <wchar.h>

#include "core/base/unicode.h"
#include "proxy/manage/call.h"

#define MAX_HELD_CELLS 50000
#define GAP 2

static void
print_collection(json_t *json, struct buffer *out)
{
    size_t i = 0;
    const char *key;
    json_t *item;
    json_object_foreach (json, key, item) {
        buffer_printf(out, "%s", i++ ? " " : "");
        unicode_put_printable(out, key);
        buffer_put_u8(out, '=');
        print_text(item, out);
    }
    json_array_foreach(json, i, item)
    {
        buffer_printf(out, "%s", !i ? "" : json_is_object(item) ? "; " : ",");
        print_text(item, out);
    }
}

void
print_text(const json_t *json, struct buffer *out)
{
    if (json_string_length(json)) {
        unicode_put_printable(out, json_string_value(json));
    } else if (json_is_boolean(json)) {
        buffer_printf(out, "%s", json_is_true(json) ? "yes" : "no");
    } else if (json_is_number(json)) {
        value_dump(json, out);
    } else if (json_array_size(json) || json_object_size(json)) {
        print_collection((json_t *)json, out);
    } else {
        buffer_put_u8(out, '-');
    }
}

void
print_members(const json_t *object, const char *format, struct buffer *out)
{
    while (*format) {
        if (*format == '{') {
            size_t length = strcspn(++format, "}");
            print_text(json_object_getn(object, format, length), out);
            format += length + 1;
        } else {
            buffer_put_u8(out, *format++);
        }
    }
}

void
print_rule(const json_t *rule, struct buffer *out)
{
    bool has_match = json_string_length(json_object_get(rule, "match"));
    print_members(rule, "table={table},priority={priority}", out);
    print_members(rule, has_match ? ",{match}" : "", out);
    print_members(rule, " actions={actions}\n", out);
}

static void
print_lines(const char *text, struct buffer *out)
{
    while (*text) {
        size_t length = strcspn(text, "\n");
        char *line = xasprintf("%.*s", (int)length, text);
        unicode_put_printable(out, line);
        buffer_put_u8(out, '\n');
        free(line);
        text += length + (text[length] == '\n');
    }
}

static bool
is_list_of_texts(const json_t *json)
{
    for (size_t i = 0; i < json_array_size(json); i++) {
        if (!json_is_string(json_array_get(json, i))) {
            return false;
        }
    }
    return json_is_array(json);
}

void
print_plain(const json_t *json, struct buffer *out)
{
    if (json_is_string(json)) {
        print_lines(json_string_value(json), out);
    } else if (is_list_of_texts(json)) {
        for (size_t i = 0; i < json_array_size(json); i++) {
            print_text(json_array_get(json, i), out);
            buffer_put_u8(out, '\n');
        }
    } else if (!json_is_null(json)) {
        char *text =
            json_dumps(json, JSON_INDENT(2) | JSON_ENCODE_ANY |
                                 JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
        print_lines(text ? text : "", out);
        free(text);
    }
}

/* Tables. */

/* The columns that printable text takes on a terminal. */
static size_t
width_of(const char *text)
{
    static locale_t unicode;
    unicode = unicode ? unicode : newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    locale_t before = uselocale(unicode);
    size_t total = 0;
    while (*text) {
        uint32_t character;
        size_t size = unicode_decode(text, &character);
        int width = wcwidth((wchar_t)character);
        total += width < 0 ? 1 : width;
        text += MAX(size, 1);
    }
    uselocale(before);
    return total;
}

static void
add_cell(struct text_table *table, size_t column, char *text)
{
    if (column == table->widths.n) {
        VECTOR_PUSH(&table->widths, 0);
    }
    size_t width = width_of(text);
    table->widths.items[column] = MAX(table->widths.items[column], width);
    VECTOR_PUSH(&table->cells, text);
}

static void
add_headings(struct text_table *table)
{
    for (size_t i = 0; table->columns[i]; i++) {
        char *heading = xstrdup(table->columns[i]);
        for (char *c = heading; *c; c++) {
            *c = toupper(*c);
        }
        add_cell(table, i, heading);
    }
}

static void
print_rows(struct text_table *table, struct buffer *out)
{
    size_t column = 0;
    VECTOR_FOR_EACH (cell, &table->cells) {
        buffer_printf(out, "%s", *cell);
        if (column + 1 < table->widths.n) {
            size_t padding = table->widths.items[column++] - width_of(*cell);
            buffer_printf(out, "%*s", (int)(padding + GAP), "");
        } else {
            buffer_put_u8(out, '\n');
            column = 0;
        }
        free(*cell);
    }
    table->cells.n = 0;
}

void
text_table_add(struct text_table *table, const json_t *row, struct buffer *out)
{
    if (!table->widths.n) {
        add_headings(table);
    }
    for (size_t i = 0; table->columns[i]; i++) {
        struct buffer text = {0};
        print_text(json_object_get(row, table->columns[i]), &text);
        add_cell(table, i, buffer_steal_string(&text));
    }
    if (table->cells.n >= MAX_HELD_CELLS) {
        print_rows(table, out);
    }
}

void
text_table_finish(struct text_table *table, struct buffer *out)
{
    if (!table->widths.n) {
        add_headings(table);
    }
    print_rows(table, out);
    VECTOR_FREE(&table->widths);
    VECTOR_FREE(&table->cells);
}
