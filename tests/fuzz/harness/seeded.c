/* Runs a target without libFuzzer, and so without guidance by coverage:
 *
 *     fuzz_TARGET ROUNDS    its seeds, then that many mutations, the same ones every time
 *     fuzz_TARGET FILE...   those inputs */
#include "tests/fuzz/harness/fuzz.h"

#include "common/memory.h"
#include "common/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_SEEDS = 256, MAX_GENERATIONS = 6 };

static struct input {
    uint8_t data[FUZZ_MAX_INPUT];
    size_t size;
} seeds[MAX_SEEDS];
static size_t seed_count;

void fuzz_keep_seed(const uint8_t *data, size_t size)
{
    INVARIANT(seed_count < MAX_SEEDS);
    memcpy(seeds[seed_count].data, data, size);
    seeds[seed_count++].size = size;
}

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room)
{
    static const uint8_t edges[] = {0, 1, 2, 0x7f, 0x80, 0xff, '\n', ' ', '"', '0'};
    size_t at = fuzz_random(size + 1), span = fuzz_random(size - at + 1) % 16;
    size_t kind = at == size ? 0 : fuzz_random(8);
    if (kind == 0 && size < room) {
        memmove(data + at + 1, data + at, size++ - at);
        data[at] = fuzz_random(256);
    } else if (kind == 1 && size + span <= room) {
        memmove(data + at + span, data + at, size - at);
        size += span;
    } else if (kind == 2) {
        memmove(data + at, data + at + span, size - at - span);
        size -= span;
    } else if (kind == 3) {
        size = at;
    } else if (kind == 4 || kind == 5) {
        data[at] = edges[fuzz_random(sizeof(edges))];
    } else if (at < size) {
        data[at] ^= 1 << fuzz_random(8);
    }
    return size;
}

static bool run(const struct input *input)
{
    uint8_t *exact = memory_copy(input->data, input->size);
    bool accepted = fuzz_target.run(exact, input->size);
    free(exact);
    return accepted;
}

static int run_files(char **paths)
{
    static struct input input;
    for (; *paths; paths++) {
        FILE *file = fopen(*paths, "rb");
        if (!file) {
            perror(*paths);
            return EXIT_FAILURE;
        }
        input.size = fread(input.data, 1, sizeof(input.data), file);
        fclose(file);
        printf("%s: %s\n", *paths, run(&input) ? "accepted" : "refused");
    }
    return EXIT_SUCCESS;
}

static int run_rounds(uint64_t rounds)
{
    fuzz_target.seeds();
    INVARIANT(seed_count > 0);
    for (size_t i = 0; i < seed_count; i++) {
        if (!run(&seeds[i])) {
            fprintf(stderr, "seed %zu was refused\n", i);
            return EXIT_FAILURE;
        }
    }
    static struct input input;
    uint64_t accepted = 0;
    for (uint64_t round = 0; round < rounds; round++) {
        if (round % MAX_GENERATIONS == 0)
            input = seeds[round / MAX_GENERATIONS % seed_count];
        input.size = LLVMFuzzerCustomMutator(input.data, input.size, sizeof(input.data),
                                             round * 2654435761U);
        accepted += run(&input);
    }
    printf("%zu seeds; %lu of %lu mutations accepted\n", seed_count, accepted, rounds);
    return accepted > rounds / 50 ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        fprintf(stderr, "usage: %s ROUNDS | FILE...\n", argv[0]);
        return 2;
    }
    if (fuzz_target.start)
        fuzz_target.start();
    uint64_t rounds;
    return text_to_uint(argv[1], UINT32_MAX, &rounds) == 0 ? run_rounds(rounds)
                                                           : run_files(argv + 1);
}
