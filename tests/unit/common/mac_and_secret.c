#include "common/mac.h"
#include "common/secret.h"
#include "tests/unit/unit.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

TEST(a_mac_is_read_in_each_usual_form_and_no_other)
{
    static const char *const good[] = {"02:00:5e:10:00:0a", "02-00-5E-10-00-0A", "0200.5e10.000a",
                                       "02005E10000A"};
    static const char *const bad[] = {"",
                                      "02:00:5e:10:00",
                                      "02:00:5e:10:00:0a:",
                                      "2:0:5e:10:0:a",
                                      "02:00-5e:10:00:0a",
                                      "02005e10000g"};
    struct mac_addr mac;
    for (size_t i = 0; i < ARRAY_SIZE(good); i++)
        CU_ASSERT(mac_parse(good[i], &mac) == 0 && strcmp(mac_format(&mac).text, good[0]) == 0);
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        CU_ASSERT(mac_parse(bad[i], &mac) < 0);
}

static int read_as_secret(const char *text, struct secret *out, struct error *error)
{
    char path[] = "/tmp/weft-secret-XXXXXX";
    int file = mkstemp(path);
    REQUIRE(file >= 0 && write(file, text, strlen(text)) == (ssize_t)strlen(text));
    int result = secret_read(path, out, error);
    close(file);
    unlink(path);
    return result;
}

TEST(a_secret_is_one_line_however_it_was_saved)
{
    static const char *const good[] = {"s e", "s e\n", "\n s e \n \n", "\357\273\277s e\r\n\r\n"};
    char too_long[SECRET_MAX_BYTES + 2] = "";
    const char *const bad[] = {"", "\n", "hidden\nhidden",
                               memset(too_long, 'x', SECRET_MAX_BYTES + 1)};
    struct secret secret;
    struct error error;
    for (size_t i = 0; i < ARRAY_SIZE(good); i++)
        CU_ASSERT(read_as_secret(good[i], &secret, &error) == 0 && strcmp(secret.text, "s e") == 0);
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        CU_ASSERT(read_as_secret(bad[i], &secret, &error) < 0 && !strstr(error.text, "hidden"));
    CU_ASSERT(secret_read("/tmp", &secret, &error) < 0);
}
