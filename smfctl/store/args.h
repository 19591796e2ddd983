/* Private to the store. */
#pragma once

#include "smfctl/store/store.h"

#include <stdarg.h>

/* One of some arguments, in place. */
struct store_value {
    const char *framed;
    const char *bytes;
    size_t size;
};

void store_add_list(struct store_args *args, const char *types, va_list values);
void store_add_value(struct store_args *args, const struct store_value *value);
/* Reads the argument at *at, which starts at their `bytes`, and moves past it. */
struct store_value store_next_value(const char **at);
/* The arguments as one whole command. The caller frees it. */
char *store_args_command(const struct store_args *args, size_t *size);
