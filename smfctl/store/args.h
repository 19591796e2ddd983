/* Private to the store. */
#pragma once

#include "smfctl/store/store.h"

#include <stdarg.h>

void store_add_list(struct store_args *args, const char *types, va_list values);
