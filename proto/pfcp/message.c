#include "proto/pfcp/table.h"

#include "common/text.h"

#include <errno.h>
#include <stdarg.h>

static const char *const cause_names[] = {
    [PFCP_CAUSE_ACCEPTED] = "request accepted",
    [PFCP_CAUSE_MORE_USAGE] = "more usage reports to send",
    [PFCP_CAUSE_PARTIALLY_ACCEPTED] = "request partially accepted",
    [PFCP_CAUSE_REJECTED] = "request rejected",
    [PFCP_CAUSE_SESSION_NOT_FOUND] = "session context not found",
    [PFCP_CAUSE_MANDATORY_IE_MISSING] = "mandatory IE missing",
    [PFCP_CAUSE_CONDITIONAL_IE_MISSING] = "conditional IE missing",
    [PFCP_CAUSE_INVALID_LENGTH] = "invalid length",
    [PFCP_CAUSE_MANDATORY_IE_INCORRECT] = "mandatory IE incorrect",
    [PFCP_CAUSE_INVALID_FORWARDING_POLICY] = "invalid forwarding policy",
    [PFCP_CAUSE_INVALID_F_TEID_ALLOCATION] = "invalid F-TEID allocation option",
    [PFCP_CAUSE_NO_ASSOCIATION] = "no established PFCP association",
    [PFCP_CAUSE_RULE_FAILURE] = "rule creation or modification failure",
    [PFCP_CAUSE_CONGESTION] = "PFCP entity in congestion",
    [PFCP_CAUSE_NO_RESOURCES] = "no resources available",
    [PFCP_CAUSE_SERVICE_NOT_SUPPORTED] = "service not supported",
    [PFCP_CAUSE_SYSTEM_FAILURE] = "system failure",
    [PFCP_CAUSE_REDIRECTION_REQUESTED] = "redirection requested",
    [PFCP_CAUSE_ADDRESSES_OCCUPIED] = "all dynamic addresses are occupied",
    [PFCP_CAUSE_UNKNOWN_PREDEFINED_RULE] = "unknown predefined rule",
    [PFCP_CAUSE_UNKNOWN_APPLICATION] = "unknown application ID",
    [PFCP_CAUSE_L2TP_TUNNEL_FAILURE] = "L2TP tunnel establishment failure",
    [PFCP_CAUSE_L2TP_SESSION_FAILURE] = "L2TP session establishment failure",
    [PFCP_CAUSE_L2TP_TUNNEL_RELEASE] = "L2TP tunnel release",
    [PFCP_CAUSE_L2TP_SESSION_RELEASE] = "L2TP session release",
    [PFCP_CAUSE_RESTORATION_FAILURE] = "session restoration failure",
    [PFCP_CAUSE_L2TP_TUNNEL_AUTHENTICATION] = "L2TP tunnel authentication failure",
    [PFCP_CAUSE_L2TP_SESSION_AUTHENTICATION] = "L2TP session authentication failure",
    [PFCP_CAUSE_LNS_UNREACHABLE] = "LNS not reachable",
};

const char *pfcp_cause_name(unsigned cause)
{
    return cause < ARRAY_SIZE(cause_names) && cause_names[cause] ? cause_names[cause] : "unknown";
}

const char *pfcp_message_name(unsigned type)
{
    const struct message_row *row = message_row(type);
    return row ? row->name : "unknown";
}

const char *pfcp_ie_name(unsigned type)
{
    const struct ie_row *row = ie_row(type);
    return row ? row->name : "unknown";
}

const char *pfcp_rule_name(unsigned type)
{
    static const char *const names[] = {"PDR", "FAR", "QER", "URR", "BAR"};
    return type < ARRAY_SIZE(names) ? names[type] : "unknown";
}

bool pfcp_is_request(unsigned type)
{
    const struct message_row *row = message_row(type);
    return row && row->is_request;
}

int pfcp_fault_set(struct pfcp_fault *fault, enum pfcp_cause cause, uint16_t offending_ie,
                   const char *format, ...)
{
    *fault = (struct pfcp_fault){.cause = cause, .offending_ie = offending_ie};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fault->reason, sizeof(fault->reason), format, arguments);
    va_end(arguments);
    return -EINVAL;
}

int pfcp_fault_rule(struct pfcp_fault *fault, enum pfcp_rule_type type, uint32_t id,
                    const char *format, ...)
{
    *fault =
        (struct pfcp_fault){.cause = PFCP_CAUSE_RULE_FAILURE, .has_rule = true, .rule = {type, id}};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fault->reason, sizeof(fault->reason), format, arguments);
    va_end(arguments);
    return -EINVAL;
}

void pfcp_fault_to_response(const struct pfcp_fault *fault, struct pfcp_message *response)
{
    response->cause = fault->cause;
    response->offending_ie = fault->offending_ie ? pfcp_set(fault->offending_ie) : PFCP_UNSET;
    response->failed_rule = fault->has_rule ? &fault->rule : NULL;
    response->reason = fault->reason[0] ? fault->reason : NULL;
}

const char *pfcp_describe_refusal(const struct pfcp_message *response, char *out, size_t size)
{
    char ie[96] = "", rule[32] = "", reason[256] = "";
    if (response->offending_ie.present)
        snprintf(ie, sizeof(ie), ", IE %u (%s)", response->offending_ie.value,
                 pfcp_ie_name(response->offending_ie.value));
    if (response->failed_rule)
        snprintf(rule, sizeof(rule), ", %s %u", pfcp_rule_name(response->failed_rule->type),
                 response->failed_rule->id);
    if (response->reason)
        text_escape(reason, sizeof(reason), response->reason);
    snprintf(out, size, "cause %u (%s)%s%s%s%s", response->cause, pfcp_cause_name(response->cause),
             ie, rule, *reason ? ": " : "", reason);
    return out;
}
