/* What each grouped IE holds (TS 29.244 7.4 and 7.5). */
#include "proto/pfcp/table.h"

/* clang-format off */
/* A group that holds only the id of the rule to remove or query. */
#define ONLY(ie) MEMBERS({.type = PFCP_IE_##ie, .size = sizeof(uint32_t), REQUIRED})
const struct ie_group ie_pdr_id = ONLY(PDR_ID);
const struct ie_group ie_far_id = ONLY(FAR_ID);
const struct ie_group ie_qer_id = ONLY(QER_ID);
const struct ie_group ie_urr_id = ONLY(URR_ID);
const struct ie_group ie_bar_id = ONLY(BAR_ID);
const struct ie_group ie_endpoint_id = ONLY(TRAFFIC_ENDPOINT_ID);

#define OWNER struct pfcp_pdi
const struct ie_group ie_pdi = MEMBERS(
    {PLAIN(SOURCE_INTERFACE, source_interface), REQUIRED},
    {POINTER(F_TEID, f_teid)},
    {PLAIN(NETWORK_INSTANCE, network_instance)},
    {LIST(UE_IP_ADDRESS, ue_ips)},
    {LIST(TRAFFIC_ENDPOINT_ID, endpoint_ids)},
    {LIST(SDF_FILTER, sdf_filters)},
    {PLAIN(APPLICATION_ID, application_id)},
    {NUMBER(ETHERNET_SESSION_INFORMATION, ethernet_session)},
    {LIST(ETHERNET_FILTER, ethernet_filters)},
    {LIST(QFI, qfis)},
    {LIST(FRAMED_ROUTE, framed_routes)},
    {LIST(FRAMED_IPV6_ROUTE, framed_ipv6_routes)},
    {NUMBER(INTERFACE_TYPE, interface_type)},
    {LIST(MULTICAST_INFO, multicast)});
#undef OWNER

#define OWNER struct pfcp_ethernet_filter
const struct ie_group ie_ethernet_filter = MEMBERS(
    {NUMBER(ETHERNET_FILTER_ID, id)},
    {NUMBER(ETHERNET_FILTER_PROPERTIES, properties)},
    {LIST(MAC_ADDRESS, macs)},
    {NUMBER(ETHERTYPE, ethertype)},
    {POINTER(C_TAG, c_tag)},
    {POINTER(S_TAG, s_tag)},
    {LIST(SDF_FILTER, sdf_filters)});
#undef OWNER

#define OWNER struct pfcp_multicast
const struct ie_group ie_multicast = MEMBERS(
    {PLAIN(MULTICAST_ADDRESS, address), REQUIRED},
    {LIST(SOURCE_IP_ADDRESS, sources)});
#undef OWNER

#define OWNER struct pfcp_pdr
const struct ie_group ie_create_pdr = MEMBERS(
    {PLAIN(PDR_ID, id), REQUIRED},
    {NUMBER(PRECEDENCE, precedence)},
    {POINTER(PDI, pdi), REQUIRED},
    {NUMBER(OUTER_HEADER_REMOVAL, outer_removal)},
    {NUMBER(FAR_ID, far_id)},
    {LIST(URR_ID, urr_ids)},
    {LIST(QER_ID, qer_ids)},
    {LIST(ACTIVATE_PREDEFINED_RULES, predefined_rules)},
    {NUMBER(REPLICATION, replication)},
    {LIST(MULTICAST_INFO, multicast)},
    {LIST(POOL_IDENTITY, pools)});

const struct ie_group ie_update_pdr = MEMBERS(
    {PLAIN(PDR_ID, id), REQUIRED},
    {NUMBER(PRECEDENCE, precedence)},
    {POINTER(PDI, pdi)},
    {NUMBER(OUTER_HEADER_REMOVAL, outer_removal)},
    {NUMBER(FAR_ID, far_id)},
    {LIST(URR_ID, urr_ids)},
    {LIST(QER_ID, qer_ids)},
    {LIST(ACTIVATE_PREDEFINED_RULES, predefined_rules)},
    {NUMBER(REPLICATION, replication)},
    {LIST(MULTICAST_INFO, multicast)},
    {LIST(POOL_IDENTITY, pools)});
#undef OWNER

#define OWNER struct pfcp_forwarding
const struct ie_group ie_forwarding = MEMBERS(
    {NUMBER(DESTINATION_INTERFACE, destination_interface), REQUIRED},
    {PLAIN(NETWORK_INSTANCE, network_instance)},
    {POINTER(REDIRECT_INFORMATION, redirect)},
    {POINTER(OUTER_HEADER_CREATION, outer_header)},
    {NUMBER(TRANSPORT_LEVEL_MARKING, transport_marking)},
    {PLAIN(FORWARDING_POLICY, policy)},
    {LIST(HEADER_ENRICHMENT, enrichments)},
    {NUMBER(TRAFFIC_ENDPOINT_ID, linked_endpoint_id)},
    {NUMBER(PROXYING, proxying)},
    {NUMBER(INTERFACE_TYPE, interface_type)},
    {PLAIN(DNAI, dnai)});

const struct ie_group ie_update_forwarding = MEMBERS(
    {NUMBER(DESTINATION_INTERFACE, destination_interface)},
    {PLAIN(NETWORK_INSTANCE, network_instance)},
    {POINTER(REDIRECT_INFORMATION, redirect)},
    {POINTER(OUTER_HEADER_CREATION, outer_header)},
    {NUMBER(TRANSPORT_LEVEL_MARKING, transport_marking)},
    {PLAIN(FORWARDING_POLICY, policy)},
    {LIST(HEADER_ENRICHMENT, enrichments)},
    {NUMBER(TRAFFIC_ENDPOINT_ID, linked_endpoint_id)},
    {NUMBER(PROXYING, proxying)},
    {NUMBER(INTERFACE_TYPE, interface_type)},
    {PLAIN(DNAI, dnai)},
    {NUMBER(MODIFICATION_FLAGS, flags)});
#undef OWNER

#define OWNER struct pfcp_far
const struct ie_group ie_create_far = MEMBERS(
    {PLAIN(FAR_ID, id), REQUIRED},
    {NUMBER(APPLY_ACTION, action), REQUIRED},
    {POINTER(FORWARDING_PARAMETERS, forwarding)},
    {LIST(DUPLICATING_PARAMETERS, duplicates)},
    {NUMBER(BAR_ID, bar_id)});

const struct ie_group ie_update_far = MEMBERS(
    {PLAIN(FAR_ID, id), REQUIRED},
    {NUMBER(APPLY_ACTION, action)},
    {POINTER(UPDATE_FORWARDING_PARAMETERS, forwarding)},
    {LIST(UPDATE_DUPLICATING_PARAMETERS, duplicates)},
    {NUMBER(BAR_ID, bar_id)});
#undef OWNER

#define OWNER struct pfcp_qer
const struct ie_group ie_qer = MEMBERS(
    {PLAIN(QER_ID, id), REQUIRED},
    {NUMBER(QER_CORRELATION_ID, correlation_id)},
    {NUMBER(GATE_STATUS, gates)},
    {POINTER(MBR, mbr)},
    {POINTER(GBR, gbr)},
    {POINTER(FLOW_LEVEL_MARKING, marking)},
    {NUMBER(QFI, qfi)},
    {NUMBER(RQI, rqi)},
    {NUMBER(PAGING_POLICY_INDICATOR, paging_policy)},
    {NUMBER(WEFT_PRIORITY_CODE_POINT, pcp)},
    {NUMBER(AVERAGING_WINDOW, averaging_window)});
#undef OWNER

#define OWNER struct pfcp_urr
const struct ie_group ie_create_urr = MEMBERS(
    {PLAIN(URR_ID, id), REQUIRED},
    {NUMBER(MEASUREMENT_METHOD, method), REQUIRED},
    {NUMBER(REPORTING_TRIGGERS, triggers), REQUIRED},
    {NUMBER(MEASUREMENT_PERIOD, period)},
    {POINTER(VOLUME_THRESHOLD, volume_threshold)},
    {POINTER(VOLUME_QUOTA, volume_quota)},
    {NUMBER(TIME_THRESHOLD, time_threshold)},
    {NUMBER(TIME_QUOTA, time_quota)},
    {NUMBER(QUOTA_HOLDING_TIME, quota_holding_time)},
    {POINTER(DROPPED_THRESHOLD, dropped_threshold)},
    {NUMBER(QUOTA_VALIDITY_TIME, quota_validity_time)},
    {NUMBER(MONITORING_TIME, monitoring_time)},
    {POINTER(SUBSEQUENT_VOLUME_THRESHOLD, subsequent_volume_threshold)},
    {NUMBER(SUBSEQUENT_TIME_THRESHOLD, subsequent_time_threshold)},
    {NUMBER(INACTIVITY_DETECTION_TIME, inactivity_detection_time)},
    {LIST(LINKED_URR_ID, linked_urr_ids)},
    {NUMBER(MEASUREMENT_INFORMATION, information)},
    {NUMBER(FAR_ID, quota_far_id)},
    {NUMBER(ETHERNET_INACTIVITY_TIMER, ethernet_inactivity)},
    {NUMBER(NUMBER_OF_REPORTS, report_limit)});

const struct ie_group ie_update_urr = MEMBERS(
    {PLAIN(URR_ID, id), REQUIRED},
    {NUMBER(MEASUREMENT_METHOD, method)},
    {NUMBER(REPORTING_TRIGGERS, triggers)},
    {NUMBER(MEASUREMENT_PERIOD, period)},
    {POINTER(VOLUME_THRESHOLD, volume_threshold)},
    {POINTER(VOLUME_QUOTA, volume_quota)},
    {NUMBER(TIME_THRESHOLD, time_threshold)},
    {NUMBER(TIME_QUOTA, time_quota)},
    {NUMBER(QUOTA_HOLDING_TIME, quota_holding_time)},
    {POINTER(DROPPED_THRESHOLD, dropped_threshold)},
    {NUMBER(QUOTA_VALIDITY_TIME, quota_validity_time)},
    {NUMBER(MONITORING_TIME, monitoring_time)},
    {POINTER(SUBSEQUENT_VOLUME_THRESHOLD, subsequent_volume_threshold)},
    {NUMBER(SUBSEQUENT_TIME_THRESHOLD, subsequent_time_threshold)},
    {NUMBER(INACTIVITY_DETECTION_TIME, inactivity_detection_time)},
    {LIST(LINKED_URR_ID, linked_urr_ids)},
    {NUMBER(MEASUREMENT_INFORMATION, information)},
    {NUMBER(FAR_ID, quota_far_id)},
    {NUMBER(ETHERNET_INACTIVITY_TIMER, ethernet_inactivity)},
    {NUMBER(NUMBER_OF_REPORTS, report_limit)});
#undef OWNER

#define OWNER struct pfcp_bar
const struct ie_group ie_bar = MEMBERS(
    {PLAIN(BAR_ID, id), REQUIRED},
    {NUMBER(NOTIFICATION_DELAY, notification_delay)},
    {NUMBER(BUFFERING_DURATION, duration)},
    {NUMBER(BUFFERING_PACKET_COUNT, extended_packets)},
    {NUMBER(SUGGESTED_BUFFERING_COUNT, suggested_packets)});
#undef OWNER

#define OWNER struct pfcp_traffic_endpoint
const struct ie_group ie_traffic_endpoint = MEMBERS(
    {PLAIN(TRAFFIC_ENDPOINT_ID, id), REQUIRED},
    {POINTER(F_TEID, f_teid)},
    {PLAIN(NETWORK_INSTANCE, network_instance)},
    {LIST(UE_IP_ADDRESS, ue_ips)},
    {NUMBER(ETHERNET_SESSION_INFORMATION, ethernet_session)},
    {LIST(FRAMED_ROUTE, framed_routes)},
    {LIST(FRAMED_IPV6_ROUTE, framed_ipv6_routes)},
    {LIST(QFI, qfis)},
    {NUMBER(INTERFACE_TYPE, interface_type)});
#undef OWNER

#define OWNER struct pfcp_created
const struct ie_group ie_created_pdr = MEMBERS(
    {PLAIN(PDR_ID, id), REQUIRED},
    {POINTER(F_TEID, f_teid)},
    {LIST(UE_IP_ADDRESS, ue_ips)});

const struct ie_group ie_created_endpoint = MEMBERS(
    {PLAIN(TRAFFIC_ENDPOINT_ID, id), REQUIRED},
    {POINTER(F_TEID, f_teid)},
    {LIST(UE_IP_ADDRESS, ue_ips)});
#undef OWNER

#define OWNER struct pfcp_usage_report
const struct ie_group ie_usage_report = MEMBERS(
    {PLAIN(URR_ID, urr_id), REQUIRED},
    {PLAIN(UR_SEQN, sequence), REQUIRED},
    {PLAIN(USAGE_REPORT_TRIGGER, trigger), REQUIRED},
    {NUMBER(START_TIME, start_time)},
    {NUMBER(END_TIME, end_time)},
    {POINTER(VOLUME_MEASUREMENT, volume)},
    {NUMBER(DURATION_MEASUREMENT, duration)},
    {POINTER(UE_IP_ADDRESS, ue_ip)},
    {PLAIN(NETWORK_INSTANCE, network_instance)},
    {NUMBER(TIME_OF_FIRST_PACKET, first_packet_time)},
    {NUMBER(TIME_OF_LAST_PACKET, last_packet_time)},
    {NUMBER(USAGE_INFORMATION, information)},
    {NUMBER(QUERY_URR_REFERENCE, query_reference)},
    {POINTER(ETHERNET_TRAFFIC_INFORMATION, ethernet)},
    {LIST(MULTICAST_JOIN, joins)},
    {LIST(MULTICAST_LEAVE, leaves)});
#undef OWNER

#define OWNER struct pfcp_ethernet_traffic
const struct ie_group ie_ethernet_traffic = MEMBERS(
    {LIST(MACS_DETECTED, detected)},
    {LIST(MACS_REMOVED, removed)});
#undef OWNER

#define OWNER struct pfcp_downlink_report
const struct ie_group ie_downlink_report = MEMBERS(
    {LIST(PDR_ID, pdr_ids), REQUIRED},
    {LIST(DOWNLINK_SERVICE_INFORMATION, services)},
    {NUMBER(DATA_STATUS, status)});
#undef OWNER

#define OWNER struct pfcp_error_report
const struct ie_group ie_error_report = MEMBERS(
    {LIST(F_TEID, remote_f_teids), REQUIRED});
#undef OWNER

#define OWNER struct pfcp_l2tp_tunnel
const struct ie_group ie_l2tp_tunnel = MEMBERS(
    {PLAIN(LNS_ADDRESS, lns), REQUIRED},
    {PLAIN(TUNNEL_PASSWORD, password)},
    {NUMBER(TUNNEL_PREFERENCE, preference)},
    {PLAIN(WEFT_TUNNEL_ASSIGNMENT, assignment)});
#undef OWNER

#define OWNER struct pfcp_l2tp_session
const struct ie_group ie_l2tp_session = MEMBERS(
    {PLAIN(CALLING_NUMBER, calling_number)},
    {PLAIN(CALLED_NUMBER, called_number)},
    {NUMBER(MRU, mru)},
    {NUMBER(L2TP_INDICATIONS, indications)},
    {POINTER(L2TP_AUTHENTICATION, authentication)});
#undef OWNER

#define OWNER struct pfcp_l2tp_created
const struct ie_group ie_l2tp_created = MEMBERS(
    {LIST(DNS_SERVER, dns_servers)},
    {LIST(NBNS_SERVER, nbns_servers)},
    {POINTER(LNS_ADDRESS, lns)});
#undef OWNER

#define OWNER struct pfcp_retention
const struct ie_group ie_retention = MEMBERS(
    {LIST(CP_ENTITY_ADDRESS, entities)},
    {NUMBER(RECOVERY_TIME_STAMP, filler)});
#undef OWNER

#define OWNER struct pfcp_pool_info
const struct ie_group ie_pool_info = MEMBERS(
    {LIST(POOL_IDENTITY, pools), REQUIRED},
    {PLAIN(NETWORK_INSTANCE, network_instance)},
    {LIST(S_NSSAI, slices)},
    {NUMBER(IP_VERSION, ip_version)});
#undef OWNER

#define OWNER struct pfcp_pool_usage
const struct ie_group ie_pool_usage = MEMBERS(
    {PLAIN(SEQUENCE_NUMBER, sequence), REQUIRED},
    {PLAIN(METRIC, percent), REQUIRED},
    {PLAIN(VALIDITY_TIMER, validity), REQUIRED},
    {PLAIN(NUMBER_OF_ADDRESSES, size), REQUIRED},
    {PLAIN(NETWORK_INSTANCE, network_instance), REQUIRED},
    {LIST(POOL_IDENTITY, pools)},
    {POINTER(S_NSSAI, slice)});
#undef OWNER

#define OWNER struct pfcp_path_report
const struct ie_group ie_path_report = MEMBERS(
    {LIST(REMOTE_GTPU_PEER, peers), REQUIRED});
#undef OWNER

#define OWNER struct pfcp_session_change
const struct ie_group ie_session_change = MEMBERS(
    {LIST(FQ_CSID, fq_csids)},
    {LIST(GROUP_ID, group_ids)},
    {LIST(CP_IP_ADDRESS, cp_addresses)},
    {PLAIN(ALTERNATIVE_SMF, alternative_smf), REQUIRED},
    {POINTER(WEFT_EPOCH, epoch)});
#undef OWNER

#define OWNER struct pfcp_inventory_query
const struct ie_group ie_inventory_query = MEMBERS(
    {PLAIN(GROUP_ID, group_id)},
    {PLAIN(WEFT_INVENTORY_CURSOR, cursor), REQUIRED});
#undef OWNER

#define OWNER struct pfcp_inventory_page
const struct ie_group ie_inventory_page = MEMBERS(
    {PLAIN(WEFT_INVENTORY_CURSOR, cursor), REQUIRED},
    {LIST(WEFT_INVENTORY_ENTRY, entries)});
#undef OWNER

#define OWNER struct pfcp_inventory_entry
const struct ie_group ie_inventory_entry = MEMBERS(
    {PLAIN(WEFT_SESSION_SUMMARY, summary), REQUIRED},
    {PLAIN(GROUP_ID, group_id)},
    {LIST(UE_IP_ADDRESS, ue_ips)},
    {POINTER(F_TEID, f_teid)},
    {POINTER(OUTER_HEADER_CREATION, access_tunnel)});
#undef OWNER

#define OWNER struct pfcp_trace_page
const struct ie_group ie_trace_page = MEMBERS(
    {PLAIN(WEFT_TRACE_TOTALS, totals), REQUIRED},
    {LIST(WEFT_TRACE_STEP, steps)});
#undef OWNER

#define OWNER struct pfcp_portion
const struct ie_group ie_portion = MEMBERS(
    {PLAIN(NETWORK_INSTANCE, network_instance), REQUIRED},
    {PLAIN(WEFT_PREFIX, prefix), REQUIRED});
#undef OWNER

#define OWNER struct pfcp_portion_request
const struct ie_group ie_portion_request = MEMBERS(
    {PLAIN(NETWORK_INSTANCE, network_instance), REQUIRED},
    {PLAIN(IP_VERSION, ip_version), REQUIRED},
    {PLAIN(WEFT_PORTION_COUNT, count), REQUIRED});
#undef OWNER
/* clang-format on */
