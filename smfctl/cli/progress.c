#include "smfctl/cli/progress.h"

#include "common/clock.h"
#include "common/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define ERASE_LINE "\r\x1b[K"

enum { PERIOD = 100, COLUMNS = 80 };

static bool showing;
static msec_t next;

void progress_show(const char *format, ...)
{
    if (clock_now() < next)
        return;
    next = clock_now() + PERIOD;
    if (!isatty(STDERR_FILENO))
        return;
    char text[COLUMNS];
    char escaped[COLUMNS];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    fflush(stdout);
    fprintf(stderr, ERASE_LINE "%s", text_escape(escaped, sizeof(escaped), text));
    showing = true;
}

void progress_clear(void)
{
    if (showing)
        fputs(ERASE_LINE, stderr);
    showing = false;
}
