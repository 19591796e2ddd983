#include "proto/pfcp/value.h"

static const int64_t SECONDS_FROM_1900_TO_1970 = 2208988800;

uint32_t pfcp_time_from_wall(msec_t wall)
{
    return (uint32_t)(wall / 1000 + SECONDS_FROM_1900_TO_1970);
}

msec_t pfcp_timer_span(uint32_t timer)
{
    static const msec_t unit_seconds[] = {2, 60, 600, 3600, 36000, 60, 60};
    uint32_t unit = timer >> 5 & 7;
    return unit == 7 ? MSEC_NEVER : (timer & 0x1f) * unit_seconds[unit] * 1000;
}

const char *pfcp_node_id_text(const struct pfcp_node_id *id, struct ip_text *buffer)
{
    if (id->name)
        return id->name;
    *buffer = ip_format(&id->address);
    return buffer->text;
}

uint8_t pfcp_ue_ip_v6_length(const struct pfcp_ue_ip *ue_ip)
{
    if (ue_ip->flags & PFCP_UE_IP_PREFIX_LENGTH)
        return ue_ip->prefix_length < 128 ? ue_ip->prefix_length : 128;
    if (ue_ip->flags & PFCP_UE_IP_DELEGATION)
        return ue_ip->delegation_bits < 64 ? 64 - ue_ip->delegation_bits : 0;
    return 64;
}
