/* Prometheus's text format. A label's value may be any text. */
#pragma once

#include <event2/buffer.h>
#include <stdint.h>

/* Opens a family of samples. `type` is "counter", "gauge" or "histogram". */
void metric_family(struct evbuffer *out, const char *name, const char *type, const char *help);
/* One sample, with one label unless `label` is NULL. */
void metric_value(struct evbuffer *out, const char *name, const char *label, const char *text,
                  uint64_t value);
/* `labels` is names and values in turn, and then NULL. */
void metric_sample(struct evbuffer *out, const char *name, const char *const *labels,
                   uint64_t value);
/* A family of one sample. It is a counter if its name ends in _total, and otherwise a gauge. */
void metric_single(struct evbuffer *out, const char *name, const char *help, uint64_t value);

#define METRIC_BUCKETS 12

/* Zeroed, it is empty. */
struct metric_durations {
    uint64_t counts[METRIC_BUCKETS + 1];
    uint64_t microseconds;
};
void metric_observe(struct metric_durations *durations, uint64_t microseconds);
void metric_histogram(struct evbuffer *out, const char *name, const char *help,
                      const struct metric_durations *durations);

/* What every program shows: PREFIX_build_info, PREFIX_log_*, and Prometheus's usual process_*. */
void metric_process(struct evbuffer *out, const char *prefix);
