#include "smfctl/store/batch.h"

#include "common/memory.h"
#include "smfctl/task/task.h"

#include <stdlib.h>
#include <string.h>

struct batch {
    const char *digest;
    struct store_args args;
    redisReply **replies[BATCH_MAX_CALLS]; /* on the stacks of the tasks that wait */
    size_t count;
    struct task_queue done;
};

struct batcher {
    struct redis *redis;
    const char *prefix;
    struct event *turn_end;
    struct batch *open;
};

/* An error in place of the list is every call's. */
static redisReply *take_result(redisReply *reply, size_t index)
{
    if (reply && reply->type == REDIS_REPLY_ERROR) {
        redisReply *copy = memory_copy(reply, sizeof(*reply));
        copy->str = memory_string(reply->str);
        return copy;
    }
    if (!reply || index >= reply->elements)
        return NULL;
    redisReply *result = reply->element[index];
    reply->element[index] = NULL;
    return result;
}

static void on_reply(void *context, redisReply *reply)
{
    struct batch *batch = context;
    for (size_t i = 0; i < batch->count; i++)
        *batch->replies[i] = take_result(reply, i);
    task_wake(&batch->done);
    free(batch);
}

void batcher_flush(struct batcher *batcher)
{
    struct batch *batch = batcher->open;
    if (!batch)
        return;
    batcher->open = NULL;
    struct store_args args = batch->args;
    const char **values = memory_array(args.count, sizeof(*values));
    for (size_t i = 0, offset = 0; i < args.count; offset += args.lengths[i++])
        values[i] = args.bytes + offset;
    redis_send(batcher->redis, args.count, values, args.lengths, on_reply, batch);
    free(values);
    store_args_free(&args);
}

static void on_turn_end(evutil_socket_t fd, short what, void *batcher)
{
    (void)fd, (void)what;
    batcher_flush(batcher);
}

struct batcher *batcher_new(struct event_base *base, struct redis *redis, const char *prefix)
{
    struct batcher *batcher = memory_zalloc(sizeof(*batcher));
    *batcher = (struct batcher){redis, prefix, event_new(base, -1, 0, on_turn_end, batcher), NULL};
    return batcher;
}

void batcher_free(struct batcher *batcher)
{
    event_free(batcher->turn_end);
    free(batcher);
}

redisReply *batcher_call(struct batcher *batcher, const char *digest, const char *function,
                         struct store_args *args)
{
    if (batcher->open &&
        (batcher->open->digest != digest || batcher->open->count == BATCH_MAX_CALLS))
        batcher_flush(batcher);
    struct batch *batch = batcher->open;
    if (!batch) {
        batch = batcher->open = memory_zalloc(sizeof(*batch));
        batch->digest = digest;
        store_add(&batch->args, "ssis", "EVALSHA", digest, 0, batcher->prefix);
        event_active(batcher->turn_end, 0, 0);
    }
    redisReply *reply = NULL;
    batch->replies[batch->count++] = &reply;
    store_add(&batch->args, "su", function, (uint64_t)args->count);
    store_args_move(&batch->args, args);
    task_await(&batch->done);
    return reply;
}
