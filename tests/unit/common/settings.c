#include "common/settings.h"
#include "common/clock.h"
#include "common/ip.h"
#include "common/text.h"
#include "tests/unit/unit.h"

#include <stdlib.h>

struct link {
    uint32_t line;
    char *name;
    uint32_t mtu;
    struct ip_prefix *routes;
    size_t routes_count;
};

struct host {
    msec_t timeout;
    uint64_t rate;
    struct link *links;
    size_t links_count;
};

static const struct setting link_rows[] = {
    {SETTING(struct link, name, SETTING_STRING), .required = true},
    {SETTING(struct link, mtu, SETTING_UINT), .min = 68, .max = 9000, .preset = "1500"},
    {SETTING_LIST(struct link, routes, SETTING_PREFIX)},
};
static const struct settings_schema link_schema = {SETTINGS_SCHEMA(struct link, link_rows),
                                                   SETTINGS_LINE(struct link)};
static const struct setting host_rows[] = {
    {SETTING(struct host, timeout, SETTING_DURATION), .preset = "3s"},
    {SETTING(struct host, rate, SETTING_BITRATE)},
    {SETTING_LIST(struct host, links, SETTING_MAP), .schema = &link_schema},
};
static const struct settings_schema host_schema = {SETTINGS_SCHEMA(struct host, host_rows)};

TEST(settings_are_read_with_defaults_and_written_back_without)
{
    struct host host;
    struct error error;
    REQUIRE(settings_parse("Rate: 1.5 Mbps\nlinks:\n  - {name: a, routes: 10.0.0.0/8}\n", "f",
                           &host_schema, &host, &error) == 0);
    CU_ASSERT(host.timeout == 3000 && host.rate == 1500000);
    CU_ASSERT(host.links[0].mtu == 1500 && host.links[0].line == 3);
    json_t *json = settings_to_json(&host_schema, &host);
    char *text = json_dumps(json, JSON_COMPACT);
    CU_ASSERT_STRING_EQUAL(
        text, "{\"rate\":\"1500kbps\",\"links\":[{\"name\":\"a\",\"routes\":[\"10.0.0.0/8\"]}]}");
    free(text);
    json_decref(json);
    settings_free(&host_schema, &host);
}

TEST(a_bad_setting_is_named_with_its_line)
{
    static const char *const cases[][2] = {
        {"links:\n  - name: a\n    mut: 9\n", "f:3: unknown key \"mut\""},
        {"rate: 0\ntimout: 1s\n", "f:2: unknown key \"timout\"; did you mean \"timeout\"?"},
        {"links: [{name: a, mtu: 9001}]", "f:1: mtu: 9001 is out of range; the most is 9000"},
        {"links: [{mtu: 100}]", "f:1: name: is required"},
        {"timeout: 3", "f:1: timeout: \"3\" is not a time such as 500ms, 3s or 5min"},
        {"rate: 0\nrate: 0", "f:2: rate: is given twice"},
        {"links: [[[[[[[[[[[[[[[[[[1]]]]]]]]]]]]]]]]]]", "f:1: nested more than 16 deep"},
        {"links:\n\t- name: a\n", "f:2: a tab cannot indent YAML; use spaces"},
        {"links:\n- name: a\n\tmtu: 99\n",
         "f:3: a tab cannot indent YAML; use spaces, while scanning a plain scalar from line 2"},
        {"rate: 0\r\rlinks: \1", "f:3: control characters are not allowed"},
        {"rate: '0\nlinks: []\n",
         "f:3: found unexpected end of stream, while scanning a quoted scalar from line 1"},
        {"links: &a [*a]", "f:1: no anchor &a ends before this alias"},
        {"#\n%TAG ! x\n---\nrate: 0", "f:2: settings have no use for %TAG"},
        {"rate: 0\n---\nrate: 0", "f:3: a second document starts here; merge it into the first"},
        {"", "f:1: expected `key: value` pairs"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct host host;
        struct error error;
        REQUIRE(settings_parse(cases[i][0], "f", &host_schema, &host, &error) < 0);
        CU_ASSERT_STRING_EQUAL(error.text, cases[i][1]);
    }
}

TEST(control_characters_and_bad_utf8_are_escaped)
{
    char out[64];
    text_escape(out, sizeof(out), "a\nb\x1b[\xff \xc3\xa9");
    CU_ASSERT_STRING_EQUAL(out, "a\\x0ab\\x1b[\\xff \xc3\xa9");
}

TEST(prefixes_overlap_only_within_a_family)
{
    struct ip_prefix wide;
    struct ip_prefix narrow;
    struct ip_prefix beside;
    struct ip_prefix all_v6;
    REQUIRE(ip_prefix_parse("10.44.0.0/15", &wide) == 0);
    REQUIRE(ip_prefix_parse("10.45.8.0/24", &narrow) == 0);
    REQUIRE(ip_prefix_parse("10.46.0.0/15", &beside) == 0);
    REQUIRE(ip_prefix_parse("::/0", &all_v6) == 0);
    CU_ASSERT(ip_prefix_overlaps(&wide, &narrow) && ip_prefix_overlaps(&narrow, &wide));
    CU_ASSERT(!ip_prefix_overlaps(&wide, &beside) && !ip_prefix_overlaps(&wide, &all_v6));
    CU_ASSERT(ip_prefix_parse("10.0.0.0/33", &wide) < 0);
}
