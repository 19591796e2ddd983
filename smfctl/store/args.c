/* Values on their way into and out of the store. */
#include "smfctl/store/args.h"

#include "common/memory.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static void make_room(struct store_args *args, size_t size, size_t count)
{
    if (args->used + size >= args->room) {
        args->room = (args->used + size) * 2 + 512;
        args->bytes = memory_resize(args->bytes, args->room, 1);
    }
    if (args->count + count > args->count_room) {
        args->count_room = (args->count + count) * 2 + 48;
        args->lengths = memory_resize(args->lengths, args->count_room, sizeof(size_t));
    }
}

static char *append(struct store_args *args, size_t size)
{
    make_room(args, size, 1);
    args->lengths[args->count++] = size;
    args->used += size;
    return args->bytes + args->used - size;
}

static void add_bytes(struct store_args *args, const void *bytes, size_t size)
{
    char *out = append(args, size);
    if (size)
        memcpy(out, bytes, size);
}

static void add_message(struct store_args *args, const ProtobufCMessage *message)
{
    char *out = append(args, message ? protobuf_c_message_get_packed_size(message) : 0);
    if (message)
        protobuf_c_message_pack(message, (uint8_t *)out);
}

void store_add_list(struct store_args *args, const char *types, va_list values)
{
    for (; *types; types++) {
        char number[24] = "";
        const char *text = number;
        if (*types == 'm') {
            add_message(args, va_arg(values, const ProtobufCMessage *));
        } else if (*types == 'b') {
            const void *bytes = va_arg(values, const void *);
            add_bytes(args, bytes, va_arg(values, size_t));
        } else {
            if (*types == 's')
                text = va_arg(values, const char *);
            else if (*types == 'i')
                snprintf(number, sizeof(number), "%d", va_arg(values, int));
            else if (*types != '-')
                snprintf(number, sizeof(number), *types == 'x' ? "%" PRIx64 : "%" PRIu64,
                         va_arg(values, uint64_t));
            add_bytes(args, text, strlen(text));
        }
    }
}

void store_add(struct store_args *args, const char *types, ...)
{
    va_list values;
    va_start(values, types);
    store_add_list(args, types, values);
    va_end(values);
}

void store_args_move(struct store_args *args, struct store_args *from)
{
    if (!from->count)
        return;
    make_room(args, from->used, from->count);
    memcpy(args->bytes + args->used, from->bytes, from->used);
    memcpy(args->lengths + args->count, from->lengths, from->count * sizeof(size_t));
    args->used += from->used;
    args->count += from->count;
    store_args_free(from);
}

void store_args_free(struct store_args *args)
{
    free(args->bytes);
    free(args->lengths);
    *args = (struct store_args){0};
}

uint64_t store_number(const redisReply *reply)
{
    if (reply->type == REDIS_REPLY_STRING)
        return strtoull(reply->str, NULL, 10);
    return reply->type == REDIS_REPLY_INTEGER ? (uint64_t)reply->integer : 0;
}

static void *allocate(void *arena, size_t size)
{
    return arena_array(arena, 1, size);
}

static void leave(void *arena, void *memory)
{
    (void)arena, (void)memory;
}

void *store_unpack(const ProtobufCMessageDescriptor *type, const void *bytes, size_t size,
                   struct arena *arena)
{
    ProtobufCAllocator allocator = {allocate, leave, arena};
    return protobuf_c_message_unpack(type, &allocator, size, bytes);
}
