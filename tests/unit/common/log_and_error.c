#include "common/clock.h"
#include "common/error.h"
#include "common/log.h"
#include "tests/unit/unit.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* As far apart as the log's table is long, so that both want the same place in it. */
static const char formats[2][509] = {"first %d", "second %d"};

static void write_both(int rounds)
{
    for (int i = 0; i < 2 * rounds; i++)
        log_warning(formats[i % 2], i / 2);
}

TEST(each_format_is_held_back_by_itself_and_the_next_line_says_how_often)
{
    enum { FLOOD = 100 * LOG_BURST };
    int saved = dup(STDERR_FILENO), file = memfd_create("log", 0);
    REQUIRE(saved >= 0 && file >= 0 && dup2(file, STDERR_FILENO) >= 0);
    msec_t first_second = clock_now() / 1000;
    write_both(LOG_BURST);
    CU_ASSERT_EQUAL(log_counts().held_back, 0);
    write_both(FLOOD);
    msec_t last_second = clock_now() / 1000;
    while (clock_now() / 1000 == last_second)
        usleep(10000);
    write_both(1);
    REQUIRE(dup2(saved, STDERR_FILENO) >= 0 && close(saved) == 0);

    FILE *lines = fdopen(file, "r");
    REQUIRE(lines && fseek(lines, 0, SEEK_SET) == 0);
    long written[2] = {0}, held_back[2] = {0};
    for (char line[200]; fgets(line, sizeof(line), lines);) {
        bool which = strstr(line, "second");
        const char *note = strchr(line, '(');
        written[which]++;
        held_back[which] += note ? strtol(note + 1, NULL, 10) : 0;
    }
    fclose(lines);
    for (int i = 0; i < 2; i++) {
        CU_ASSERT(written[i] <= (last_second - first_second + 1) * LOG_BURST + 1);
        CU_ASSERT_EQUAL(written[i] + held_back[i], LOG_BURST + FLOOD + 1);
    }
    CU_ASSERT_EQUAL(log_counts().held_back, held_back[0] + held_back[1]);
}

TEST(an_error_is_negative_even_without_an_errno)
{
    struct error error;
    CU_ASSERT_EQUAL(error_set(&error, ENOENT, "no %s", "file"), -ENOENT);
    CU_ASSERT_STRING_EQUAL(error.text, "no file");
    CU_ASSERT_EQUAL(error_set(&error, 0, "nothing set errno"), -EIO);
}
