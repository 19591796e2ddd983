/* Values on their way into and out of the store. */
#include "smfctl/store/args.h"

#include "common/memory.h"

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

/* A write has many numbers, and printf() stood out in its profile. */
static void add_number(struct store_args *args, uint64_t magnitude, bool negative, unsigned base)
{
    char digits[24];
    char *first = digits + sizeof(digits);
    do
        *--first = "0123456789abcdef"[magnitude % base];
    while (magnitude /= base);
    if (negative)
        *--first = '-';
    add_bytes(args, first, digits + sizeof(digits) - first);
}

void store_add_list(struct store_args *args, const char *types, va_list values)
{
    for (; *types; types++) {
        if (*types == 'm') {
            add_message(args, va_arg(values, const ProtobufCMessage *));
        } else if (*types == 'b') {
            const void *bytes = va_arg(values, const void *);
            add_bytes(args, bytes, va_arg(values, size_t));
        } else if (*types == 'i') {
            int number = va_arg(values, int);
            add_number(args, llabs(number), number < 0, 10);
        } else if (*types == 'u' || *types == 'x') {
            add_number(args, va_arg(values, uint64_t), false, *types == 'x' ? 16 : 10);
        } else {
            const char *text = *types == 's' ? va_arg(values, const char *) : "";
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
