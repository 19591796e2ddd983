#include "smfctl/metrics.h"

static void write_one(struct evbuffer *out, const char *name, const char *type, const char *help,
                      uint64_t value)
{
    http_metric_family(out, name, type, help);
    http_metric(out, name, NULL, NULL, value);
}

static void write_api(struct evbuffer *out, const struct server_counters *counters)
{
    static const char *const outcomes[] = {"done",      "invalid",     "not_found", "refused",
                                           "exhausted", "unavailable", "busy"};
    http_metric_family(out, "weft_smf_requests_total", "counter",
                       "API requests answered, by outcome.");
    for (size_t i = 0; i < ARRAY_SIZE(outcomes); i++)
        http_metric(out, "weft_smf_requests_total", "outcome", outcomes[i], counters->outcomes[i]);
    write_one(out, "weft_smf_requests_relayed_total", "counter",
              "API requests passed to another SMF.", counters->relayed);
    write_one(out, "weft_smf_requests_in_progress", "gauge", "API requests being served.",
              counters->in_progress);
}

static void write_n4(struct evbuffer *out, struct fleet *fleet)
{
    const struct pfcp_endpoint_counters *counters = fleet_counters(fleet);
    write_one(out, "weft_smf_pfcp_sent_total", "counter", "PFCP messages sent.", counters->sent);
    write_one(out, "weft_smf_pfcp_received_total", "counter", "PFCP messages received.",
              counters->received);
    write_one(out, "weft_smf_pfcp_retransmitted_total", "counter", "PFCP requests sent again.",
              counters->retransmitted);
    write_one(out, "weft_smf_pfcp_timed_out_total", "counter", "PFCP requests never answered.",
              counters->timed_out);

    struct upf *upfs[FLEET_SLOTS];
    size_t count = fleet_list(fleet, upfs);
    http_metric_family(out, "weft_smf_upf_up", "gauge", "Whether this SMF can reach the UPF.");
    for (size_t i = 0; i < count; i++)
        http_metric(out, "weft_smf_upf_up", "upf", upfs[i]->name, upfs[i]->state == UPF_UP);
    http_metric_family(out, "weft_smf_upf_sessions", "gauge",
                       "Sessions of the whole set on the UPF.");
    for (size_t i = 0; i < count; i++)
        http_metric(out, "weft_smf_upf_sessions", "upf", upfs[i]->name, upfs[i]->sessions);
}

void metrics_write(struct evbuffer *out, const struct smf *smf, const struct server *server)
{
    struct error error;
    unsigned shards = 0;
    for (unsigned number = 0; number < SHARD_COUNT; number++)
        shards += set_held(smf->set, number) != NULL;
    write_one(out, "weft_smf_store_up", "gauge", "Whether this SMF can use the store.",
              set_check(smf->set, &error) == 0);
    write_one(out, "weft_smf_shards", "gauge", "Shards that this SMF holds.", shards);
    write_api(out, server_counters(server));
    write_n4(out, smf->fleet);
}
