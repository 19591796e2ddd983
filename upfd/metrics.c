#include "upfd/metrics.h"

#include "common/http.h"
#include "upfd/forward/workers.h"
#include "upfd/port/drop.h"
#include "upfd/port/port.h"
#include "upfd/rules/fact.h"
#include "upfd/rules/hold.h"

static void write_devices(struct evbuffer *out)
{
    static const struct {
        const char *name, *help;
        size_t offset;
    } families[] = {
        {"upfd_received_frames_total", "Frames received.",
         offsetof(struct device_counts, received)},
        {"upfd_sent_frames_total", "Frames sent.", offsetof(struct device_counts, sent)},
        {"upfd_missed_frames_total", "Frames lost before upfd could receive them.",
         offsetof(struct device_counts, missed)},
    };
    struct device_counts counts[MAX_PORTS];
    size_t devices = device_count();
    for (size_t i = 0; i < devices; i++)
        counts[i] = device_counts(device_at(i));
    for (size_t family = 0; family < ARRAY_SIZE(families); family++) {
        http_metric_family(out, families[family].name, "counter", families[family].help);
        for (size_t i = 0; i < devices; i++)
            http_metric(out, families[family].name, "device", device_at(i)->name,
                        *(const uint64_t *)((const char *)&counts[i] + families[family].offset));
    }
}

static void write_workers(struct evbuffer *out)
{
    const char *name = "upfd_forwarded_packets_total";
    http_metric_family(out, name, "counter", "Users' packets sent on, by worker.");
    for (unsigned i = 0; i < workers_count(); i++) {
        char number[12];
        snprintf(number, sizeof(number), "%u", i);
        http_metric(out, name, "worker", number, workers_forwarded(i));
    }
}

static void write_gauge(struct evbuffer *out, const char *name, const char *help, uint64_t value)
{
    http_metric_family(out, name, "gauge", help);
    http_metric(out, name, NULL, NULL, value);
}

void metrics_write(struct evbuffer *out)
{
    const char *drops = "upfd_dropped_packets_total";
    http_metric_family(out, drops, "counter", "Packets dropped, by reason.");
    for (int reason = 0; reason < DROP_REASON_COUNT; reason++)
        http_metric(out, drops, "reason", drop_name(reason), drop_total(reason));
    write_devices(out);
    write_workers(out);
    write_gauge(out, "upfd_buffered_bytes", "Memory taken by packets buffered for idle UEs.",
                holds_memory());
    write_gauge(out, "upfd_learnt_macs", "MAC addresses learnt.", facts_count(KEY_STATION));
    write_gauge(out, "upfd_multicast_joins", "Multicast groups joined, over all sessions.",
                facts_count(KEY_JOIN));
    write_gauge(out, "upfd_free_packet_buffers", "Packet buffers not in use.",
                rte_mempool_avail_count(pool_get()));
}
