#include "smfctl/session/describe.h"

#include "smfctl/message.h"

Weft__Tunnel *describe_tunnel(const char *address, uint32_t teid, struct arena *arena)
{
    if (!*address)
        return NULL;
    Weft__Tunnel *tunnel = message_new(arena, &weft__tunnel__descriptor);
    tunnel->address = arena_string(arena, address);
    API_SET(tunnel, teid, teid);
    return tunnel;
}

Weft__Usage *describe_usage(const Rec__Usage *usage, struct arena *arena)
{
    Weft__Usage *shown = message_new(arena, &weft__usage__descriptor);
    API_SET(shown, uplink_bytes, usage->uplink_bytes);
    API_SET(shown, downlink_bytes, usage->downlink_bytes);
    API_SET(shown, uplink_packets, usage->uplink_packets);
    API_SET(shown, downlink_packets, usage->downlink_packets);
    API_SET(shown, seconds, usage->seconds);
    return shown;
}

char *describe_time(msec_t wall, struct arena *arena)
{
    return arena_string(arena, clock_format(wall).text);
}

char *describe_ipv6(const Rec__Session *record, struct arena *arena)
{
    return *record->ipv6 ? message_printf(arena, "%s/64", record->ipv6) : NULL;
}

static const char *state_of(const Rec__Session *record)
{
    if (record->state == REC__STATE__ACTIVE)
        return record->idle ? "idle" : "active";
    return record->state == REC__STATE__CREATING ? "creating" : "releasing";
}

static Weft__QosFlow *add_flow(Weft__Session *session, uint32_t qfi, struct arena *arena)
{
    Weft__QosFlow *flow = message_new(arena, &weft__qos_flow__descriptor);
    API_SET(flow, qfi, qfi);
    MESSAGE_APPEND(arena, session, flows, flow);
    return flow;
}

static void describe_policy(Weft__Session *session, const struct dnn *dnn, struct arena *arena)
{
    for (size_t i = 0; i < dnn->dns_count; i++)
        MESSAGE_APPEND(arena, session, dns, arena_string(arena, ip_format(&dnn->dns[i]).text));
    if (dnn->mtu)
        API_SET(session, mtu, dnn->mtu);
    add_flow(session, dnn->qfi, arena);
    for (size_t i = 0; i < dnn->flows_count; i++) {
        Weft__QosFlow *flow = add_flow(session, dnn->flows[i].qfi, arena);
        for (size_t j = 0; j < dnn->flows[i].filters_count; j++)
            MESSAGE_APPEND(arena, flow, filters, arena_string(arena, dnn->flows[i].filters[j]));
    }
}

Weft__Session *describe_session(const Rec__Session *record, const struct network *network,
                                const char *smf, struct arena *arena)
{
    Weft__Session *session = message_new(arena, &weft__session__descriptor);
    session->id = message_text(arena, record->id);
    session->dnn = message_text(arena, record->dnn);
    session->type = message_text(arena, dnn_type_names[record->type]);
    session->ipv4 = message_text(arena, record->ipv4);
    session->ipv6 = describe_ipv6(record, arena);
    session->smf = message_text(arena, smf);
    session->upf = message_text(arena, record->install->upf);
    session->uplink = describe_tunnel(record->install->address, record->install->teid, arena);
    session->downlink = describe_tunnel(record->gnb, record->gnb_teid, arena);
    session->state = message_text(arena, state_of(record));
    session->gpsi = message_text(arena, record->gpsi);
    session->group = message_text(arena, record->group);
    session->usage = record->usage ? describe_usage(record->usage, arena) : NULL;
    const struct dnn *dnn = network_dnn(network, record->dnn);
    if (dnn)
        describe_policy(session, dnn, arena);
    return session;
}
