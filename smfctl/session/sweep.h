/* A shard's background work. It settles what was left dirty, here or by an SMF that died, and goes
 * through the sessions of a UPF whose circumstances have changed: it restarted, is draining or
 * lost, or policy is new. The circumstances last dealt with are in the store, so a takeover alone
 * reads no session that has nothing wrong with it. */
#pragma once

#include "smfctl/smf.h"

void sweep_start(const struct smf *smf, struct shard *shard);
void sweep_free(struct shard *shard);

/* Circumstances may have changed. */
void sweep_now(struct shard *shard);
/* Something was left dirty. */
void sweep_later(struct shard *shard);
/* The same, and it wants looking at no later than this. */
void sweep_within(struct shard *shard, msec_t span);

/* From a task inside the shard: goes through a group's sessions now, and ends those of non-members.
 */
int sweep_group(struct shard *shard, const char *group, struct error *error);
