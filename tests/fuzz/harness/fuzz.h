/* What a fuzz target defines, and what it may use. Each is linked with libFuzzer for long runs, or
 * with seeded.c for a short one. */
#pragma once

#include "common/util.h"

#include <stdbool.h>
#include <stdint.h>

#define FUZZ_MAX_INPUT 4096

struct fuzz_target {
    void (*start)(void); /* optional; once, before anything else */
    void (*seeds)(void); /* calls fuzz_seed() */
    /* Returns whether the code under test accepted something, so that a run can tell that its
     * inputs are not all turned away at the door. */
    bool (*run)(const uint8_t *data, size_t size);
    /* Optional. Changes an input in place and returns its new size. */
    size_t (*mutate)(uint8_t *data, size_t size, size_t room);
};
extern const struct fuzz_target fuzz_target;

#define INVARIANT(condition) ((condition) ? (void)0 : fuzz_broken(#condition, __FILE__, __LINE__))
_Noreturn void fuzz_broken(const char *condition, const char *file, unsigned line);

/* An input may be a sequence of parts, such as packets. A seed is the parts added since the last.
 */
void fuzz_part(const void *data, size_t size);
void fuzz_seed(void);
void fuzz_seed_text(const char *text);

/* Start with {.rest = data, .left = size}. Each part is a heap copy of exactly its size, so that a
 * sanitizer sees any over-read. The next call frees it, so go on until one gives false. */
struct fuzz_parts {
    const uint8_t *rest;
    size_t left;
    uint8_t *data;
    size_t size;
};
bool fuzz_next(struct fuzz_parts *parts);
/* Applies `mutate` to one part of a sequence. */
size_t fuzz_mutate_part(uint8_t *data, size_t size, size_t room,
                        size_t (*mutate)(uint8_t *data, size_t size, size_t room));

/* The input with a terminator. The caller frees it. */
char *fuzz_text(const uint8_t *data, size_t size);
/* Reads every byte, for a sanitizer to judge. */
void fuzz_touch(const void *data, size_t size);

/* For mutators: a seeded number below `bound`, and the driver's own change of plain bytes. */
size_t fuzz_random(size_t bound);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);

/* For drivers. */
void fuzz_keep_seed(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed);
