/* The values of IEs that hold no other IEs, and the ways in which a struct holds an IE:
 *
 *     uint32_t id;                       mandatory
 *     struct pfcp_number precedence;     optional: .precedence = PFCP_SET(100)
 *     const char *network_instance;      optional: NULL if absent
 *     struct pfcp_bytes group_id;        optional: .data is NULL if absent
 *     const struct pfcp_f_teid *f_teid;  optional: .f_teid = &(struct pfcp_f_teid){...}
 *     PFCP_LIST(uint32_t) qer_ids;       repeated: .qer_ids = PFCP_ITEMS(uint32_t, 1, 2)
 *
 * So a zeroed struct holds nothing. An IE of length 0, which means "remove" in an update, is a
 * number or list with `cleared` set, the text "", or a pointer to a zeroed value.
 *
 * A `flags` member holds the bits on the wire. The encoder adds the flag of each address and text
 * that is filled in; a number or MAC address goes out only if its flag is set. */
#pragma once

#include "common/clock.h"
#include "common/ip.h"
#include "proto/pfcp/ie_type.h"
#include "proto/pfcp/numbers.h"

struct pfcp_number {
    uint32_t value; /* 0 if absent */
    bool present;
    bool cleared;
};

struct pfcp_bytes {
    const uint8_t *data;
    size_t size;
};

#define PFCP_LIST(type)                                                                            \
    struct {                                                                                       \
        type const *items;                                                                         \
        uint32_t count;                                                                            \
        bool cleared;                                                                              \
    }

/* clang-format off */
#define PFCP_SET(number) {.value = (number), .present = true}
#define PFCP_ITEMS(type, ...) \
    {.items = (type[]){__VA_ARGS__}, .count = sizeof((type[]){__VA_ARGS__}) / sizeof(type)}
/* clang-format on */

/* For assignments, and for initialisers that are optional: `wanted ? pfcp_set(1) : PFCP_UNSET`. */
static inline struct pfcp_number pfcp_set(uint32_t value)
{
    return (struct pfcp_number){.value = value, .present = true};
}
#define PFCP_UNSET ((struct pfcp_number){0})

/* A time stamp IE's seconds since 1900, from Unix time. They wrap in 2036. */
uint32_t pfcp_time_from_wall(msec_t wall);
/* The value of DL Buffering Duration or Graceful Release Period. MSEC_NEVER is infinite. */
msec_t pfcp_timer_span(uint32_t timer);

/* Exactly one is set. */
struct pfcp_node_id {
    struct ip_addr address;
    const char *name;
};

/* Never NULL. The result may point into `buffer`. */
const char *pfcp_node_id_text(const struct pfcp_node_id *id, struct ip_text *buffer);

struct pfcp_f_seid {
    uint64_t seid;
    struct ip_addr v4, v6;
};

/* With CHOOSE, V4 and V6 say which addresses are wanted. */
enum { PFCP_F_TEID_V4 = 1, PFCP_F_TEID_V6 = 2, PFCP_F_TEID_CHOOSE = 4, PFCP_F_TEID_CHOOSE_ID = 8 };
struct pfcp_f_teid {
    uint32_t teid;
    uint8_t flags;
    uint8_t choose_id;
    struct ip_addr v4, v6;
};

enum {
    PFCP_UE_IP_V6 = 0x01,
    PFCP_UE_IP_V4 = 0x02,
    PFCP_UE_IP_DESTINATION = 0x04,
    PFCP_UE_IP_DELEGATION = 0x08,
    PFCP_UE_IP_CHOOSE_V4 = 0x10,
    PFCP_UE_IP_CHOOSE_V6 = 0x20,
    PFCP_UE_IP_PREFIX_LENGTH = 0x40,
};
struct pfcp_ue_ip {
    uint8_t flags;
    struct ip_addr v4, v6;
    uint8_t delegation_bits;
    uint8_t prefix_length;
};

/* The length of the IPv6 prefix that it stands for: 64 unless a flag says otherwise. */
uint8_t pfcp_ue_ip_v6_length(const struct pfcp_ue_ip *ue_ip);

/* Alternative SMF, CP PFCP Entity, CP, Source IP Address and Remote GTP-U Peer. */
enum { PFCP_ADDRESS_PREFERRED = 4 /* Alternative SMF */, PFCP_ADDRESS_PREFIX = 4 /* Source IP */ };
struct pfcp_address {
    uint8_t flags;
    struct ip_addr v4, v6;
    uint8_t prefix_length;
};

enum { PFCP_TAG_PCP = 1, PFCP_TAG_DEI = 2, PFCP_TAG_VID = 4 };
struct pfcp_vlan_tag {
    uint8_t flags;
    uint8_t pcp;
    bool dei;
    uint16_t vid;
};

enum {
    PFCP_OUTER_N19 = 0x0001,
    PFCP_OUTER_N6 = 0x0002,
    PFCP_OUTER_GTPU_IPV4 = 0x0100,
    PFCP_OUTER_GTPU_IPV6 = 0x0200,
    PFCP_OUTER_UDP_IPV4 = 0x0400,
    PFCP_OUTER_UDP_IPV6 = 0x0800,
    PFCP_OUTER_IPV4 = 0x1000,
    PFCP_OUTER_IPV6 = 0x2000,
    PFCP_OUTER_C_TAG = 0x4000,
    PFCP_OUTER_S_TAG = 0x8000,
};
/* Outer Header Creation. Here `flags` alone says what goes out. */
struct pfcp_outer_header {
    uint16_t flags;
    uint16_t port;
    uint32_t teid;
    struct ip_addr v4, v6;
    struct pfcp_vlan_tag c_tag, s_tag;
};

enum {
    PFCP_SDF_DESCRIPTION = 0x01,
    PFCP_SDF_TOS = 0x02,
    PFCP_SDF_SPI = 0x04,
    PFCP_SDF_FLOW_LABEL = 0x08,
    PFCP_SDF_ID = 0x10,
};
struct pfcp_sdf_filter {
    const char *description; /* see proto/pfcp/flow.h */
    uint8_t flags;
    uint8_t tos, tos_mask;
    uint32_t spi;
    uint32_t flow_label;
    uint32_t id;
};

enum {
    PFCP_MAC_SOURCE = 1,
    PFCP_MAC_DESTINATION = 2,
    PFCP_MAC_UPPER_SOURCE = 4,
    PFCP_MAC_UPPER_DESTINATION = 8,
};
struct pfcp_mac_filter {
    uint8_t flags;
    uint8_t source[6], destination[6], upper_source[6], upper_destination[6];
};

/* MAC Addresses Detected or Removed. A tag with no flags is absent. */
struct pfcp_macs {
    const uint8_t *addresses; /* six octets each */
    uint8_t count;
    struct pfcp_vlan_tag c_tag, s_tag;
};

/* Any group if `first` is none; a range if `last` is set. */
struct pfcp_multicast_address {
    struct ip_addr first, last;
};

/* MBR or GBR, in units of 1000 bit/s. */
struct pfcp_bitrate {
    uint64_t uplink_kbps, downlink_kbps;
};

enum {
    PFCP_VOLUME_TOTAL = 0x01,
    PFCP_VOLUME_UPLINK = 0x02,
    PFCP_VOLUME_DOWNLINK = 0x04,
    PFCP_VOLUME_BYTES = 0x07,
    PFCP_VOLUME_TOTAL_PACKETS = 0x08,
    PFCP_VOLUME_UPLINK_PACKETS = 0x10,
    PFCP_VOLUME_DOWNLINK_PACKETS = 0x20,
    PFCP_VOLUME_PACKETS = 0x38,
};
/* A threshold, quota or measurement. Only a measurement has packets. */
struct pfcp_volume {
    uint8_t flags;
    uint64_t total, uplink, downlink;
    uint64_t total_packets, uplink_packets, downlink_packets;
};

enum { PFCP_DROPPED_PACKETS = 1, PFCP_DROPPED_BYTES = 2 };
struct pfcp_dropped_threshold {
    uint8_t flags;
    uint64_t packets, bytes;
};

enum { PFCP_MARKING_TOS = 1 };
/* DL Flow Level Marking. */
struct pfcp_flow_marking {
    uint8_t flags;
    uint8_t tos, tos_mask;
};

enum pfcp_redirect_type {
    PFCP_REDIRECT_IPV4,
    PFCP_REDIRECT_IPV6,
    PFCP_REDIRECT_URL,
    PFCP_REDIRECT_SIP_URI,
    PFCP_REDIRECT_IPV4V6,
    PFCP_REDIRECT_PORT,
    PFCP_REDIRECT_IPV4_PORT,
    PFCP_REDIRECT_IPV6_PORT,
    PFCP_REDIRECT_IPV4V6_PORT,
};
struct pfcp_redirect {
    uint8_t type;
    uint16_t port;
    const char *address, *other_address; /* addresses too are text */
};

struct pfcp_enrichment {
    uint8_t type; /* 0 is HTTP */
    struct pfcp_bytes name, value;
};

enum { PFCP_SERVICE_PPI = 1, PFCP_SERVICE_QFI = 2, PFCP_SERVICE_SIZE = 4 };
/* Downlink Data Service Information. */
struct pfcp_service_info {
    uint8_t flags;
    uint8_t ppi, qfi;
    uint16_t size;
};

struct pfcp_failed_rule {
    uint8_t type; /* enum pfcp_rule_type */
    uint32_t id;
};

#define PFCP_NO_SD 0xffffff
struct pfcp_snssai {
    uint8_t sst;
    uint32_t sd;
};

enum { PFCP_CSID_NODE_SMF = 2, PFCP_CSID_NODE_UPF = 5, PFCP_CSID_NODE_UNSTATED = 0xff };
struct pfcp_fq_csid {
    struct ip_addr address; /* none if the node is named by `number` */
    uint32_t number;
    uint8_t node_type;
    uint8_t count;
    uint16_t csids[15];
};

/* The identities are packed digits, as on the wire. They are never printed. */
struct pfcp_user_id {
    struct pfcp_bytes imsi, imei, msisdn, nai;
};

enum { PFCP_COUNT_V4 = 1, PFCP_COUNT_V6 = 2 };
struct pfcp_address_count {
    uint8_t flags;
    uint32_t v4, v6;
};

/* User Plane IP Resource Information of Release 15, for SMFs that choose TEIDs themselves. */
enum { PFCP_RESOURCE_TEID_BITS = 0x1c };
struct pfcp_resource {
    uint8_t flags;
    uint8_t teid_range;
    struct ip_addr v4, v6;
};

enum { PFCP_L2TP_AUTHENTICATION_ID = 8 };
struct pfcp_l2tp_authentication {
    uint16_t type;
    uint8_t flags;
    uint8_t id;
    struct pfcp_bytes name, challenge, response;
};

/* Weft Epoch. */
struct pfcp_epoch {
    uint64_t epoch, store_id, store_revision;
};

/* Weft Session Summary. */
struct pfcp_session_summary {
    uint64_t cp_seid, up_seid;
    uint32_t pdrs, fars, qers, urrs;
};
