#include "smfctl/pool/space.h"
#include "smfctl/set/shard.h"
#include "smfctl/vn/mesh.h"
#include "tests/unit/unit.h"

TEST(store_urls_are_read_and_bad_ones_do_not_show_their_password)
{
    static const char *const bad[] = {"redis://:s3cret@",     "redis://:s3cret@h:0",
                                      "redis://:s3cret@a,b",  "redis+sentinel://:s3cret@a",
                                      "redis://:s3cret@[::1", "http://s3cret",
                                      "redis://:s3cret@h/x",  "unix://s3cret"};
    struct store_url url;
    struct error error;
    REQUIRE(store_url_parse("redis+sentinel://me:p%40ss@a,[fd00::1]:7/main/3", &url, &error) == 0);
    CU_ASSERT(url.host_count == 2 && url.hosts[0].port == 26379 && url.hosts[1].port == 7 &&
              url.database == 3);
    CU_ASSERT_STRING_EQUAL(url.hosts[1].name, "fd00::1");
    CU_ASSERT_STRING_EQUAL(url.password, "p@ss");
    CU_ASSERT_STRING_EQUAL(url.master, "main");
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        CU_ASSERT(store_url_parse(bad[i], &url, &error) < 0 && !strstr(error.text, "s3cret"));
}

/* A store written by any release depends on these. */
TEST(names_hash_and_addresses_are_keyed_as_the_format_says)
{
    char instance[NAME_SIZE];
    mesh_instance("abc", "red", instance);
    CU_ASSERT_STRING_EQUAL(instance, "red.vn-32d153ff"); /* XXH32 of "abc" */
    CU_ASSERT_EQUAL(shard_of_name("abc"), 0xff % SHARD_COUNT);
    CU_ASSERT_STRING_EQUAL(space_key(0x0a2d0025).text, "516801:5");
    CU_ASSERT_EQUAL(space_index("516801:5"), 0x0a2d0025);
    CU_ASSERT_STRING_EQUAL(space_name("lan", "upf-a", IP_V6).text, "lan@upf-a:6");
}
