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
