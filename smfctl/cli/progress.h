/* One line on standard error that says how far long work has come. It shows only on a terminal. */
#pragma once

#include "common/error.h"

/* Replaces the line, at most ten times a second. */
void progress_show(const char *format, ...) PRINTF_LIKE(1, 2);

/* Erases it. Call this before anything else is printed. */
void progress_clear(void);
