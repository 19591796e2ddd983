/* An error on its way to a person: what was wrong, where, and what to do.
 * A function that takes one returns 0 or a negative errno, and fills it only on failure. */
#pragma once

#include "common/util.h"

struct error {
    char text[512];
};

/* Returns -code, so that `return error_set(error, EINVAL, ...)` reads naturally. */
int error_set(struct error *error, int code, const char *format, ...) PRINTF_LIKE(3, 4);

/* Puts "context: " before the text. */
void error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);
