/* The API's front end: each request becomes a task, which serves it here or relays it to the SMF
 * that owns its shard. */
#pragma once

#include "common/metrics.h"
#include "proto/api/listener.h"
#include "smfctl/smf.h"

#define SERVER_MAX_CALLS 4096 /* beyond these, requests are answered BUSY */

struct server;

struct server_counters {
    uint64_t outcomes[WEFT__OUTCOME__BUSY + 1];
    uint64_t relayed;
    uint64_t in_progress;
    struct metric_durations session_changes;
};

int server_open(struct event_base *base, const struct smf *smf, const struct api_keys *keys,
                struct server **out, struct error *error);
/* From a task, for other front ends. Free the reply with weft__reply__free_unpacked(). */
Weft__Reply *server_serve(struct server *server, const Weft__Request *request);
/* From a task: turns new requests away, and waits a while for the rest. */
void server_quiesce(struct server *server);
void server_close(struct server *server); /* takes NULL; only once no task is left */

const struct server_counters *server_counters(const struct server *server);
