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

/* The heading if `row` is NULL. */
static void write_cell(FILE *out, const struct layout *layout, size_t index, json_t *row)
{
    const struct column *column = &layout->columns[index];
    bool first = true;
    if (strcmp(column->keys, "*") == 0) {
        const char *key = NULL;
        json_t *value = NULL;
        json_object_foreach (row, key, value)
            if (!layout_has(layout, key))
                write_member(out, key, value, &first);
    } else {
        for (const char *at = column->keys; *at; at += *at == '+') {
            size_t length = strcspn(at, "+");
            write_member(out, NULL, json_object_getn(row, at, length), &first);
            at += length;
        }
    }
    if (first)
        write_label(out, row ? "-" : column->heading, true);
}

static int width_of(const char *text)
{
    int width = 0;
    for (; *text; text++)
        width += (*text & 0xc0) != 0x80;
    return width;
}

/* Each cell ends with a NUL. */
static void write_row(FILE *out, const struct layout *layout, json_t *row)
{
    for (size_t i = 0; i < layout->count; i++) {
        write_cell(out, layout, i, row);
        fputc('\0', out);
    }
}

static void print_cells(struct output_list *list, size_t columns, const char *cells, size_t size)
{
    size_t i = 0;
    for (const char *cell = cells; cell < cells + size; cell += strlen(cell) + 1) {
        list->widths[i] = MAX(list->widths[i], width_of(cell));
        i = i + 1 < columns ? i + 1 : 0;
    }
    for (const char *cell = cells; cell < cells + size; cell += strlen(cell) + 1) {
        if (i == 0 && list->indent)
            fputs(list->indent, stdout);
        if (i + 1 < columns)
            printf("%s%*s", cell, list->widths[i] - width_of(cell) + GAP, "");
        else
            puts(cell);
        i = i + 1 < columns ? i + 1 : 0;
    }
}

static void print_held(struct output_list *list)
{
    struct layout layout;
    char *cells = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&cells, &size);
    if (!out) {
        fputs("out of memory\n", stderr);
        abort();
    }
    lay_out(&layout, list->columns);
    if (!list->headed)
        write_row(out, &layout, NULL);
    for (size_t i = 0; i < json_array_size(list->held); i++)
        write_row(out, &layout, json_array_get(list->held, i));
    fclose(out);
    print_cells(list, layout.count, cells, size);
    free(cells);
}

void output_list_flush(struct output_list *list)
{
    progress_clear();
    if (list->held)
        print_held(list);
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
