#include "common/clock.h"

#include <stdio.h>
#include <time.h>

static msec_t read_clock(clockid_t id)
{
    struct timespec now;
    clock_gettime(id, &now);
    return (msec_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

msec_t clock_now(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

msec_t clock_wall(void)
{
    return read_clock(CLOCK_REALTIME);
}

struct timeval clock_timeval(msec_t span)
{
    if (span < 0)
        span = 0;
    return (struct timeval){.tv_sec = span / 1000, .tv_usec = span % 1000 * 1000};
}

struct clock_text clock_format(msec_t wall)
{
    struct clock_text out;
    time_t seconds = wall / 1000;
    struct tm parts = {0};
    gmtime_r(&seconds, &parts);
    size_t length = strftime(out.text, sizeof(out.text), "%Y-%m-%dT%H:%M:%S", &parts);
    snprintf(out.text + length, sizeof(out.text) - length, ".%03dZ", (int)(wall % 1000));
    return out;
}
