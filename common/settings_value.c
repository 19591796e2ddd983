#include "common/settings_value.h"

#include "common/clock.h"
#include "common/ip.h"
#include "common/memory.h"
#include "common/text.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* Largest first, so that a value is written back in the largest unit that divides it. */
struct unit {
    const char *name;
    uint64_t factor;
};

static const struct unit durations[] = {{"d", 86400000}, {"h", 3600000}, {"min", 60000},
                                        {"m", 60000},    {"s", 1000},    {"ms", 1},
                                        {NULL, 0}};
static const struct unit bitrates[] = {
    {"Tbps", 1000000000000}, {"Gbps", 1000000000}, {"Mbps", 1000000},
    {"kbps", 1000},          {"bps", 1},           {NULL, 0}};
static const struct unit sizes[] = {{"TB", 1000000000000},
                                    {"GiB", 1U << 30},
                                    {"GB", 1000000000},
                                    {"MiB", 1U << 20},
                                    {"MB", 1000000},
                                    {"KiB", 1U << 10},
                                    {"kB", 1000},
                                    {"B", 1},
                                    {"", 1},
                                    {NULL, 0}};

static const struct {
    size_t size;
    const char *expected;
    const struct unit *units;
} types[] = {
    [SETTING_BOOL] = {sizeof(bool), "true or false", NULL},
    [SETTING_UINT] = {sizeof(uint32_t), "a whole number", NULL},
    [SETTING_STRING] = {sizeof(char *), "text", NULL},
    [SETTING_CHOICE] = {sizeof(int), "a choice", NULL},
    [SETTING_ADDRESS] = {sizeof(struct ip_addr), "an IP address", NULL},
    [SETTING_PREFIX] = {sizeof(struct ip_prefix), "an IP prefix such as 10.45.0.0/16", NULL},
    [SETTING_DURATION] = {sizeof(msec_t), "a time such as 500ms, 3s or 5min", durations},
    [SETTING_BITRATE] = {sizeof(uint64_t), "a rate such as 64kbps or 100Mbps", bitrates},
    [SETTING_BYTES] = {sizeof(uint64_t), "a size such as 1500, 10kB or 4MiB", sizes},
};

size_t settings_value_size(const struct setting *row)
{
    return row->type == SETTING_MAP ? row->schema->size : types[row->type].size;
}

static int fold(char letter)
{
    return letter == '-' ? '_' : tolower((unsigned char)letter);
}

bool settings_same_word(const char *a, const char *b)
{
    for (; *a && fold(*a) == fold(*b); b++)
        a++;
    return !*a && !*b;
}

static int find_word(const char *const *words, const char *text)
{
    for (int i = 0; words[i]; i++)
        if (settings_same_word(words[i], text))
            return i;
    return -1;
}

static int unexpected(const struct setting *row, const char *text, struct error *error)
{
    return error_set(error, EINVAL, "\"%.80s\" is not %s", text, types[row->type].expected);
}

static json_t *quantity_to_json(const struct setting *row, uint64_t value)
{
    const struct unit *unit = types[row->type].units;
    if (!unit)
        return json_integer((json_int_t)value);
    while (value % unit->factor || (!value && unit->factor > 1))
        unit++;
    return json_sprintf("%" PRIu64 "%s", value / unit->factor, unit->name);
}

static int check_range(const struct setting *row, const char *text, uint64_t value,
                       struct error *error)
{
    uint64_t type_max = row->type == SETTING_UINT ? UINT32_MAX : UINT64_C(1) << 53;
    uint64_t max = row->max ? row->max : type_max;
    if (value >= row->min && value <= max)
        return 0;
    json_t *limit = quantity_to_json(row, value > max ? max : row->min);
    char *shown = json_dumps(limit, JSON_ENCODE_ANY);
    error_set(error, ERANGE, "%.80s is out of range; the %s is %s", text,
              value > max ? "most" : "least", shown);
    free(shown);
    json_decref(limit);
    return -ERANGE;
}

static int parse_quantity(const struct setting *row, const char *text, uint64_t *out,
                          struct error *error)
{
    char *rest = NULL;
    double number = strtod(text, &rest);
    if (!isdigit((unsigned char)text[0]))
        return unexpected(row, text, error);
    rest += strspn(rest, " ");
    for (const struct unit *unit = types[row->type].units; unit->name; unit++) {
        if (strcasecmp(unit->name, rest) == 0 || (number == 0 && !*rest)) {
            double scaled = number * (double)unit->factor + 0.5;
            *out = scaled < 1e18 ? (uint64_t)scaled : UINT64_MAX;
            return check_range(row, text, *out, error);
        }
    }
    return unexpected(row, text, error);
}

static int parse_uint(const struct setting *row, const char *text, uint32_t *out,
                      struct error *error)
{
    uint64_t value = UINT64_MAX;
    if (text_to_uint(text, UINT64_MAX, &value) == -EINVAL)
        return unexpected(row, text, error);
    *out = (uint32_t)value;
    return check_range(row, text, value, error);
}

static int parse_bool(const struct setting *row, const char *text, bool *out, struct error *error)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", NULL};
    int index = find_word(words, text);
    *out = index % 2 == 1;
    return index < 0 ? unexpected(row, text, error) : 0;
}

static int parse_choice(const struct setting *row, const char *text, int *out, struct error *error)
{
    *out = find_word(row->choices, text);
    if (*out >= 0)
        return 0;
    char list[256] = "";
    for (size_t i = 0, used = 0; row->choices[i] && used < sizeof(list); i++)
        used += (size_t)snprintf(list + used, sizeof(list) - used, "%s%s", i ? ", " : "",
                                 row->choices[i]);
    return error_set(error, EINVAL, "\"%.80s\" is not one of %s", text, list);
}

/* The text is left out of the message, because a string may be a secret. */
static int parse_string(const struct setting *row, const char *text, char **out,
                        struct error *error)
{
    uint64_t max = row->max ? row->max : SETTINGS_MAX_STRING;
    if (strlen(text) > max)
        return error_set(error, ERANGE, "longer than %" PRIu64 " bytes", max);
    if (!*text && row->required)
        return error_set(error, EINVAL, "must not be empty");
    *out = memory_string(text);
    return 0;
}

int settings_value_parse(const struct setting *row, const char *text, void *out,
                         struct error *error)
{
    switch (row->type) {
    case SETTING_BOOL:
        return parse_bool(row, text, out, error);
    case SETTING_UINT:
        return parse_uint(row, text, out, error);
    case SETTING_STRING:
        return parse_string(row, text, out, error);
    case SETTING_CHOICE:
        return parse_choice(row, text, out, error);
    case SETTING_ADDRESS:
        return ip_parse(text, out) < 0 ? unexpected(row, text, error) : 0;
    case SETTING_PREFIX:
        return ip_prefix_parse(text, out) < 0 ? unexpected(row, text, error) : 0;
    default:
        return parse_quantity(row, text, out, error);
    }
}

json_t *settings_value_to_json(const struct setting *row, const void *value)
{
    const struct ip_addr *addr = value;
    switch (row->type) {
    case SETTING_BOOL:
        return json_boolean(*(const bool *)value);
    case SETTING_UINT:
        return json_integer(*(const uint32_t *)value);
    case SETTING_STRING:
        return json_string(*(char *const *)value);
    case SETTING_CHOICE:
        return json_string(row->choices[*(const int *)value]);
    case SETTING_ADDRESS:
        return addr->family ? json_string(ip_format(addr).text) : NULL;
    case SETTING_PREFIX:
        return addr->family ? json_string(ip_prefix_format(value).text) : NULL;
    default:
        return quantity_to_json(row, *(const uint64_t *)value);
    }
}
