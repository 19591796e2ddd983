/* The texts in rules: flow descriptions and framed routes. A refusal has words. What is read is in
 * range, and reads the same when it is written out again for either direction. */
#include "proto/pfcp/flow.h"
#include "tests/fuzz/harness/fuzz.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void seeds(void)
{
    fuzz_seed_text("permit out ip from any to assigned");
    fuzz_seed_text("permit out 17 from 192.0.2.0/24 53,5000-5010 to assigned 0x50");
    fuzz_seed_text("PERMIT in tcp from ! 2001:db8::/32 to !::ffff:192.0.2.1 1,2,3,4,5,6,7,8");
    fuzz_seed_text("192.0.2.0/24 0.0.0.0 1");
}

static void write_end(FILE *file, const char *keyword, const struct pfcp_flow_end *end)
{
    INVARIANT(end->port_count <= PFCP_FLOW_MAX_PORT_RANGES);
    INVARIANT(end->prefix.length <= 8 * ip_size(&end->prefix.addr));
    fprintf(file, " %s %s", keyword, end->negated ? "!" : "");
    if (end->prefix.addr.family)
        fputs(ip_prefix_format(&end->prefix).text, file);
    else
        fputs(end->assigned ? "assigned" : "any", file);
    for (size_t i = 0; i < end->port_count; i++)
        fprintf(file, "%c%u-%u", i ? ',' : ' ', end->ports[i].first, end->ports[i].last);
}

static bool same_end(const struct pfcp_flow_end *a, const struct pfcp_flow_end *b)
{
    return memcmp(&a->prefix, &b->prefix, sizeof(a->prefix)) == 0 && a->assigned == b->assigned &&
           a->negated == b->negated && a->port_count == b->port_count &&
           memcmp(a->ports, b->ports, sizeof(a->ports)) == 0;
}

static void check_flow(const struct pfcp_flow *flow, bool uplink)
{
    char text[512];
    FILE *file = fmemopen(text, sizeof(text), "w");
    fprintf(file, flow->any_protocol ? "permit %s ip" : "permit %s %u", uplink ? "in" : "out",
            flow->protocol);
    write_end(file, "from", uplink ? &flow->to : &flow->from);
    write_end(file, "to", uplink ? &flow->from : &flow->to);
    fclose(file);

    struct pfcp_flow again;
    struct error error;
    INVARIANT(pfcp_flow_parse(text, &again, &error) == 0);
    INVARIANT(again.any_protocol == flow->any_protocol && again.protocol == flow->protocol);
    INVARIANT(same_end(&again.from, &flow->from) && same_end(&again.to, &flow->to));
}

static bool run(const uint8_t *data, size_t size)
{
    char *text = fuzz_text(data, size);
    struct pfcp_flow flow;
    struct error error = {""};
    bool is_flow = pfcp_flow_parse(text, &flow, &error) == 0;
    INVARIANT(is_flow == !error.text[0]);
    if (is_flow) {
        check_flow(&flow, false);
        check_flow(&flow, true);
    }
    struct ip_prefix route, again;
    bool is_route = pfcp_framed_route_parse(text, &route) == 0;
    if (is_route) {
        INVARIANT(ip_prefix_contains(&route, &route.addr));
        INVARIANT(pfcp_framed_route_parse(ip_prefix_format(&route).text, &again) == 0);
        INVARIANT(memcmp(&route, &again, sizeof(route)) == 0);
    }
    free(text);
    return is_flow || is_route;
}

const struct fuzz_target fuzz_target = {.seeds = seeds, .run = run};
