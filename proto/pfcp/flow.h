/* The texts inside rules: an SDF filter's flow description (TS 29.212 5.4.2), and framed routes. */
#pragma once

#include "common/error.h"
#include "common/ip.h"

#define PFCP_FLOW_MAX_PORT_RANGES 8

struct pfcp_port_range {
    uint16_t first, last;
};

struct pfcp_flow_end {
    struct ip_prefix prefix; /* none for `any` and `assigned` */
    bool assigned;           /* the UE's own address */
    bool negated;
    uint8_t port_count; /* 0: any port */
    struct pfcp_port_range ports[PFCP_FLOW_MAX_PORT_RANGES];
};

/* Always as for downlink: `from` is the remote end and `to` the UE. Whoever matches packets from
 * the Access interface swaps the two. */
struct pfcp_flow {
    bool any_protocol;
    uint8_t protocol;
    struct pfcp_flow_end from, to;
};

/* Reads "permit out 17 from 192.0.2.0/24 53,5000-5010 to assigned". `permit in`, which is written
 * as for uplink, comes back with its ends swapped. */
int pfcp_flow_parse(const char *text, struct pfcp_flow *out, struct error *error);

/* Reads the prefix of "192.0.2.0/24 0.0.0.0 1" (RFC 2865 5.22, RFC 3162 2.5). */
int pfcp_framed_route_parse(const char *text, struct ip_prefix *out);
