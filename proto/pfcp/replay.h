/* Responses kept so that a repeated request is answered again and not run again. A request is
 * known by a hash of its sender and all its bytes, so a restarted peer that reuses a sequence
 * number for something else is not misled. No I/O and no clock. */
#pragma once

#include "proto/pfcp/transaction.h"

#define PFCP_REPLAY_BYTES    (8U << 20)
#define PFCP_REPLAY_LIFETIME 30000 /* longer than any usual N1 x T1 */

struct pfcp_replay;

struct pfcp_replay *pfcp_replay_new(uint64_t seed);
void pfcp_replay_free(struct pfcp_replay *replay);

/* `bytes` is one whole message. */
uint64_t pfcp_replay_fingerprint(const struct pfcp_replay *replay, const struct pfcp_peer *peer,
                                 const uint8_t *bytes, size_t size);

/* An empty response stands for one that is still to come. */
void pfcp_replay_record(struct pfcp_replay *replay, uint64_t fingerprint,
                        struct pfcp_bytes response, msec_t now);
/* False if the request is new. *response is valid until the next record. */
bool pfcp_replay_find(struct pfcp_replay *replay, const struct pfcp_peer *peer,
                      uint64_t fingerprint, struct pfcp_bytes *response, msec_t now);
void pfcp_replay_forget(struct pfcp_replay *replay, const struct ip_addr *address, msec_t now);

/* Lets a repeat of that request be served anew. */
void pfcp_replay_erase(struct pfcp_replay *replay, uint64_t fingerprint, msec_t now);
