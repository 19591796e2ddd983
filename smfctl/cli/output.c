#include "smfctl/cli/output.h"

#include "common/memory.h"
#include "common/text.h"
#include "smfctl/cli/progress.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum { ROWS_HELD = 1000, GAP = 2 };

struct column {
    const char *heading;
    const char *keys; /* joined by '+' */
};

struct layout {
    char text[256];
    struct column columns[OUTPUT_MAX_COLUMNS];
    size_t count;
};

static void write_text(FILE *out, const char *text)
{
    size_t size = strlen(text) * 4 + 5;
    char *escaped = memory_zalloc(size);
    fputs(text_escape(escaped, size, text), out);
    free(escaped);
}

static void write_label(FILE *out, const char *key, bool capitals)
{
    for (; *key; key++)
        fputc(*key == '_' ? ' ' : capitals ? toupper((unsigned char)*key) : *key, out);
}

static bool is_blank(const json_t *value)
{
    return !value || (json_is_array(value) && json_array_size(value) == 0);
}

static void write_value(FILE *out, json_t *value);

static void write_member(FILE *out, const char *key, json_t *value, bool *first)
{
    if (is_blank(value))
        return;
    if (!*first)
        fputs(", ", out);
    *first = false;
    if (key) {
        write_label(out, key, false);
        fputc(' ', out);
    }
    write_value(out, value);
}

static void write_value(FILE *out, json_t *value)
{
    const char *key = NULL;
    size_t index = 0;
    json_t *item = NULL;
    bool first = true;
    if (json_is_string(value)) {
        write_text(out, json_string_value(value));
    } else if (json_is_boolean(value)) {
        fputs(json_is_true(value) ? "yes" : "no", out);
    } else if (json_is_array(value)) {
        json_array_foreach (value, index, item)
            write_member(out, NULL, item, &first);
    } else if (json_object_get(value, "teid")) {
        write_member(out, NULL, json_object_get(value, "address"), &first);
        fprintf(out, " teid %lld", json_integer_value(json_object_get(value, "teid")));
    } else if (json_is_object(value)) {
        json_object_foreach (value, key, item)
            write_member(out, key, item, &first);
    } else {
        json_dumpf(value, out, JSON_ENCODE_ANY);
    }
}

static void lay_out(struct layout *layout, const char *columns)
{
    text_copy(layout->text, sizeof(layout->text), columns);
    layout->count = 0;
    for (char *rest = layout->text; rest && layout->count < OUTPUT_MAX_COLUMNS;) {
        char *keys = strsep(&rest, " ");
        const char *heading = strsep(&keys, "=");
        layout->columns[layout->count++] = (struct column){heading, keys ? keys : heading};
    }
}

static bool column_has(const struct column *column, const char *key)
{
    for (const char *at = column->keys; *at; at += *at == '+') {
        size_t length = strcspn(at, "+");
        if (length == strlen(key) && strncmp(at, key, length) == 0)
            return true;
        at += length;
    }
    return false;
}

static bool layout_has(const struct layout *layout, const char *key)
{
    for (size_t i = 0; i < layout->count; i++)
        if (column_has(&layout->columns[i], key))
            return true;
    return false;
}

/* The heading if `row` is NULL. The caller frees it. */
static char *cell_text(const struct layout *layout, size_t index, json_t *row)
{
    const struct column *column = &layout->columns[index];
    bool takes_the_rest = strcmp(column->keys, "*") == 0;
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return memory_string("?");
    const char *key = NULL;
    json_t *value = NULL;
    bool first = true;
    json_object_foreach (row, key, value)
        if (takes_the_rest ? !layout_has(layout, key) : column_has(column, key))
            write_member(out, takes_the_rest ? key : NULL, value, &first);
    if (first)
        write_label(out, row ? "-" : column->heading, true);
    fclose(out);
    return text;
}

static int width_of(const char *text)
{
    int width = 0;
    for (; *text; text++)
        width += (*text & 0xc0) != 0x80;
    return width;
}

static void pass_row(struct output_list *list, const struct layout *layout, json_t *row, bool print)
{
    if (print && list->indent)
        fputs(list->indent, stdout);
    for (size_t i = 0; i < layout->count; i++) {
        char *text = cell_text(layout, i, row);
        int width = width_of(text);
        list->widths[i] = MAX(list->widths[i], width);
        if (print && i + 1 < layout->count)
            printf("%s%*s", text, list->widths[i] - width + GAP, "");
        else if (print)
            puts(text);
        free(text);
    }
}

void output_list_flush(struct output_list *list)
{
    struct layout layout;
    lay_out(&layout, list->columns);
    progress_clear();
    for (int print = false; list->held && print <= true; print++) {
        if (!list->headed)
            pass_row(list, &layout, NULL, print);
        for (size_t i = 0; i < json_array_size(list->held); i++)
            pass_row(list, &layout, json_array_get(list->held, i), print);
    }
    list->headed = list->count > 0;
    json_decref(list->held);
    list->held = NULL;
    fflush(stdout);
}

void output_list_add(struct output_list *list, json_t *row)
{
    list->count++;
    if (list->json) {
        fputs(list->count == 1 ? "[\n  " : ",\n  ", stdout);
        json_dumpf(row, stdout, 0);
        return;
    }
    if (!list->held)
        list->held = json_array();
    json_array_append(list->held, row);
    if (json_array_size(list->held) == ROWS_HELD)
        output_list_flush(list);
}

void output_list_add_all(struct output_list *list, const json_t *rows)
{
    for (size_t i = 0; i < json_array_size(rows); i++)
        output_list_add(list, json_array_get(rows, i));
}

void output_list_end(struct output_list *list, bool complete)
{
    output_list_flush(list);
    if (complete && list->json)
        puts(list->count ? "\n]" : "[]");
    else if (complete && list->count == 0)
        fputs("None.\n", stderr);
}

/* A table with a column for each key that any row has. */
static void print_nested_table(const json_t *rows)
{
    json_t *keys = json_object();
    for (size_t i = 0; i < json_array_size(rows); i++)
        json_object_update(keys, json_array_get(rows, i));
    char columns[256] = "";
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach (keys, key, value) {
        size_t used = strlen(columns);
        snprintf(columns + used, sizeof(columns) - used, "%s%s", used ? " " : "", key);
    }
    json_decref(keys);
    struct output_list list = {.columns = columns, .indent = "  "};
    output_list_add_all(&list, rows);
    output_list_end(&list, true);
}

void output_record(json_t *record, bool json)
{
    progress_clear();
    if (json) {
        json_dumpf(record, stdout, JSON_INDENT(2));
        putchar('\n');
        return;
    }
    const char *key = NULL;
    json_t *value = NULL;
    size_t width = 0;
    json_object_foreach (record, key, value)
        width = MAX(width, is_blank(value) ? 0 : strlen(key));
    json_object_foreach (record, key, value) {
        if (is_blank(value))
            continue;
        write_label(stdout, key, false);
        if (json_is_object(json_array_get(value, 0))) {
            puts(":");
            print_nested_table(value);
        } else {
            printf(":%*s", (int)(width - strlen(key) + 1), "");
            write_value(stdout, value);
            putchar('\n');
        }
    }
}

void output_json_line(const json_t *value)
{
    json_dumpf(value, stdout, 0);
    putchar('\n');
}

void output_text_line(const char *text)
{
    write_text(stdout, text);
    putchar('\n');
}
