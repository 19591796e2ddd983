/* One setting's value between text and memory. Private to the settings reader. */
#pragma once

#include "common/settings.h"

size_t settings_value_size(const struct setting *row);

/* These two take every type but SETTING_MAP. The second gives NULL for an absent value. */
int settings_value_parse(const struct setting *row, const char *text, void *out,
                         struct error *error);
json_t *settings_value_to_json(const struct setting *row, const void *value);

bool settings_same_word(const char *a, const char *b);
