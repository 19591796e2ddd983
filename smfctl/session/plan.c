#include "smfctl/session/plan.h"

#include <string.h>

/* Ids are stored in ledgers, so they must stay as they are. A flow's ids come from its QFI, so
 * that adding or removing one flow leaves the rules of the others alone. */
enum { ENDPOINT_ACCESS = 1, BAR = 1, URR = 1, QER_DEFAULT = 1, QER_SESSION = 2, FAR_DROP = 3 };
enum direction { UPLINK = 1, DOWNLINK = 2 };
enum { FLOW_IDS = 100, DEFAULT_PRECEDENCE = 255, FIRST_PRECEDENCE = 100 };

struct planner {
    const struct plan_input *input;
    struct arena *arena;
    struct ruleset rules;
    struct ip_addr gnb;
    bool uses_endpoint;
};

#define KEEP(planner, value) arena_copy((planner)->arena, &(value), sizeof(value))

static uint32_t flow_id(const struct flow *flow, enum direction direction)
{
    return flow ? FLOW_IDS + 2 * flow->qfi + (direction == DOWNLINK) : direction;
}

uint32_t plan_qfi_of_pdr(const struct dnn *dnn, uint32_t pdr_id)
{
    return pdr_id < FLOW_IDS ? dnn->qfi : (pdr_id - FLOW_IDS) / 2;
}

static bool counts_usage(const struct dnn *dnn)
{
    return dnn->usage.enabled || dnn->usage.period || dnn->usage.volume;
}

static bool has_ambr(const struct dnn *dnn)
{
    return dnn->ambr.uplink || dnn->ambr.downlink;
}

static const struct pfcp_ue_ip *ue_address(struct planner *planner, enum direction direction)
{
    const Rec__Session *session = planner->input->session;
    struct pfcp_ue_ip address = {.flags = direction == DOWNLINK ? PFCP_UE_IP_DESTINATION : 0};
    if (dnn_type_has((enum dnn_type)session->type, IP_V4) &&
        ip_parse(session->ipv4, &address.v4) < 0)
        address.flags |= PFCP_UE_IP_CHOOSE_V4;
    if (dnn_type_has((enum dnn_type)session->type, IP_V6) &&
        ip_parse(session->ipv6, &address.v6) < 0)
        address.flags |= PFCP_UE_IP_CHOOSE_V6;
    return KEEP(planner, address);
}

/* Several uplink PDRs share the tunnel by a Choose ID. */
static const struct pfcp_f_teid *access_tunnel(struct planner *planner)
{
    struct pfcp_f_teid tunnel = {.flags = PFCP_F_TEID_CHOOSE};
    tunnel.flags |= planner->gnb.family == IP_V4 ? PFCP_F_TEID_V4 : PFCP_F_TEID_V6;
    if (!planner->uses_endpoint) {
        tunnel.flags |= PFCP_F_TEID_CHOOSE_ID;
        tunnel.choose_id = 1;
    }
    return KEEP(planner, tunnel);
}

static void plan_endpoint(struct planner *planner)
{
    struct pfcp_traffic_endpoint endpoint = {
        .id = ENDPOINT_ACCESS,
        .f_teid = access_tunnel(planner),
        .network_instance = dnn_instance(planner->input->dnn),
        .ue_ips = {ue_address(planner, UPLINK), 1, false},
        .interface_type = PFCP_SET(PFCP_INTERFACE_N3),
    };
    ruleset_add(&planner->rules, planner->arena, RULE_ENDPOINT, endpoint.id,
                KEEP(planner, endpoint));
}

static struct pfcp_pdi source(struct planner *planner, enum direction direction)
{
    static const uint32_t endpoint = ENDPOINT_ACCESS;
    const struct plan_input *input = planner->input;
    if (direction == UPLINK && planner->uses_endpoint)
        return (struct pfcp_pdi){.source_interface = PFCP_SOURCE_ACCESS,
                                 .endpoint_ids = {&endpoint, 1, false}};

    struct pfcp_pdi pdi = {.network_instance = dnn_instance(input->dnn),
                           .ue_ips = {ue_address(planner, direction), 1, false}};
    if (direction == UPLINK) {
        pdi.source_interface = PFCP_SOURCE_ACCESS;
        pdi.interface_type = pfcp_set(PFCP_INTERFACE_N3);
        pdi.f_teid = access_tunnel(planner);
    } else if (input->group_instance) {
        pdi.source_interface = PFCP_SOURCE_VN_INTERNAL;
        pdi.network_instance = input->group_instance;
    } else {
        pdi.source_interface = PFCP_SOURCE_CORE;
        pdi.interface_type = pfcp_set(PFCP_INTERFACE_N6);
    }
    return pdi;
}

static struct pfcp_forwarding destination(struct planner *planner, enum direction direction)
{
    const struct plan_input *input = planner->input;
    struct pfcp_forwarding forwarding = {.network_instance = dnn_instance(input->dnn)};
    if (direction == DOWNLINK) {
        forwarding.destination_interface = pfcp_set(PFCP_DESTINATION_ACCESS);
        forwarding.interface_type = pfcp_set(PFCP_INTERFACE_N3);
        forwarding.outer_header =
            rule_tunnel_header(&planner->gnb, input->session->gnb_teid, planner->arena);
    } else if (input->group_instance) {
        forwarding.destination_interface = pfcp_set(PFCP_DESTINATION_VN_INTERNAL);
        forwarding.network_instance = input->group_instance;
    } else {
        forwarding.destination_interface = pfcp_set(PFCP_DESTINATION_CORE);
        forwarding.interface_type = pfcp_set(PFCP_INTERFACE_N6);
    }
    return forwarding;
}

/* A flow has FARs of its own only to mark its packets, so an update never has a mark to remove. */
static void plan_far(struct planner *planner, const struct flow *flow, enum direction direction)
{
    struct pfcp_forwarding forwarding = destination(planner, direction);
    if (flow)
        forwarding.transport_marking = pfcp_set(flow->dscp << 10 | 0xfc);
    struct pfcp_far far = {.id = flow_id(flow, direction),
                           .action = PFCP_SET(PFCP_ACTION_FORW),
                           .forwarding = KEEP(planner, forwarding)};
    if (direction == DOWNLINK)
        far.bar_id = pfcp_set(BAR);
    if (direction == DOWNLINK && planner->input->session->idle) {
        far.action = pfcp_set(PFCP_ACTION_BUFF | PFCP_ACTION_NOCP);
        far.forwarding = NULL;
    }
    ruleset_add(&planner->rules, planner->arena, RULE_FAR, far.id, KEEP(planner, far));
}

static uint32_t far_for(const struct flow *flow, enum direction direction)
{
    if (flow && flow->blocked)
        return FAR_DROP;
    return flow_id(flow && flow->dscp ? flow : NULL, direction);
}

static void plan_pdr(struct planner *planner, const struct flow *flow, enum direction direction)
{
    static const uint32_t urr = URR;
    const struct dnn *dnn = planner->input->dnn;
    struct pfcp_pdi pdi = source(planner, direction);
    struct pfcp_sdf_filter *filters =
        arena_array(planner->arena, flow ? flow->filters_count : 0, sizeof(*filters));
    pdi.sdf_filters.items = filters;
    for (size_t i = 0; flow && i < flow->filters_count; i++)
        filters[pdi.sdf_filters.count++].description = flow->filters[i];

    /* The session AMBR covers the flows that have no guaranteed rate (TS 23.501 5.7.2.6). */
    uint32_t qers[] = {flow ? FLOW_IDS + flow->qfi : QER_DEFAULT, QER_SESSION};
    bool guaranteed = flow && (flow->gbr.uplink || flow->gbr.downlink);
    struct pfcp_pdr pdr = {
        .id = flow_id(flow, direction),
        .precedence =
            PFCP_SET(flow ? FIRST_PRECEDENCE + (uint32_t)(flow - dnn->flows) : DEFAULT_PRECEDENCE),
        .pdi = KEEP(planner, pdi),
        .far_id = PFCP_SET(far_for(flow, direction)),
        .qer_ids = {KEEP(planner, qers), has_ambr(dnn) && !guaranteed ? 2 : 1, false},
        .urr_ids = {&urr, counts_usage(dnn) && !(flow && flow->blocked), false},
    };
    if (direction == UPLINK)
        pdr.outer_removal =
            pfcp_set(planner->gnb.family == IP_V4 ? PFCP_REMOVE_GTPU_IPV4 : PFCP_REMOVE_GTPU_IPV6);
    ruleset_add(&planner->rules, planner->arena, RULE_PDR, pdr.id, KEEP(planner, pdr));
}

/* A direction left out of an MBR gets `unset`, since 0 would close it on some UPFs. */
static const struct pfcp_bitrate *bitrate(struct planner *planner, const struct rates *rates,
                                          uint64_t unset)
{
    struct pfcp_bitrate kbps = {rates->uplink ? rates->uplink / 1000 : unset,
                                rates->downlink ? rates->downlink / 1000 : unset};
    return rates->uplink || rates->downlink ? KEEP(planner, kbps) : NULL;
}

static void plan_qer(struct planner *planner, uint32_t id, uint32_t qfi, const struct rates *mbr,
                     const struct flow *flow)
{
    struct pfcp_qer qer = {
        .id = id, .gates = PFCP_SET(0), .mbr = bitrate(planner, mbr, UINT32_MAX)};
    if (qfi)
        qer.qfi = pfcp_set(qfi);
    if (flow)
        qer.gbr = bitrate(planner, &flow->gbr, 0);
    if (flow && flow->reflective)
        qer.rqi = pfcp_set(1);
    ruleset_add(&planner->rules, planner->arena, RULE_QER, id, KEEP(planner, qer));
}

static void plan_urr(struct planner *planner)
{
    const struct usage_policy *usage = &planner->input->dnn->usage;
    struct pfcp_volume threshold = {.flags = PFCP_VOLUME_TOTAL, .total = usage->volume};
    struct pfcp_urr urr = {
        .id = URR,
        .method = PFCP_SET(PFCP_MEASURE_VOLUME | PFCP_MEASURE_DURATION),
        .triggers = PFCP_SET((usage->period ? PFCP_TRIGGER_PERIO : 0) |
                             (usage->volume ? PFCP_TRIGGER_VOLTH : 0)),
        .period = usage->period ? pfcp_set((uint32_t)(usage->period / 1000)) : PFCP_UNSET,
        .volume_threshold = usage->volume ? KEEP(planner, threshold) : NULL,
        .information =
            PFCP_SET(PFCP_MEASUREMENT_ISTM |
                     (planner->input->features & PFCP_UP_MNOP ? PFCP_MEASUREMENT_MNOP : 0)),
    };
    ruleset_add(&planner->rules, planner->arena, RULE_URR, URR, KEEP(planner, urr));
}

/* NULL is the default flow. */
static void plan_flow(struct planner *planner, const struct flow *flow)
{
    if (flow)
        plan_qer(planner, FLOW_IDS + flow->qfi, flow->qfi, &flow->mbr, flow);
    else
        plan_qer(planner, QER_DEFAULT, planner->input->dnn->qfi, &(struct rates){0}, NULL);
    for (enum direction direction = UPLINK; direction <= DOWNLINK; direction++) {
        if (far_for(flow, direction) == flow_id(flow, direction))
            plan_far(planner, flow, direction);
        plan_pdr(planner, flow, direction);
    }
}

static void plan_shared(struct planner *planner)
{
    static const struct pfcp_far drop = {.id = FAR_DROP, .action = PFCP_SET(PFCP_ACTION_DROP)};
    const struct dnn *dnn = planner->input->dnn;
    struct pfcp_bar bar = {.id = BAR};
    if (dnn->buffer_packets && planner->input->features & PFCP_UP_UDBC)
        bar.suggested_packets = pfcp_set(dnn->buffer_packets);
    ruleset_add(&planner->rules, planner->arena, RULE_BAR, BAR, KEEP(planner, bar));
    if (planner->uses_endpoint)
        plan_endpoint(planner);
    if (has_ambr(dnn))
        plan_qer(planner, QER_SESSION, 0, &dnn->ambr, NULL);
    if (counts_usage(dnn))
        plan_urr(planner);
    for (size_t i = 0; i < dnn->flows_count; i++) {
        if (dnn->flows[i].blocked) {
            ruleset_add(&planner->rules, planner->arena, RULE_FAR, FAR_DROP, &drop);
            break;
        }
    }
}

struct plan plan_session(const struct plan_input *input, struct arena *arena)
{
    static const enum pfcp_pdn_type pdn_types[] = {
        [DNN_IPV4] = PFCP_PDN_IPV4, [DNN_IPV6] = PFCP_PDN_IPV6, [DNN_IPV4V6] = PFCP_PDN_IPV4V6};
    const struct dnn *dnn = input->dnn;
    struct planner planner = {input, arena, .uses_endpoint = input->features & PFCP_UP_PDIU};
    if (ip_parse(input->session->gnb, &planner.gnb) < 0)
        planner.gnb.family = IP_V4;

    plan_shared(&planner);
    plan_flow(&planner, NULL);
    for (size_t i = 0; i < dnn->flows_count; i++)
        plan_flow(&planner, &dnn->flows[i]);
    return (struct plan){planner.rules,
                         {
                             .pdn_type = PFCP_SET(pdn_types[input->session->type]),
                             .dnn = dnn->name,
                             .inactivity_timer = dnn->inactivity
                                                     ? pfcp_set((uint32_t)(dnn->inactivity / 1000))
                                                     : PFCP_UNSET,
                         }};
}
