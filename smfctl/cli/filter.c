#include "smfctl/cli/filter.h"

#include "common/text.h"

#include <stdio.h>
#include <strings.h>

enum { MAX_SEEN = 1024 };

static const char *wanted(const struct filter *filter, size_t id)
{
    const struct invocation *invocation = filter->invocation;
    return invocation->command->filters & OPTION_BIT(id) ? invocation->values[id] : NULL;
}

static bool is_wanted(struct filter *filter, size_t id, const json_t *value)
{
    const char *text = json_string_value(value);
    if (!text)
        return false;
    if (!filter->seen)
        filter->seen = json_object();
    json_t *seen = json_object_get(filter->seen, option_rows[id].name);
    if (!seen)
        json_object_set_new(filter->seen, option_rows[id].name, seen = json_object());
    bool same = strcasecmp(text, wanted(filter, id)) == 0;
    if (same || json_object_size(seen) < MAX_SEEN)
        json_object_set_new(seen, same ? wanted(filter, id) : text, json_true());
    return same;
}

static bool has_wanted(struct filter *filter, size_t id, const json_t *row)
{
    char plural[32];
    snprintf(plural, sizeof(plural), "%ss", option_rows[id].name);
    const json_t *list = json_object_get(row, plural);
    bool found = is_wanted(filter, id, json_object_get(row, option_rows[id].name));
    for (size_t i = 0; i < json_array_size(list); i++)
        found |= is_wanted(filter, id, json_array_get(list, i));
    return found;
}

void filter_rows(struct filter *filter, json_t *rows)
{
    for (size_t at = json_array_size(rows); at-- > 0;) {
        bool passes = true;
        for (size_t id = 0; id < OPTION_COUNT; id++)
            if (wanted(filter, id))
                passes &= has_wanted(filter, id, json_array_get(rows, at));
        if (!passes)
            json_array_remove(rows, at);
    }
}

void filter_finish(struct filter *filter)
{
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        json_t *seen = json_object_get(filter->seen, option_rows[id].name);
        if (!seen || json_object_get(seen, wanted(filter, id)))
            continue;
        struct text_guess guess = {.word = wanted(filter, id)};
        for (void *at = json_object_iter(seen); at; at = json_object_iter_next(seen, at))
            text_guess_offer(&guess, json_object_iter_key(at));
        if (guess.best)
            command_complain(EXIT_DONE, "nothing has --%s %s; did you mean \"%s\"?",
                             option_rows[id].name, guess.word, guess.best);
    }
    json_decref(filter->seen);
    filter->seen = NULL;
}
