#include "proto/enrich/fields.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

static int fold(uint8_t byte)
{
    return isalnum(byte) ? tolower(byte) : '-';
}

bool enrich_names_match(const uint8_t *a, size_t a_size, const void *b, size_t b_size)
{
    size_t at = 0;
    while (a_size == b_size && at < a_size && fold(a[at]) == fold(((const uint8_t *)b)[at]))
        at++;
    return a_size == b_size && at == a_size;
}

size_t enrich_token_size(const uint8_t *text, size_t size)
{
    size_t at = 0;
    while (at < size && text[at] && (isalnum(text[at]) || strchr("!#$%&'*+-.^_`|~", text[at])))
        at++;
    return at;
}

int enrich_field_check(const void *name, size_t name_size, const void *value, size_t value_size,
                       struct error *error)
{
    static const char *const framing[] = {"Connection", "Content-Length", "Host",
                                          "Transfer-Encoding", "Upgrade"};
    if (!name_size || name_size > ENRICH_MAX_TEXT || enrich_token_size(name, name_size) < name_size)
        return error_set(error, EINVAL,
                         "a field's name is 1 to %d letters, digits and marks such as '-'",
                         ENRICH_MAX_TEXT);
    for (size_t i = 0; i < ARRAY_SIZE(framing); i++) {
        if (enrich_names_match(name, name_size, framing[i], strlen(framing[i])))
            return error_set(error, EINVAL, "%s belongs to HTTP itself, and cannot be added",
                             framing[i]);
    }
    if (value_size > ENRICH_MAX_TEXT)
        return error_set(error, EINVAL, "the value of %.*s is longer than %d bytes", (int)name_size,
                         (const char *)name, ENRICH_MAX_TEXT);
    for (size_t at = 0; at < value_size; at++) {
        if (enrich_is_control(((const uint8_t *)value)[at]))
            return error_set(error, EINVAL,
                             "the value of %.*s has a line break or another control character",
                             (int)name_size, (const char *)name);
    }
    return 0;
}

int enrich_fields_add(struct enrich_fields *fields, unsigned kind, const void *name,
                      size_t name_size, const void *value, size_t value_size, struct error *error)
{
    if (kind > ENRICH_TLS)
        return error_set(error, EINVAL, "Header Type %u is neither 0 (HTTP) nor 1 (TLS)", kind);
    if (enrich_field_check(name, name_size, value, value_size, error) < 0)
        return -EINVAL;
    if (fields->count == ENRICH_MAX_FIELDS ||
        fields->used + name_size + value_size > ENRICH_MAX_BYTES)
        return error_set(error, EINVAL, "at most %d fields, of %d bytes in all, can be added",
                         ENRICH_MAX_FIELDS, ENRICH_MAX_BYTES);
    fields->items[fields->count++] =
        (struct enrich_field){kind, name_size, value_size, fields->used};
    memcpy(fields->text + fields->used, name, name_size);
    if (value_size)
        memcpy(fields->text + fields->used + name_size, value, value_size);
    fields->used += name_size + value_size;
    return 0;
}
