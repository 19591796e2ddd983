#include "proto/pfcp/flow.h"

#include "common/text.h"

#include <errno.h>
#include <string.h>
#include <strings.h>

enum { MAX_WORD = 128 };

struct words {
    const char *rest;
    char word[MAX_WORD]; /* "" at the end */
};

/* A word that is too long becomes "?", which nothing accepts. */
static void advance(struct words *words)
{
    words->rest += strspn(words->rest, " \t");
    size_t length = strcspn(words->rest, " \t");
    if (length < MAX_WORD) {
        memcpy(words->word, words->rest, length);
        words->word[length] = '\0';
    } else {
        text_copy(words->word, MAX_WORD, "?");
    }
    words->rest += length;
}

static bool accept_word(struct words *words, const char *expected)
{
    if (strcasecmp(words->word, expected) != 0)
        return false;
    advance(words);
    return true;
}

static int expected(const struct words *words, const char *what, struct error *error)
{
    if (!words->word[0])
        return error_set(error, EINVAL, "expected %s at the end", what);
    return error_set(error, EINVAL, "expected %s, not \"%s\"", what, words->word);
}

static int parse_protocol(struct words *words, struct pfcp_flow *flow, struct error *error)
{
    /* The standard has only numbers and "ip", but SMFs pass on what operators type. */
    static const struct {
        const char *name;
        uint8_t number;
    } names[] = {{"icmp", 1}, {"igmp", 2}, {"tcp", 6}, {"udp", 17}, {"esp", 50}, {"sctp", 132}};

    flow->any_protocol = accept_word(words, "ip");
    if (flow->any_protocol)
        return 0;
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        if (accept_word(words, names[i].name)) {
            flow->protocol = names[i].number;
            return 0;
        }
    }
    uint64_t number;
    if (text_to_uint(words->word, UINT8_MAX, &number) < 0)
        return expected(words, "a protocol number or \"ip\"", error);
    flow->protocol = number;
    advance(words);
    return 0;
}

static int parse_port_range(char *text, struct pfcp_port_range *range)
{
    const char *low = strsep(&text, "-");
    uint64_t first, last;
    if (text_to_uint(low, UINT16_MAX, &first) < 0 ||
        text_to_uint(text ? text : low, UINT16_MAX, &last) < 0 || first > last)
        return -EINVAL;
    *range = (struct pfcp_port_range){first, last};
    return 0;
}

static int parse_ports(struct words *words, struct pfcp_flow_end *end, struct error *error)
{
    struct words copy = *words;
    for (char *rest = copy.word; rest;) {
        if (end->port_count == PFCP_FLOW_MAX_PORT_RANGES)
            return error_set(error, EINVAL, "more than %d port ranges", PFCP_FLOW_MAX_PORT_RANGES);
        if (parse_port_range(strsep(&rest, ","), &end->ports[end->port_count++]) < 0)
            return expected(words, "ports such as 53,5000-5010", error);
    }
    advance(words);
    return 0;
}

static int parse_end(struct words *words, const char *keyword, struct pfcp_flow_end *end,
                     struct error *error)
{
    if (!accept_word(words, keyword))
        return expected(words, keyword, error);
    end->negated = accept_word(words, "!");
    const char *address = words->word;
    if (*address == '!') {
        end->negated = true;
        address++;
    }
    end->assigned = strcasecmp(address, "assigned") == 0;
    if (!end->assigned && strcasecmp(address, "any") != 0) {
        if (ip_prefix_parse(address, &end->prefix) < 0)
            return expected(words, "an address, \"any\" or \"assigned\"", error);
        end->prefix = ip_prefix_network(&end->prefix);
    }
    advance(words);
    return words->word[0] >= '0' && words->word[0] <= '9' ? parse_ports(words, end, error) : 0;
}

int pfcp_flow_parse(const char *text, struct pfcp_flow *out, struct error *error)
{
    *out = (struct pfcp_flow){0};
    struct words words = {.rest = text};
    advance(&words);
    if (!accept_word(&words, "permit"))
        return expected(&words, "permit", error);
    bool uplink = accept_word(&words, "in");
    if (!uplink && !accept_word(&words, "out"))
        return expected(&words, "out", error);
    if (parse_protocol(&words, out, error) < 0 ||
        parse_end(&words, "from", uplink ? &out->to : &out->from, error) < 0 ||
        parse_end(&words, "to", uplink ? &out->from : &out->to, error) < 0)
        return -EINVAL;
    return words.word[0] ? expected(&words, "nothing more", error) : 0;
}

int pfcp_framed_route_parse(const char *text, struct ip_prefix *out)
{
    struct words words = {.rest = text};
    advance(&words);
    if (ip_prefix_parse(words.word, out) < 0)
        return -EINVAL;
    *out = ip_prefix_network(out);
    return 0;
}
