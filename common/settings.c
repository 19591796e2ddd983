#include "common/settings.h"

#include "common/ip.h"
#include "common/memory.h"
#include "common/settings_document.h"
#include "common/settings_value.h"
#include "common/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct reader {
    yaml_document_t document;
    const char *origin;
    struct error *error;
};

static int read_map(struct reader *reader, const yaml_node_t *node,
                    const struct settings_schema *schema, char *out);

/* Adds the place to the error that was just set. */
static int fail_at(struct reader *reader, const yaml_node_t *node, const char *key)
{
    if (key)
        error_prefix(reader->error, "%s", key);
    error_prefix(reader->error, "%s:%zu", reader->origin, node ? node->start_mark.line + 1 : 1);
    return -EINVAL;
}

static int refuse(struct reader *reader, const yaml_node_t *node, const char *key, const char *why)
{
    error_set(reader->error, EINVAL, "%s", why);
    return fail_at(reader, node, key);
}

static const char *scalar(const yaml_node_t *node)
{
    if (node->type != YAML_SCALAR_NODE)
        return NULL;
    const char *text = (const char *)node->data.scalar.value;
    return strlen(text) == node->data.scalar.length ? text : NULL;
}

static bool is_absent(const yaml_node_t *node)
{
    if (!node)
        return true;
    const char *text = scalar(node);
    return text && node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
           (!*text || strcmp(text, "~") == 0 || strcmp(text, "null") == 0);
}

static int read_value(struct reader *reader, const yaml_node_t *node, const struct setting *row,
                      void *out)
{
    if (row->type == SETTING_MAP) {
        if (node->type != YAML_MAPPING_NODE)
            return refuse(reader, node, row->key, "expected a section of `key: value` pairs");
        if (read_map(reader, node, row->schema, out) < 0)
            return -EINVAL;
    } else if (!scalar(node)) {
        return refuse(reader, node, row->key, "expected a single value");
    } else if (settings_value_parse(row, scalar(node), out, reader->error) < 0) {
        return fail_at(reader, node, row->key);
    }
    return row->check && row->check(out, reader->error) < 0 ? fail_at(reader, node, row->key) : 0;
}

static int read_list(struct reader *reader, const yaml_node_t *node, const struct setting *row,
                     char *owner)
{
    bool lone = node->type != YAML_SEQUENCE_NODE;
    size_t count = lone ? 1 : node->data.sequence.items.top - node->data.sequence.items.start;
    size_t max = row->max_items ? row->max_items : SETTINGS_MAX_ITEMS;
    if (count > max) {
        error_set(reader->error, E2BIG, "has %zu items; the limit is %zu", count, max);
        return fail_at(reader, node, row->key);
    }
    if (!count)
        return row->required ? refuse(reader, node, row->key, "needs at least one item") : 0;

    size_t size = settings_value_size(row);
    char *items = memory_array(count, size);
    *(char **)(owner + row->offset) = items;
    *(size_t *)(owner + row->count_offset) = count;
    for (size_t i = 0; i < count; i++) {
        const yaml_node_t *item =
            lone ? node
                 : yaml_document_get_node(&reader->document, node->data.sequence.items.start[i]);
        if (read_value(reader, item, row, items + i * size) < 0)
            return -EINVAL;
    }
    return 0;
}

static int read_default(struct reader *reader, const yaml_node_t *parent, const struct setting *row,
                        char *owner)
{
    if (row->required && parent)
        return refuse(reader, parent, row->key, "is required");
    if (row->is_list)
        return 0;
    if (row->type == SETTING_MAP)
        return read_map(reader, NULL, row->schema, owner + row->offset);
    if (row->preset && settings_value_parse(row, row->preset, owner + row->offset, reader->error))
        return fail_at(reader, parent, row->key);
    return 0;
}

/* Puts each pair's value at the index of its row. */
static int sort_pairs(struct reader *reader, const yaml_node_t *node,
                      const struct settings_schema *schema, const yaml_node_t **values)
{
    for (const yaml_node_pair_t *pair = node->data.mapping.pairs.start;
         pair < node->data.mapping.pairs.top; pair++) {
        const yaml_node_t *key = yaml_document_get_node(&reader->document, pair->key);
        struct text_guess guess = {.word = scalar(key)};
        if (!guess.word)
            return refuse(reader, key, NULL, "a key must be a plain word");
        size_t i = 0;
        for (; i < schema->row_count && !settings_same_word(schema->rows[i].key, guess.word); i++)
            text_guess_offer(&guess, schema->rows[i].key);
        if (i == schema->row_count) {
            error_set(reader->error, EINVAL, "unknown key \"%.80s\"%s%s%s", guess.word,
                      guess.best ? "; did you mean \"" : "", guess.best ? guess.best : "",
                      guess.best ? "\"?" : "");
            return fail_at(reader, key, NULL);
        }
        if (values[i])
            return refuse(reader, key, guess.word, "is given twice");
        values[i] = yaml_document_get_node(&reader->document, pair->value);
    }
    return 0;
}

/* A NULL node is an absent section: it gets its defaults, and nothing in it is required. */
static int read_map(struct reader *reader, const yaml_node_t *node,
                    const struct settings_schema *schema, char *out)
{
    const yaml_node_t **values = memory_array(schema->row_count, sizeof(*values));
    int result = node ? sort_pairs(reader, node, schema, values) : 0;
    if (node && schema->has_line)
        *(uint32_t *)(out + schema->line_offset) = (uint32_t)node->start_mark.line + 1;
    for (size_t i = 0; i < schema->row_count && result == 0; i++) {
        const struct setting *row = &schema->rows[i];
        if (is_absent(values[i]))
            result = read_default(reader, node, row, out);
        else if (row->is_list)
            result = read_list(reader, values[i], row, out);
        else
            result = read_value(reader, values[i], row, out + row->offset);
    }
    free(values);
    return result;
}

int settings_parse(const char *text, const char *origin, const struct settings_schema *schema,
                   void *out, struct error *error)
{
    struct reader reader = {.origin = origin, .error = error};
    memset(out, 0, schema->size);
    if (settings_document_load(text, origin, &reader.document, error) < 0)
        return -EINVAL;
    const yaml_node_t *root = yaml_document_get_root_node(&reader.document);
    int result = root && root->type == YAML_MAPPING_NODE
                     ? read_map(&reader, root, schema, out)
                     : refuse(&reader, root, NULL, "expected `key: value` pairs");
    yaml_document_delete(&reader.document);
    if (result < 0)
        settings_free(schema, out);
    return result;
}

int settings_load(const char *path, const struct settings_schema *schema, void *out,
                  struct error *error)
{
    char *text = NULL;
    memset(out, 0, schema->size);
    int result = text_read_file(path, SETTINGS_MAX_BYTES, &text, error);
    if (result == 0)
        result = settings_parse(text, path, schema, out, error);
    free(text);
    return result;
}

/* A row's values as an array: a list's items, or the one member. */
static char *values_of(const struct setting *row, const void *owner, size_t *count)
{
    char *member = (char *)owner + row->offset;
    *count = row->is_list ? *(const size_t *)((const char *)owner + row->count_offset) : 1;
    return row->is_list ? *(char **)member : member;
}

void settings_free(const struct settings_schema *schema, void *value)
{
    for (const struct setting *row = schema->rows; row < schema->rows + schema->row_count; row++) {
        size_t count = 0;
        char *items = values_of(row, value, &count);
        for (size_t i = 0; i < count; i++) {
            void *item = items + i * settings_value_size(row);
            if (row->type == SETTING_MAP)
                settings_free(row->schema, item);
            else if (row->type == SETTING_STRING)
                free(*(char **)item);
        }
        if (row->is_list)
            free(items);
    }
    memset(value, 0, schema->size);
}

static json_t *item_to_json(const struct setting *row, const void *item)
{
    return row->type == SETTING_MAP ? settings_to_json(row->schema, item)
                                    : settings_value_to_json(row, item);
}

static bool is_default(const struct setting *row, const json_t *json)
{
    if (row->is_list || row->type == SETTING_MAP)
        return json_array_size(json) == 0 && json_object_size(json) == 0;
    union {
        struct ip_prefix largest;
        uint64_t aligned;
        char *string;
    } preset;
    struct error unused;
    memset(&preset, 0, sizeof(preset));
    if (row->preset && settings_value_parse(row, row->preset, &preset, &unused) < 0)
        return false;
    json_t *usual = settings_value_to_json(row, &preset);
    bool same = json_equal(usual, json);
    json_decref(usual);
    if (row->type == SETTING_STRING)
        free(preset.string);
    return same;
}

json_t *settings_to_json(const struct settings_schema *schema, const void *value)
{
    json_t *object = json_object();
    for (const struct setting *row = schema->rows; row < schema->rows + schema->row_count; row++) {
        size_t count = 0;
        const char *items = values_of(row, value, &count);
        json_t *json = row->is_list ? json_array() : item_to_json(row, items);
        for (size_t i = 0; row->is_list && i < count; i++)
            json_array_append_new(json, item_to_json(row, items + i * settings_value_size(row)));
        if (json && (row->required || !is_default(row, json)))
            json_object_set(object, row->key, json);
        json_decref(json);
    }
    return object;
}
