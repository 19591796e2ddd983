#include "smfctl/cli/output_yaml.h"

#include "common/util.h"

#include <stdlib.h>
#include <string.h>
#include <yaml.h>

enum { LINE_WIDTH = 100, SHORT_LIST = 4 };

/* Whether some YAML reader would take this text, unquoted, for anything but text. */
static bool needs_quotes(const char *text)
{
    static const char *const words[] = {"~",  "null", "true", "false", "yes",
                                        "no", "on",   "off",  "y",     "n"};
    for (size_t i = 0; i < ARRAY_SIZE(words); i++)
        if (strcasecmp(text, words[i]) == 0)
            return true;
    for (const char *at = text; *at; at++)
        if (*at & 0x80) /* unquoted, settings refuse no-break spaces and typographic quotes */
            return true;
    char *end = NULL;
    strtod(text, &end);
    return !*end || !text[strspn(text, "0123456789:_-")];
}

static int add_scalar(yaml_document_t *document, const char *text, bool quoted)
{
    return yaml_document_add_scalar(document, NULL, (const yaml_char_t *)text, -1,
                                    quoted ? YAML_DOUBLE_QUOTED_SCALAR_STYLE
                                           : YAML_ANY_SCALAR_STYLE);
}

static int add_node(yaml_document_t *document, json_t *value)
{
    const char *key = NULL;
    size_t index = 0;
    json_t *item = NULL;
    int node = 0;
    if (json_is_object(value)) {
        node = yaml_document_add_mapping(document, NULL, YAML_BLOCK_MAPPING_STYLE);
        json_object_foreach (value, key, item) {
            int name = add_scalar(document, key, false);
            yaml_document_append_mapping_pair(document, node, name, add_node(document, item));
        }
    } else if (json_is_array(value)) {
        bool flow =
            json_array_size(value) <= SHORT_LIST && !json_is_object(json_array_get(value, 0));
        node = yaml_document_add_sequence(
            document, NULL, flow ? YAML_FLOW_SEQUENCE_STYLE : YAML_BLOCK_SEQUENCE_STYLE);
        json_array_foreach (value, index, item)
            yaml_document_append_sequence_item(document, node, add_node(document, item));
    } else if (json_is_string(value)) {
        node =
            add_scalar(document, json_string_value(value), needs_quotes(json_string_value(value)));
    } else {
        char *text = json_dumps(value, JSON_ENCODE_ANY);
        node = add_scalar(document, text, false);
        free(text);
    }
    return node;
}

bool output_yaml(json_t *value)
{
    yaml_document_t document;
    yaml_document_initialize(&document, NULL, NULL, NULL, true, true);
    add_node(&document, value);
    yaml_emitter_t emitter;
    yaml_emitter_initialize(&emitter);
    yaml_emitter_set_output_file(&emitter, stdout);
    yaml_emitter_set_unicode(&emitter, true);
    yaml_emitter_set_width(&emitter, LINE_WIDTH);
    bool written = yaml_emitter_dump(&emitter, &document); /* which deletes the document */
    yaml_emitter_delete(&emitter);
    return written;
}
