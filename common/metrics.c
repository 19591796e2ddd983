#include "common/metrics.h"

#include "common/clock.h"
#include "common/log.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static const uint32_t bucket_microseconds[METRIC_BUCKETS] = {
    500, 1000, 2500, 5000, 10000, 25000, 50000, 100000, 250000, 1000000, 2500000, 10000000};

static msec_t started;

static __attribute__((constructor)) void note_start(void)
{
    started = clock_wall();
}

void metric_family(struct evbuffer *out, const char *name, const char *type, const char *help)
{
    evbuffer_add_printf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

void metric_sample(struct evbuffer *out, const char *name, const char *const *labels,
                   uint64_t value)
{
    evbuffer_add_printf(out, "%s", name);
    for (const char *const *label = labels; *label; label += 2) {
        evbuffer_add_printf(out, "%c%s=\"", label == labels ? '{' : ',', *label);
        for (const char *text = label[1]; *text; text++) {
            if (strchr("\\\"\n", *text))
                evbuffer_add(out, "\\", 1);
            evbuffer_add(out, *text == '\n' ? "n" : text, 1);
        }
        evbuffer_add(out, "\"", 1);
    }
    evbuffer_add_printf(out, "%s %" PRIu64 "\n", *labels ? "}" : "", value);
}

void metric_value(struct evbuffer *out, const char *name, const char *label, const char *text,
                  uint64_t value)
{
    metric_sample(out, name, (const char *[]){label, text, NULL}, value);
}

void metric_single(struct evbuffer *out, const char *name, const char *help, uint64_t value)
{
    const char *last = strrchr(name, '_');
    metric_family(out, name, last && strcmp(last, "_total") == 0 ? "counter" : "gauge", help);
    metric_value(out, name, NULL, NULL, value);
}

void metric_observe(struct metric_durations *durations, uint64_t microseconds)
{
    size_t bucket = 0;
    while (bucket < METRIC_BUCKETS && microseconds > bucket_microseconds[bucket])
        bucket++;
    durations->counts[bucket]++;
    durations->microseconds += microseconds;
}

void metric_histogram(struct evbuffer *out, const char *name, const char *help,
                      const struct metric_durations *durations)
{
    uint64_t count = 0;
    metric_family(out, name, "histogram", help);
    for (size_t i = 0; i <= METRIC_BUCKETS; i++) {
        char bound[16] = "+Inf";
        if (i < METRIC_BUCKETS)
            snprintf(bound, sizeof(bound), "%g", bucket_microseconds[i] / 1e6);
        count += durations->counts[i];
        evbuffer_add_printf(out, "%s_bucket{le=\"%s\"} %" PRIu64 "\n", name, bound, count);
    }
    evbuffer_add_printf(out, "%s_sum %.6f\n%s_count %" PRIu64 "\n", name,
                        (double)durations->microseconds / 1e6, name, count);
}

static uint64_t resident_bytes(void)
{
    char line[128] = "";
    FILE *file = fopen("/proc/self/statm", "re");
    const char *second = file && fgets(line, sizeof(line), file) ? strchr(line, ' ') : NULL;
    if (file)
        fclose(file);
    return second ? strtoull(second, NULL, 10) * getpagesize() : 0;
}

static void write_log(struct evbuffer *out, const char *prefix)
{
    struct log_counts counts = log_counts();
    char name[64];
    snprintf(name, sizeof(name), "%s_log_lines_total", prefix);
    metric_family(out, name, "counter", "Log lines, written or held back, by level.");
    for (int level = 0; level < LOG_LEVEL_DEBUG; level++)
        metric_value(out, name, "level", log_level_names[level], counts.lines[level]);
    snprintf(name, sizeof(name), "%s_log_held_back_lines_total", prefix);
    metric_single(out, name, "Log lines that the rate limit held back.", counts.held_back);
}

void metric_process(struct evbuffer *out, const char *prefix)
{
    char name[64];
    snprintf(name, sizeof(name), "%s_build_info", prefix);
    metric_family(out, name, "gauge", "Always 1, with the version as a label.");
    metric_value(out, name, "version", WEFT_VERSION, 1);
    write_log(out, prefix);
    metric_single(out, "process_start_time_seconds", "When it started, in Unix time.",
                  started / 1000);
    metric_single(out, "process_resident_memory_bytes", "Resident memory, without huge pages.",
                  resident_bytes());
    metric_family(out, "process_cpu_seconds_total", "counter", "CPU time of all threads.");
    evbuffer_add_printf(out, "process_cpu_seconds_total %.3f\n", (double)clock() / CLOCKS_PER_SEC);
}
