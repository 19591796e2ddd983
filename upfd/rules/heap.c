#include "upfd/rules/heap.h"

#include "common/log.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define LINE       64
#define CHUNK_SIZE (2U << 20)

/* Larger blocks come from the C library; under AddressSanitizer all do, so that it can watch. */
#ifdef __SANITIZE_ADDRESS__
#define POOLED_LINES 0
#else
#define POOLED_LINES 64
#endif

struct free_block {
    struct free_block *next;
};

static struct free_block *free_lists[POOLED_LINES + 1];
static uint8_t *chunk;
static size_t chunk_left;

static void *allocate_aligned(size_t alignment, size_t size)
{
    void *block = aligned_alloc(alignment, size);
    if (!block) {
        log_error("out of memory");
        abort();
    }
    return block;
}

static void *carve(size_t size)
{
    if (chunk_left < size) {
        chunk = allocate_aligned(CHUNK_SIZE, CHUNK_SIZE);
        chunk_left = CHUNK_SIZE;
        (void)madvise(chunk, CHUNK_SIZE, MADV_HUGEPAGE);
    }
    chunk_left -= size;
    return chunk + (CHUNK_SIZE - chunk_left - size);
}

void *heap_alloc(size_t size)
{
    size_t lines = (size + LINE - 1) / LINE;
    void *block;
    if (lines > POOLED_LINES) {
        block = allocate_aligned(LINE, lines * LINE);
    } else if (free_lists[lines]) {
        block = free_lists[lines];
        free_lists[lines] = free_lists[lines]->next;
    } else {
        block = carve(lines * LINE);
    }
    return memset(block, 0, size);
}

void heap_free(void *block, size_t size)
{
    size_t lines = (size + LINE - 1) / LINE;
    if (!block || lines > POOLED_LINES) {
        free(block);
        return;
    }
    struct free_block *freed = block;
    freed->next = free_lists[lines];
    free_lists[lines] = freed;
}
