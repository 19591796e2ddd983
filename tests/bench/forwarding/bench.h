/* The forwarding benchmark: all of upfd in this process, on two null ports whose callbacks make and
 * check the traffic, with rules installed over PFCP on loopback. */
#pragma once

#include "common/ip.h"

#include <event2/event.h>
#include <time.h>

enum { ACCESS_PORT, DATA_PORT, PORTS };

/* What a UE's session is like, and so what its traffic does. */
enum service {
    SERVICE_PLAIN,    /* to and from N6 */
    SERVICE_FILTERED, /* the same, past FILTERS filters that do not match */
    SERVICE_GROUP,    /* to other members, on this UPF or across N19 */
    SERVICE_ETHERNET, /* the same in frames, with one MAC address each */
    SERVICE_AUDIENCE, /* an Ethernet group of a sender and AUDIENCE others */
};
#define AUDIENCE 100
#define FILTERS  16

struct ue {
    uint64_t seid;
    uint32_t address;
    uint32_t uplink_teid, downlink_teid;
};

#define GNB_ADDRESS    0x0ac90001 /* 10.201.0.1 */
#define PEER_ADDRESS   0x0ac90002
#define ROUTER_ADDRESS 0x0aca0001
#define SERVER_ADDRESS 0xc0000201
#define REMOTE_OFFSET  0x01000000 /* from a member's address to its twin's on the peer UPF */
#define MAX_REMOTES    60000
#define MAC_PREFIX     0x0200 /* before a UE's address */
#define N19_TEID       0x19000000

struct ip_addr address_of(uint32_t number);
double seconds_on(clockid_t clock);
_Noreturn void fail(const char *what);

/* smf.c */
void smf_associate(struct event_base *base, const struct ip_addr *upf);
void smf_establish(struct ue *ue, uint32_t number, enum service service);
/* The group's session, with a remote twin for each of the first MAX_REMOTES members. */
uint64_t smf_establish_mesh(const struct ue *members, size_t count);
void smf_touch(const struct ue *ue);
void smf_delete(uint64_t seid);
/* The CPU time that upfd's side of all requests so far has taken. */
double smf_upfd_seconds(void);

/* traffic.c */
enum pattern {
    PATTERN_UPLINK,
    PATTERN_DOWNLINK,
    PATTERN_LOCAL,
    PATTERN_N19,
    PATTERN_FRAMES,
    PATTERN_BROADCAST
};
void traffic_attach(void);
/* Packets of sessions chosen uniformly at random. */
void traffic_plan(enum pattern pattern, const struct ue *ues, size_t count);
void traffic_free(void);
/* Each returns packets, or copies, for each second of the forwarding thread's CPU time, and fails
 * unless all arrive as they should. `meanwhile`, if given, is called over and over. */
double traffic_through_upfd(uint64_t packets, void (*meanwhile)(void));
double traffic_through_mac_swap(uint64_t packets);
