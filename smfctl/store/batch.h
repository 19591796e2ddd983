/* Calls of one script that are made in one turn of the loop go to Redis as one command. That
 * saves setting the script up for each, and lets them share reads. The order of all calls is kept.
 * Private to the store. */
#pragma once

#include "smfctl/store/redis.h"
#include "smfctl/store/store.h"

#define BATCH_MAX_CALLS 128

struct batcher;

/* `prefix` must outlive it. */
struct batcher *batcher_new(struct event_base *base, struct redis *redis, const char *prefix);
void batcher_free(struct batcher *batcher);

/* From a task. Uses up `args`. Returns the call's own reply, or NULL if the connection closed. */
redisReply *batcher_call(struct batcher *batcher, const char *digest, const char *function,
                         struct store_args *args);

/* Sends what has gathered now, for a command that must come after it. */
void batcher_flush(struct batcher *batcher);
