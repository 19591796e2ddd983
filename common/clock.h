/* Time in milliseconds. State machines take `now` as an argument; only their drivers call here. */
#pragma once

#include <stdint.h>
#include <sys/time.h>

typedef int64_t msec_t;

#define MSEC_NEVER INT64_MAX

/* Monotonic; it keeps running while the process is stopped. */
msec_t clock_now(void);

/* Since the Unix epoch; it can jump. */
msec_t clock_wall(void);

/* A span as libevent wants it. A negative span becomes zero. */
struct timeval clock_timeval(msec_t span);

/* A wall time in RFC 3339's form, in UTC. */
struct clock_text {
    char text[40];
};
struct clock_text clock_format(msec_t wall);
