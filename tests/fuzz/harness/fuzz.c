#include "tests/fuzz/harness/fuzz.h"

#include "common/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A marker, not a length, so that inserting or deleting bytes keeps the later parts whole. */
static const uint8_t separator[] = {0xfe, 0xed, 0x5e, 0xed};

static uint8_t seed_bytes[FUZZ_MAX_INPUT];
static size_t seed_size;
static unsigned random_state;

void fuzz_broken(const char *condition, const char *file, unsigned line)
{
    fprintf(stderr, "%s:%u: does not hold: %s\n", file, line, condition);
    abort();
}

static void append(const void *data, size_t size)
{
    INVARIANT(size <= sizeof(seed_bytes) - seed_size);
    memcpy(seed_bytes + seed_size, data, size);
    seed_size += size;
}

void fuzz_part(const void *data, size_t size)
{
    if (seed_size)
        append(separator, sizeof(separator));
    append(data, size);
}

void fuzz_seed(void)
{
    fuzz_keep_seed(seed_bytes, seed_size);
    seed_size = 0;
}

void fuzz_seed_text(const char *text)
{
    fuzz_part(text, strlen(text));
    fuzz_seed();
}

static size_t part_size(const uint8_t *data, size_t size)
{
    const uint8_t *end = memmem(data, size, separator, sizeof(separator));
    return end ? (size_t)(end - data) : size;
}

bool fuzz_next(struct fuzz_parts *parts)
{
    free(parts->data);
    parts->data = NULL;
    if (!parts->left)
        return false;
    parts->size = part_size(parts->rest, parts->left);
    parts->data = memory_copy(parts->rest, parts->size);
    size_t used = parts->size < parts->left ? parts->size + sizeof(separator) : parts->size;
    parts->rest += used;
    parts->left -= used;
    return true;
}

size_t fuzz_mutate_part(uint8_t *data, size_t size, size_t room,
                        size_t (*mutate)(uint8_t *data, size_t size, size_t room))
{
    size_t start = 0, length = 0;
    for (size_t at = 0, seen = 1; at <= size; seen++) {
        size_t next = part_size(data + at, size - at);
        if (fuzz_random(seen) == 0) {
            start = at;
            length = next;
        }
        at += next + sizeof(separator);
    }
    if (fuzz_random(16) == 0 && size + sizeof(separator) + length <= room) {
        memcpy(data + size, separator, sizeof(separator));
        memcpy(data + size + sizeof(separator), data + start, length);
        return size + sizeof(separator) + length;
    }
    size_t tail = size - start - length;
    memmove(data + room - tail, data + start + length, tail);
    if (room - tail > start)
        length = mutate(data + start, length, room - tail - start);
    memmove(data + start + length, data + room - tail, tail);
    return start + length + tail;
}

char *fuzz_text(const uint8_t *data, size_t size)
{
    return memcpy(memory_zalloc(size + 1), data, size);
}

void fuzz_touch(const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        (void)((const volatile uint8_t *)data)[i];
}

size_t fuzz_random(size_t bound)
{
    return rand_r(&random_state) % bound;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed)
{
    random_state = seed;
    if (fuzz_target.mutate && size <= room && fuzz_random(8))
        return fuzz_target.mutate(data, size, room);
    return LLVMFuzzerMutate(data, size, room);
}
