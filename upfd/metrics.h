/* The data plane's counters, in Prometheus's text format. */
#pragma once

#include <stdbool.h>

struct evbuffer;

void metrics_write(struct evbuffer *out);
bool metrics_links_are_up(void);
