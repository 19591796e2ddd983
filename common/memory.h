/* Allocation that cannot fail: when the system is out of memory the process ends with a message.
 * Use it for what a stated limit already bounds. Free the results with free(). */
#pragma once

#include "common/util.h"

void *memory_zalloc(size_t size);
void *memory_array(size_t count, size_t size); /* zeroed */
void *memory_resize(void *old, size_t count, size_t size);
void *memory_copy(const void *source, size_t size);
char *memory_string(const char *text);
char *memory_printf(const char *format, ...) PRINTF_LIKE(1, 2);
