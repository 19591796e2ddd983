/* Joins a target to libFuzzer. The seeds go to the folder $WEFT_FUZZ_CORPUS, if that is set. */
#include "tests/fuzz/harness/fuzz.h"

#include "common/memory.h"

#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

void fuzz_keep_seed(const uint8_t *data, size_t size)
{
    static unsigned count;
    char *path = memory_printf("%s/seed-%u", getenv("WEFT_FUZZ_CORPUS"), count++);
    FILE *file = fopen(path, "wb");
    INVARIANT(file && fwrite(data, 1, size, file) == size && fclose(file) == 0);
    free(path);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    if (fuzz_target.start)
        fuzz_target.start();
    if (getenv("WEFT_FUZZ_CORPUS"))
        fuzz_target.seeds();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_target.run(data, size);
    return 0;
}
