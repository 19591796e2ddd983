/* The rules of a session and the reports about them. One struct serves a rule's Create and its
 * Update, in which what is absent stays as it was. proto/pfcp/value.h says how to fill them. */
#pragma once

#include "proto/pfcp/value.h"

struct pfcp_ethernet_filter {
    struct pfcp_number id;
    struct pfcp_number properties; /* 1: bidirectional */
    PFCP_LIST(struct pfcp_mac_filter) macs;
    struct pfcp_number ethertype;
    const struct pfcp_vlan_tag *c_tag, *s_tag;
    PFCP_LIST(struct pfcp_sdf_filter) sdf_filters;
};

/* IP Multicast Addressing Info, and a reported join or leave. */
struct pfcp_multicast {
    struct pfcp_multicast_address address;
    PFCP_LIST(struct pfcp_address) sources; /* none: any source */
};

struct pfcp_pdi {
    uint32_t source_interface;
    struct pfcp_number interface_type;
    const struct pfcp_f_teid *f_teid;
    const char *network_instance; /* dotted text, whichever form it had on the wire */
    PFCP_LIST(struct pfcp_ue_ip) ue_ips;
    PFCP_LIST(uint32_t) endpoint_ids;
    PFCP_LIST(struct pfcp_sdf_filter) sdf_filters;
    const char *application_id;
    struct pfcp_number ethernet_session; /* 1: ETHI */
    PFCP_LIST(struct pfcp_ethernet_filter) ethernet_filters;
    PFCP_LIST(uint32_t) qfis;
    PFCP_LIST(const char *) framed_routes;
    PFCP_LIST(const char *) framed_ipv6_routes;
    PFCP_LIST(struct pfcp_multicast) multicast;
};

struct pfcp_pdr {
    uint32_t id;
    struct pfcp_number precedence;
    const struct pfcp_pdi *pdi;       /* never NULL in a decoded Create */
    struct pfcp_number outer_removal; /* enum pfcp_removal */
    struct pfcp_number far_id;
    PFCP_LIST(uint32_t) urr_ids;
    PFCP_LIST(uint32_t) qer_ids;
    PFCP_LIST(const char *) predefined_rules;
    struct pfcp_number replication; /* PFCP_REPLICATION_* */
    PFCP_LIST(struct pfcp_multicast) multicast;
    PFCP_LIST(const char *) pools;
};

/* Forwarding Parameters, or Duplicating Parameters. */
struct pfcp_forwarding {
    struct pfcp_number destination_interface; /* always present in a decoded Create */
    struct pfcp_number interface_type;
    const char *network_instance;
    const struct pfcp_redirect *redirect;
    const struct pfcp_outer_header *outer_header;
    struct pfcp_number transport_marking; /* ToS << 8 | mask */
    const char *policy;
    PFCP_LIST(struct pfcp_enrichment) enrichments;
    struct pfcp_number flags; /* PFCP_MODIFY_SNDEM, in an Update */
    struct pfcp_number linked_endpoint_id;
    struct pfcp_number proxying; /* PFCP_PROXY_* */
    const char *dnai;
};

struct pfcp_far {
    uint32_t id;
    struct pfcp_number action; /* PFCP_ACTION_*; always present in a decoded Create */
    const struct pfcp_forwarding *forwarding;
    PFCP_LIST(struct pfcp_forwarding) duplicates;
    struct pfcp_number bar_id;
};

struct pfcp_qer {
    uint32_t id;
    struct pfcp_number correlation_id;
    struct pfcp_number gates; /* PFCP_GATE_*; a Create should have it */
    const struct pfcp_bitrate *mbr, *gbr;
    const struct pfcp_flow_marking *marking;
    struct pfcp_number qfi;
    struct pfcp_number rqi;
    struct pfcp_number paging_policy;
    struct pfcp_number averaging_window; /* milliseconds */
    struct pfcp_number pcp;              /* Weft Priority Code Point: its lowest three bits */
};

/* Spans are in seconds. */
struct pfcp_urr {
    uint32_t id;
    struct pfcp_number method;   /* PFCP_MEASURE_* */
    struct pfcp_number triggers; /* PFCP_TRIGGER_* */
    struct pfcp_number period;
    const struct pfcp_volume *volume_threshold, *volume_quota;
    struct pfcp_number time_threshold, time_quota;
    struct pfcp_number quota_holding_time, quota_validity_time;
    const struct pfcp_dropped_threshold *dropped_threshold;
    struct pfcp_number monitoring_time; /* a time stamp */
    const struct pfcp_volume *subsequent_volume_threshold;
    struct pfcp_number subsequent_time_threshold;
    struct pfcp_number inactivity_detection_time;
    PFCP_LIST(uint32_t) linked_urr_ids;
    struct pfcp_number information; /* PFCP_MEASUREMENT_* */
    struct pfcp_number quota_far_id;
    struct pfcp_number ethernet_inactivity;
    struct pfcp_number report_limit;
};

struct pfcp_bar {
    uint32_t id;
    struct pfcp_number notification_delay; /* units of 50 ms */
    struct pfcp_number suggested_packets;
    /* Only in a Session Report Response: */
    struct pfcp_number duration; /* see pfcp_timer_span() */
    struct pfcp_number extended_packets;
};

struct pfcp_traffic_endpoint {
    uint32_t id;
    const struct pfcp_f_teid *f_teid;
    const char *network_instance;
    PFCP_LIST(struct pfcp_ue_ip) ue_ips;
    struct pfcp_number ethernet_session;
    PFCP_LIST(const char *) framed_routes;
    PFCP_LIST(const char *) framed_ipv6_routes;
    PFCP_LIST(uint32_t) qfis;
    struct pfcp_number interface_type;
};

/* Created PDR, Updated PDR or Created Traffic Endpoint: what the UPF chose. */
struct pfcp_created {
    uint32_t id;
    const struct pfcp_f_teid *f_teid;
    PFCP_LIST(struct pfcp_ue_ip) ue_ips;
};

/* Ethernet Traffic Information, or Ethernet Context Information (which removes nothing). */
struct pfcp_ethernet_traffic {
    PFCP_LIST(struct pfcp_macs) detected;
    PFCP_LIST(struct pfcp_macs) removed;
};

struct pfcp_usage_report {
    uint32_t urr_id;
    uint32_t sequence; /* UR-SEQN */
    uint32_t trigger;  /* PFCP_USAGE_* */
    struct pfcp_number start_time, end_time;
    const struct pfcp_volume *volume;
    struct pfcp_number duration;
    const struct pfcp_ue_ip *ue_ip;
    const char *network_instance;
    struct pfcp_number first_packet_time, last_packet_time;
    struct pfcp_number information; /* PFCP_USAGE_INFO_* */
    struct pfcp_number query_reference;
    const struct pfcp_ethernet_traffic *ethernet;
    PFCP_LIST(struct pfcp_multicast) joins;
    PFCP_LIST(struct pfcp_multicast) leaves;
};

struct pfcp_downlink_report {
    PFCP_LIST(uint32_t) pdr_ids;
    PFCP_LIST(struct pfcp_service_info) services;
    struct pfcp_number status; /* PFCP_DATA_* */
};

struct pfcp_error_report {
    PFCP_LIST(struct pfcp_f_teid) remote_f_teids;
};

struct pfcp_l2tp_tunnel {
    struct ip_addr lns;
    struct pfcp_bytes password;
    struct pfcp_number preference;
    const char *assignment; /* Weft Tunnel Assignment */
};

struct pfcp_l2tp_session {
    const char *calling_number, *called_number;
    struct pfcp_number mru;
    struct pfcp_number indications; /* PFCP_L2TP_REQUEST_* */
    const struct pfcp_l2tp_authentication *authentication;
};

struct pfcp_l2tp_created {
    PFCP_LIST(struct ip_addr) dns_servers;
    PFCP_LIST(struct ip_addr) nbns_servers;
    const struct ip_addr *lns;
};
